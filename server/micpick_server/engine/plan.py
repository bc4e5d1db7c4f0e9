"""The first stage of selection: health and signal measures make a job of an excerpt."""

import numpy as np

from micpick_client.schemas import Rank, Utterance
from micpick_dsp.front import marks
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.jobs.enhance import channels_wanted
from micpick_server.jobs.job import Job, JobSpec
from micpick_server.jobs.selector import (
    AUTO_BEFORE_ENHANCEMENT,
    Selector,
    merits,
    parse_selector,
)

_ALWAYS_MEASURED = ("ev", "snr")
_CHEAP = Selector(("ev",))


def plan(excerpt: Excerpt, settings: RoomSettings, light: bool = False) -> Job:
    """Rank every channel, and take the audio of the best.

    Args:
        light: Leave out decoder measures and enhancement, as under overload.
    """
    both_auto = settings.selector == settings.enhance == "auto"
    selector = parse_selector(AUTO_BEFORE_ENHANCEMENT if both_auto else settings.selector)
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
    """The ranking by signal measures, and the channel number of each of its places.

    Channels that may win score from 0 to 1. Each worse tier scores lower by one.
    """
    values = {
        name: excerpt.measure(name) for name in (*_ALWAYS_MEASURED, *selector.signal_measures)
    }
    # Without a talker's pose or place, geometry knows nothing.
    known = [name for name in selector.first if np.isfinite(values[name]).any()] or ["ev"]
    scores = np.zeros(len(excerpt.channels))
    for depth, tier in enumerate(np.unique(excerpt.tiers)):
        peers = np.flatnonzero(excerpt.tiers == tier)
        merit = merits(known, {name: values[name][peers] for name in known}.__getitem__)
        merit *= excerpt.biases[peers]
        scores[peers] = merit / max(merit.max(), 1) - depth - (depth > 0)
    order: list[int] = np.lexsort((-scores, excerpt.tiers)).tolist()
    ranking = [
        Rank(
            channel=excerpt.channels[row].name,
            score=round(scores[row], 4),
            measures={name: round(v[row], 4) for name, v in values.items() if np.isfinite(v[row])},
            health=marks.health(excerpt.faults[row]),
        )
        for row in order
    ]
    return ranking, order
