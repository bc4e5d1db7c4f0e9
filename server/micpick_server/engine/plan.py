"""The first stage of selection: health and signal measures make a job of an excerpt."""

import numpy as np

from micpick_client.schemas import Rank, Utterance
from micpick_dsp.front import marks
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.jobs.enhance import channels_wanted
from micpick_server.jobs.job import Job, JobSpec
from micpick_server.jobs.selector import (
    Selector,
    selector_ahead_of,
)

_ALWAYS_MEASURED = ("ev", "snr")
_CHEAP = Selector(("ev",))


def plan(excerpt: Excerpt, settings: RoomSettings, light: bool = False) -> Job:
    """Rank every channel, and take the audio of the best.

    Args:
        light: Leave out decoder measures and enhancement, as under overload.
    """
    selector = selector_ahead_of(settings.enhance, settings.selector)
    if light or excerpt.partial:
        selector = Selector(selector.first)
    ranking, order = rank(excerpt, selector)
    eligible = int((excerpt.tiers == excerpt.tiers.min()).sum())
    contenders = min(selector.keep or eligible, eligible) if selector.second else 1
    enhance = "none" if light or excerpt.partial else settings.enhance
    rows = order[: max(contenders, min(channels_wanted(enhance), eligible))]
    utterance = Utterance(
        id=excerpt.id,
        start=excerpt.start_s,
        end=excerpt.end_s,
        channel=ranking[0].channel,
        ranking=ranking,
    )
    return Job(
        JobSpec(
            utterance=utterance,
            biases=excerpt.biases[order[:contenders]].tolist(),
            measures=selector.second,
            recognizer="hmm" if excerpt.partial else settings.recognizer,
            enhance=enhance,
            vocabulary=settings.vocabulary,
            partial=excerpt.partial,
        ),
        np.stack([excerpt.evidence.audio(row) for row in rows]),
    )


def rank(excerpt: Excerpt, selector: Selector = _CHEAP) -> tuple[list[Rank], list[int]]:
    """The ranking by signal measures, and the channel number of each of its places."""
    values = {n: excerpt.measure(n) for n in (*_ALWAYS_MEASURED, *selector.signal_measures)}
    rows, scores = excerpt.standings(selector.first)
    ranking = [
        Rank(
            channel=excerpt.channels[row].name,
            score=score,
            measures={name: round(v[row], 4) for name, v in values.items() if np.isfinite(v[row])},
            health=marks.health(excerpt.faults[row]),
        )
        for row, score in zip(rows, scores, strict=True)
    ]
    return ranking, rows
