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
from micpick_models.acoustic_models import Adaptation
from micpick_models.recognizers import BUILT_IN
from micpick_models.recognizers.noise import Prior
from micpick_server.config.policy import Policy
from micpick_server.engine.talk.excerpt import MOST_JUDGED, Excerpt, utterance_id
from micpick_server.engine.talk.partials import Settled
from micpick_server.jobs.chain import Chain
from micpick_server.jobs.job import Job, TurnJob
from micpick_server.jobs.selector import Selector, lowered
from micpick_server.jobs.specs import Enhancement, Recognition, Selection, TurnSpec, Voiceprints
from micpick_server.jobs.stages import SEPARATION

_ALWAYS_MEASURED = ("ev", "snr")
# Of a turn, for its place print. More cost time, and may span a move; fewer have few onsets.
_PLACE_FRAMES = 250
# Frames: the most that a partial result decodes, and the least from which it is separated.
_LONGEST_PARTIAL, _PARTIAL_CONTEXT = 500, 300
_IDENTIFIED_WITHIN = 300  # frames of a turn. Later partial results keep its speaker, for free
_CHEAP = Selector(("ev",))


class Shed(IntEnum):
    """What is left out under overload; each includes those before it."""

    NOTHING = 0
    SEPARATION = 1
    DECODER_MEASURES = 2


def plan(
    excerpt: Excerpt, policy: Policy, adaptation: Adaptation, shed: Shed = Shed.NOTHING
) -> TurnJob:
    """Rank every channel, and take the audio of the best."""
    selector, chain, overlapped = _effort(excerpt, policy, shed)
    overlap = excerpt.overlap if overlapped else None
    ranking, order = rank(excerpt, selector)
    eligible = int((excerpt.tiers == excerpt.tiers.min()).sum())
    contenders = min(selector.keep or eligible, eligible) if selector.second else 1
    rows = order[: max(contenders, min(chain.channels(overlapped), eligible))]
    channels = [excerpt.channels[row] for row in rows]
    # A remote recognizer may give no word times, without which a seam would come twice.
    decoded = excerpt.span if policy.remote and not excerpt.partial else excerpt.decoded
    taken = overlap.around if overlap else decoded

    def samples(span: Span) -> Samples:
        start, stop = max(span.start, taken.start), min(span.stop, taken.stop)
        return (start - taken.start) * FRAME, (stop - taken.start) * FRAME

    # As with the shortlist: where channels may be combined, their order is worth little work.
    briefly = chain.automatic and policy.settings.selector == "auto" and len(rows) > 1
    states = [adaptation.state(channel.name, excerpt.evidence.geometry) for channel in channels]
    spec = TurnSpec(
        utterance=Utterance(
            id=excerpt.id,
            start=excerpt.start_s,
            end=excerpt.end_s,
            channel=ranking[0].channel,
            ranking=ranking,
        ),
        audio_start_s=to_seconds(taken.start * FRAME),
        decoded=samples(decoded),
        follows=None if excerpt.follows is None else utterance_id(excerpt.follows),
        rivals=[*map(utterance_id, excerpt.rivals)],
        partial=excerpt.partial,
        selection=Selection(
            biases=excerpt.biases[order[:contenders]].tolist(),
            measures=selector.second,
            judged=samples(_judged(excerpt, decoded, briefly)),
        ),
        enhancement=Enhancement(
            chain=chain,
            talk=[[*map(samples, spans)] for spans in overlap.talk] if overlap else [],
            clocks_ppm=[channel.device.clock_ppm for channel in channels],
        ),
        recognition=_recognition(policy, states, excerpt),
        speakers=None if excerpt.partial else _voiceprints(excerpt, policy),
    )
    return Job(spec, np.stack([c.audio(taken.start * FRAME, taken.stop * FRAME) for c in channels]))


def _effort(excerpt: Excerpt, policy: Policy, shed: Shed) -> tuple[Selector, Chain, bool]:
    """The selector and the chain that there is time for, and whether they are told of overlap."""
    overlapped = bool(excerpt.overlap and policy.chain.separates and not shed)
    if excerpt.partial or shed >= Shed.DECODER_MEASURES:
        return Selector(policy.selector.first), Chain((SEPARATION,) * overlapped), overlapped
    return policy.selector, policy.chain.without_separation() if shed else policy.chain, overlapped


def _judged(excerpt: Excerpt, decoded: Span, briefly: bool) -> Span:
    alone = excerpt.alone
    judged = decoded if alone == excerpt.span else alone
    long = briefly and len(judged) > 1.5 * MOST_JUDGED
    return Span(alone.start, alone.start + MOST_JUDGED) if long else judged


def _recognition(policy: Policy, states: list[bytes], excerpt: Excerpt) -> Recognition:
    vocabulary = policy.settings.vocabulary
    if excerpt.partial:
        quick = BUILT_IN[policy.built_in].partials
        return Recognition(built_in=quick, vocabulary=vocabulary, states=states)
    return Recognition(
        built_in=policy.built_in,
        model=policy.first_model,
        language=policy.language,
        vocabulary=vocabulary,
        states=states,
        prior=Prior(excerpt.seat is not None, excerpt.overlap is not None, excerpt.voiceless),
        returns="separated" if policy.remote else "enhanced" if policy.reviser else None,
    )


def _voiceprints(excerpt: Excerpt, policy: Policy) -> Voiceprints | None:
    if not policy.settings.speakers:
        return None
    return Voiceprints(
        place=_place(excerpt),
        seat=excerpt.seat,
        mono=excerpt.mono,
        hearers=_hearers(excerpt),
        cut_by_voice=policy.cut_by_voice and not excerpt.partial,
        even_without_words=policy.remote is not None,
    )


def _hearers(excerpt: Excerpt) -> tuple[str, ...]:
    """With those that are away and used to hear the same, and so are no other track."""
    hearers = [*compress(excerpt.channels, excerpt.hears)]
    away = [c for c in excerpt.channels if not c.device.awaited and c.device.connected]
    hearers += [c for c in away if c not in hearers and c.should_hear({c, *hearers})]
    return tuple(channel.name for channel in hearers)


def plan_partial(
    excerpt: Excerpt, policy: Policy, adaptation: Adaptation, settled: Settled
) -> TurnJob:
    """For only that part of an open turn whose words are not settled."""
    stop, overlap = excerpt.decoded.stop, excerpt.overlap
    since = max(excerpt.decoded.start, to_frames(settled.redo_s), stop - _LONGEST_PARTIAL)
    decoded = Span(since, stop)
    if overlap and any(span.meets(decoded) for spans in overlap.talk[1:] for span in spans):
        start = max(overlap.around.start, min(decoded.start, stop - _PARTIAL_CONTEXT))
        overlap = replace(overlap, around=Span(start, stop), alone=decoded)
    else:
        overlap = None
    job = plan(replace(excerpt, decoded=decoded, overlap=overlap), policy, adaptation)
    job.spec.recognition.said = settled.before
    if stop - excerpt.span.start <= _IDENTIFIED_WITHIN:
        job.spec.speakers = _voiceprints(excerpt, policy)
    return job


def _place(excerpt: Excerpt) -> list[float]:
    alone = excerpt.alone
    hearers = [*compress(excerpt.channels, excerpt.hears)] or excerpt.channels
    hearers = hearers[:: -(-len(hearers) // MOST_CHANNELS)]
    span = alone.start * FRAME, min(alone.stop, alone.start + _PLACE_FRAMES) * FRAME
    audio = np.stack([channel.audio(*span) for channel in hearers])
    place = place_print(audio, [c.name for c in hearers], [c.device.name for c in hearers])
    return [round(value, 3) for value in place.tolist()]


def rank(excerpt: Excerpt, selector: Selector = _CHEAP) -> tuple[list[Rank], list[int]]:
    """The ranking by signal measures, and the channel number of each of its places."""
    values = {n: excerpt.measure(n) for n in (*_ALWAYS_MEASURED, *selector.signal_measures)}
    scores = _scores(excerpt, selector.first)
    ranking = [
        Rank(
            channel=excerpt.channels[row].name,
            score=score,
            measures={name: round(v[row], 4) for name, v in values.items() if np.isfinite(v[row])},
            health=marks.health(excerpt.faults[row]),
            **excerpt.controls[row].model_dump(exclude={"label"}, exclude_defaults=True),
        )
        for row, score in scores.items()
    ]
    return ranking, [*scores]


def _scores(excerpt: Excerpt, measures: tuple[str, ...]) -> dict[int, float]:
    """By channel number, best first.

    Those that may win score from 0 to 1. The healthy ones that may not, because of a pin or since
    they do not hear this talker clearly, score from -1 to 0; and each worse tier of the faulty
    ones one lower.
    """
    merits, tiers = excerpt.merits(measures), excerpt.tiers
    healthy = marks.severity(excerpt.faults & ~np.uint16(marks.NARROW_BAND)) == 0
    rows = excerpt.standings(measures).rows
    best, *worse = np.unique(tiers)
    scores = {row: round(float(merits[row]), 4) for row in rows if tiers[row] == best}
    # Each tier stays below the one before it, even once a shortlist has lowered the best one.
    ceiling = min(scores.values())
    for tier in worse:
        peers = {row: ceiling * merits[row] for row in rows if tiers[row] == tier and healthy[row]}
        scores |= {row: lowered(merit, 1) for row, merit in peers.items()}
        ceiling = min(peers.values(), default=ceiling)
    faulty = [row for row in rows if row not in scores]
    grades = sorted({tiers[row] for row in faulty})
    return scores | {row: lowered(merits[row], 2 + grades.index(tiers[row])) for row in faulty}
