"""The first stage of selection: health and signal measures make a job of an excerpt."""

from dataclasses import replace
from enum import IntEnum
from itertools import compress

import numpy as np

from micpick_client.schemas import Rank, Utterance
from micpick_dsp.front import marks
from micpick_dsp.front.segmenter import Span
from micpick_dsp.spectra import FRAME, to_frames
from micpick_dsp.talkers.place_print import MOST_CHANNELS, place_print
from micpick_dsp.types import Samples, to_seconds
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.talk.excerpt import MOST_JUDGED, Excerpt, utterance_id
from micpick_server.engine.talk.partials import Settled
from micpick_server.jobs.enhance import channels_wanted, separates, without_separation
from micpick_server.jobs.job import Job, JobSpec
from micpick_server.jobs.selector import (
    Selector,
    selector_ahead_of,
)
from micpick_server.jobs.stages import SEPARATION

_ALWAYS_MEASURED = ("ev", "snr")
_PLACE_FRAMES = 250
# Frames: the most that a partial result decodes, and the least from which it is separated.
_LONGEST_PARTIAL, _PARTIAL_CONTEXT = 500, 300
_CHEAP = Selector(("ev",))


class Shed(IntEnum):
    """What is left out under overload; each includes those before it."""

    NOTHING = 0
    SEPARATION = 1
    DECODER_MEASURES = 2


def plan(
    excerpt: Excerpt,
    settings: RoomSettings,
    shed: Shed = Shed.NOTHING,
    transforms: tuple[bytes, ...] = (),
) -> Job:
    """Rank every channel, and take the audio of the best."""
    selector = selector_ahead_of(settings.stages, settings.selector)
    enhance = without_separation(settings.stages) if shed else settings.stages
    overlap = excerpt.overlap if separates(enhance) and not shed else None
    if excerpt.partial or shed >= Shed.DECODER_MEASURES:
        selector, enhance = Selector(selector.first), SEPARATION if overlap else "none"
    if not settings.english:
        selector = Selector(selector.first)
    ranking, order = rank(excerpt, selector)
    eligible = int((excerpt.tiers == excerpt.tiers.min()).sum())
    contenders = min(selector.keep or eligible, eligible) if selector.second else 1
    rows = order[: max(contenders, min(channels_wanted(enhance, bool(overlap)), eligible))]
    channels = [excerpt.channels[row] for row in rows]
    # A remote recognizer may give no word times, without which a seam would come twice.
    decoded = excerpt.decoded if settings.remote is None or excerpt.partial else excerpt.span
    taken = overlap.around if overlap else decoded

    def samples(span: Span) -> Samples:
        return max(span.start - taken.start, 0) * FRAME, (
            min(span.stop, taken.stop) - taken.start
        ) * FRAME

    alone = excerpt.overlap.alone if excerpt.overlap else excerpt.span
    judged = decoded if alone == excerpt.span else alone
    # As with the shortlist: where channels may be combined, their order is worth little work.
    if enhance == settings.selector == "auto" and len(rows) > 1 and len(judged) > 1.5 * MOST_JUDGED:
        judged = Span(alone.start, alone.start + MOST_JUDGED)
    utterance = Utterance(
        id=excerpt.id,
        start=excerpt.start_s,
        end=excerpt.end_s,
        channel=ranking[0].channel,
        ranking=ranking,
    )
    methods, decays = settings.methods, excerpt.evidence.geometry.decays
    spec = JobSpec(
        utterance=utterance,
        biases=excerpt.biases[order[:contenders]].tolist(),
        measures=selector.second,
        recognizer=settings.writer.partials if excerpt.partial else settings.own_recognizer,
        options=settings.options,
        enhance=enhance,
        methods=methods,
        decays=[decays.get(channel.name) for channel in channels] if methods else [],
        transforms=transforms,
        vocabulary=settings.vocabulary,
        audio_start_s=to_seconds(taken.start * FRAME),
        decoded=samples(decoded),
        alone=samples(judged),
        talk=[[*map(samples, spans)] for spans in overlap.talk] if overlap else [],
        clocks_ppm=[channel.device.clock_ppm for channel in channels],
        follows=None if excerpt.follows is None else utterance_id(excerpt.follows),
        rivals=[*map(utterance_id, excerpt.rivals)],
        wants_audio=settings.remote is not None,
        place=_place(excerpt, alone) if settings.speakers and not excerpt.partial else None,
        cut_by_voice=settings.cut_by_voice,
        partial=excerpt.partial,
    )
    return Job(spec, np.stack([c.audio(taken.start * FRAME, taken.stop * FRAME) for c in channels]))


def plan_partial(excerpt: Excerpt, settings: RoomSettings, settled: Settled) -> Job:
    """For only that part of an open turn whose words are not settled."""
    stop, overlap = excerpt.decoded.stop, excerpt.overlap
    since = max(excerpt.decoded.start, to_frames(settled.redo_s), stop - _LONGEST_PARTIAL)
    decoded = Span(since, stop)
    if overlap and any(span.meets(decoded) for spans in overlap.talk[1:] for span in spans):
        start = max(overlap.around.start, min(decoded.start, stop - _PARTIAL_CONTEXT))
        overlap = replace(overlap, around=Span(start, stop), alone=decoded)
    else:
        overlap = None
    job = plan(replace(excerpt, decoded=decoded, overlap=overlap), settings)
    job.spec.said = settled.before
    return job


def _place(excerpt: Excerpt, alone: Span) -> list[float]:
    hearers = [*compress(excerpt.channels, excerpt.hears)] or excerpt.channels
    hearers = hearers[:: -(-len(hearers) // MOST_CHANNELS)]
    span = alone.start * FRAME, min(alone.stop, alone.start + _PLACE_FRAMES) * FRAME
    audio = np.stack([channel.audio(*span) for channel in hearers])
    place = place_print(audio, [c.name for c in hearers], [c.device.name for c in hearers])
    return [round(value, 3) for value in place.tolist()]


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
