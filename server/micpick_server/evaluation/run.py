"""Transcribe a recording from each microphone and by each selector, and score them all."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Literal

import numpy as np
from pydantic import BaseModel

from micpick_client.schemas import Utterance
from micpick_dsp.types import to_samples
from micpick_models.built_in import BuiltIn
from micpick_models.decoding import Decoding
from micpick_models.hearing import PER_SPEAKER, Hearing
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.plan import plan
from micpick_server.engine.room import Room
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.engine.talk.repeats import RepeatFilter
from micpick_server.evaluation.attribution import has_speakers, who_said_what
from micpick_server.evaluation.references import ReferenceTurn
from micpick_server.evaluation.scoring import error_rate, group
from micpick_server.jobs.job import JobSpec
from micpick_server.jobs.process import decide, decode, with_words, written
from micpick_server.sources.recordings import Recordings
from micpick_server.speakers.recording import RecordedSpeakers

Kind = Literal["microphone", "mean", "oracle", "selector"]
_Decoded = Callable[[str, Hearing], Decoding]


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
    texts: list[str] = field(default_factory=list)
    wins: dict[str, int] = field(default_factory=dict)
    cpu_s: float = 0
    without_repeats: RepeatFilter = field(default_factory=RepeatFilter)
    utterances: list[list[Utterance]] = field(default_factory=list)
    """Of each cut, if there are `speakers`."""
    speakers: RecordedSpeakers | None = None


def evaluate(
    name: str,
    recordings: Recordings,
    turns: list[ReferenceTurn],
    room: Room,
    selectors: Mapping[str, RoomSettings],
    recognizer: BuiltIn,
    each_microphone: bool = True,
    report: Callable[[float], None] = lambda seconds: None,
) -> Evaluation:
    """All rows share the room's own excerpts, and each channel of an excerpt is decoded once."""
    microphones: dict[str, _Tally] = {}
    picks = {label: _Tally() for label in selectors}
    for label, settings in selectors.items():
        if PER_SPEAKER in settings.methods or (settings.speakers and has_speakers(turns)):
            picks[label].speakers = RecordedSpeakers(
                settings.max_speakers, {}, settings.writer.learner
            )
    spans = []
    for excerpt in recordings.play(room):
        if not isinstance(excerpt, Excerpt):
            continue
        spans.append((excerpt.start_s, excerpt.end_s))
        excerpt = _with_talker(excerpt, turns, room)
        spec = plan(replace(excerpt), _with_speakers(room.settings, False)).spec
        decoded = _shared_decodings(excerpt, spec, recognizer)
        for channel in excerpt.channels if each_microphone else ():
            tally, started = microphones.setdefault(channel.name, _Tally()), time.thread_time()
            words = written(spec, decoded(channel.name, Hearing()), ())
            tally.texts.append(tally.without_repeats(spec, with_words(spec, words)).text)
            tally.cpu_s += time.thread_time() - started
        for label, settings in selectors.items():
            _select(excerpt, settings, decoded, picks[label])
        report(room.now_s)
    rows, words_count = _score(turns, spans, microphones, picks, room.now_s)
    return Evaluation(
        recording=name, seconds=room.now_s, words=words_count, cuts=len(spans), rows=rows
    )


def _shared_decodings(excerpt: Excerpt, spec: JobSpec, recognizer: BuiltIn) -> _Decoded:
    start, stop = (to_samples(spec.audio_start_s) + at for at in spec.decoded)
    audio = {channel.name: channel.audio(start, stop) for channel in excerpt.channels}
    return cache(lambda name, hearing: decode(recognizer, spec, audio[name], hearing))


def _with_speakers(settings: RoomSettings, wanted: bool) -> RoomSettings:
    return settings.model_copy(update={"speakers": wanted})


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


def _select(excerpt: Excerpt, settings: RoomSettings, decoded: _Decoded, tally: _Tally) -> None:
    started = time.thread_time()
    transforms = tally.speakers.adaptation.transforms if tally.speakers else ()
    settings = _with_speakers(settings, tally.speakers is not None)
    job = plan(replace(excerpt), settings, transforms=transforms)
    lent = [
        decoded(rank.channel, job.spec.hearing(row)).borrowed()
        for row, rank in enumerate(job.spec.utterance.ranking[: len(job.audio)])
    ]
    result = decide(job, lent)
    utterance = tally.without_repeats(job.spec, result.unwrap())
    if tally.speakers is not None:
        tally.utterances.append(tally.speakers.add(utterance, result.embeddings, result.lesson))
    tally.cpu_s += time.thread_time() - started + sum(decoding.borrowed_s for decoding in lent)
    tally.texts.append(utterance.text)
    if utterance.text:
        tally.wins[utterance.channel] = tally.wins.get(utterance.channel, 0) + 1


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
            wins=tally.wins,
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
        if tally.speakers is not None and has_speakers(turns):
            scored = (u for each in groups for cut in each.cuts for u in tally.utterances[cut])
            heard = [*map(tally.speakers.labelled, scored)]
            picked.who_said_what = round(who_said_what(turns, heard), 2)
            picked.speakers = len({utterance.speaker for utterance in heard} - {None})
    return rows, int(words.sum())
