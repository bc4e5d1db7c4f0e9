"""Transcribe a recording from each microphone and by each selector, and score them all.

A room's `remote` writes the words of its own row and of each that `--selector` names; of all rows
if there is no other text in its language.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import BaseModel

from micpick_client.schemas import Utterance
from micpick_models.built_in import BuiltIn
from micpick_server.config.policy import Policy
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.room import Room
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.evaluation.attribution import has_speakers, who_said_what
from micpick_server.evaluation.references import ReferenceTurn
from micpick_server.evaluation.scoring import error_rate, group
from micpick_server.evaluation.variant import SharedDecodings, Variant, for_comparing
from micpick_server.sources.recordings import Recordings

Kind = Literal["microphone", "mean", "oracle", "selector"]


class Row(BaseModel):
    """`wer` and its 95% interval in per cent; `cpu` in seconds a second, without the front end.

    `who_said_what` is in per cent too. It and the count of `speakers` are there if they were found.
    """

    kind: Kind
    name: str
    wer: float
    low: float
    high: float
    cpu: float
    who_said_what: float | None = None
    speakers: int | None = None
    wins: dict[str, int] = {}
    texts: list[str] = []

    @property
    def label(self) -> str:
        return f"microphone {self.name}" if self.kind == "microphone" else self.name

    def cells(self) -> dict[str, str]:
        """By the title of each column."""
        cells = {
            "WER %": f"{self.wer:.1f}",
            "95% interval": f"{self.low:.1f} to {self.high:.1f}",
            "CPU s/s": f"{self.cpu:.3f}",
        }
        if self.who_said_what is not None:
            cells |= {
                "Who said what %": f"{self.who_said_what:.1f}",
                "Speakers": str(self.speakers),
            }
        return cells


class Evaluation(BaseModel):
    recording: str
    seconds: float
    words: int
    cuts: int
    rows: list[Row]

    def table(self) -> tuple[list[str], list[list[str]]]:
        """The titles of the figures, and each row's label and figures."""
        titles = list(dict.fromkeys(title for row in self.rows for title in row.cells()))
        return titles, [[row.label, *(row.cells().get(t, "") for t in titles)] for row in self.rows]


@dataclass
class _Tally:
    """`lines` are those of each cut."""

    lines: list[list[Utterance]] = field(default_factory=list)
    cpu_s: float = 0
    finds_speakers: bool = False

    @cached_property
    def texts(self) -> list[str]:
        return [" ".join(line.text for line in cut) for cut in self.lines]

    @property
    def wins(self) -> dict[str, int]:
        return dict(Counter(cut[0].channel for cut in self.lines if cut))


def evaluate(
    name: str,
    recordings: Recordings,
    turns: list[ReferenceTurn],
    room: Room,
    selectors: Mapping[str, RoomSettings],
    built_in: BuiltIn,
    each_microphone: bool = True,
    report: Callable[[float], None] = lambda seconds: None,
) -> Evaluation:
    """All rows share the room's own excerpts. Those of single microphones are not revised."""
    shared, spans = SharedDecodings(built_in), list[tuple[float, float]]()
    alone = for_comparing(room.settings).model_copy(update={"speakers": False})
    microphones: dict[str, Variant] = {}
    finds = {label: each.speakers and has_speakers(turns) for label, each in selectors.items()}
    picks = {
        label: Variant(
            each.model_copy(update={"speakers": finds[label] or Policy(each).adapts_to_speakers}),
            shared,
            recordings.notes.add,
        )
        for label, each in selectors.items()
    }
    for excerpt in recordings.play(room):
        if not isinstance(excerpt, Excerpt):
            continue
        shared.begin(excerpt := _with_talker(excerpt, turns, room))
        for channel in excerpt.channels if each_microphone else ():
            if channel.name not in microphones:
                microphones[channel.name] = Variant(
                    alone, shared, recordings.notes.add, channel.name
                )
            microphones[channel.name].add(excerpt, len(spans))
        for variant in picks.values():
            variant.add(excerpt, len(spans))
        spans.append((excerpt.start_s, excerpt.end_s))
        report(room.now_s)
    singles = {n: _Tally(v.finish(len(spans)), v.cpu_s) for n, v in microphones.items()}
    chosen = {n: _Tally(v.finish(len(spans)), v.cpu_s, finds[n]) for n, v in picks.items()}
    rows, words_count = _score(turns, spans, singles, chosen, room.now_s)
    return Evaluation(
        recording=name, seconds=room.now_s, words=words_count, cuts=len(spans), rows=rows
    )


def _with_talker(excerpt: Excerpt, turns: list[ReferenceTurn], room: Room) -> Excerpt:
    turn = max(
        turns, key=lambda turn: min(turn.end, excerpt.end_s) - max(turn.start, excerpt.start_s)
    )
    if turn.talker is None:
        return excerpt
    place = turn.talker.place if room.settings.places else None
    room.layout.move(turn.talker.model_copy(update={"place": place}))
    geometry = room.layout.geometry([channel.name for channel in excerpt.channels])
    return replace(excerpt, evidence=replace(excerpt.evidence, geometry=geometry))


def _score(
    turns: list[ReferenceTurn],
    spans: list[tuple[float, float]],
    microphones: dict[str, _Tally],
    picks: dict[str, _Tally],
    seconds: float,
) -> tuple[list[Row], int]:
    groups = group(turns, spans)
    words = np.array([len(each.words) for each in groups], float)

    def row(kind: Kind, name: str, errors: object, tally: _Tally) -> Row:
        counted = np.array([each.counted(tally.texts) for each in groups]) if tally.texts else words
        rates = error_rate(np.asarray(errors, float), counted)
        wer, low, high = (round(value, 2) for value in rates)
        cpu = round(tally.cpu_s / seconds, 4)
        return Row(
            kind=kind,
            name=name,
            wer=wer,
            low=low,
            high=high,
            cpu=cpu,
            wins=tally.wins if kind == "selector" else {},
            texts=tally.texts,
        )

    def errors(tally: _Tally) -> list[int]:
        return [each.errors(tally.texts) for each in groups]

    rows = [row("microphone", name, errors(tally), tally) for name, tally in microphones.items()]
    if tallies := list(microphones.values()):
        total_s, texts = sum(t.cpu_s for t in tallies), [t.texts for t in tallies]
        mean, least = (
            np.mean([*map(errors, tallies)], axis=0),
            [g.least_errors(texts) for g in groups],
        )
        rows.append(row("mean", "mean microphone", mean, _Tally(cpu_s=total_s / len(tallies))))
        rows.append(row("oracle", "oracle", least, _Tally(cpu_s=total_s)))
    for name, tally in picks.items():
        rows.append(picked := row("selector", name, errors(tally), tally))
        if tally.finds_speakers:
            heard = [u for each in groups for cut in each.cuts for u in tally.lines[cut]]
            picked.who_said_what = round(who_said_what(turns, heard), 2)
            picked.speakers = len({utterance.speaker for utterance in heard} - {None})
    return rows, int(words.sum())
