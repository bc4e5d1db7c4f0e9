"""Takes a turn from the timeline: which channels hear its talker, and who else they hear.

Signal measures use the frames in which the talker is alone. With too few of those, all frames
count, and each channel's score is scaled by how much of what it hears is this talker.
"""

import numpy as np
from numpy.typing import NDArray

from micpick_client.schemas import Controls
from micpick_dsp.front import marks
from micpick_dsp.front.segmenter import Span
from micpick_dsp.measures.evidence import Evidence, Geometry
from micpick_dsp.quantiles import quantile
from micpick_dsp.spectra import FRAME
from micpick_dsp.talkers.turns import Turn, TurnKeeper
from micpick_dsp.types import Features, Flags, Scores
from micpick_server.engine.devices.timeline import Channel
from micpick_server.engine.talk.excerpt import (
    AFTER,
    CONTEXT,
    MOST_JUDGED,
    SEAM,
    Excerpt,
    OverlapContext,
)
from micpick_server.engine.talk.zone import Zone

_LASTING_FAULTS = (marks.DROPOUTS, marks.HUM, marks.IMPULSIVE, marks.CLIPPING, marks.NARROW_BAND)
# Of a turn, for which a fault that has cleared still counts. Lower bars a channel for a moment's
# trouble; higher lets one win that has spoilt many words.
_FAULT_SHARE = 0.3
# Of a channel's peak. Gaps count only in frames this loud, since a gate may fairly cut softer ones.
_LOUD = 10 ** (-12 / 10)
# Of those frames, which a channel must have. Lower lets one win that lacks words; higher blames a
# gate for a late opening.
_COVERAGE = 0.8
# Of the most that any channel has of the talk: what one needs to hear it at all, and to have a say
# in which frames are loud. Lower ones let in stray noise; higher ones shut out far microphones.
_DEAF_SHARE, _CARRYING_SHARE = 0.08, 0.2
# A telephone-band microphone beside the talker can beat a wide-band one across the room.
_NARROW_BIAS = 0.85
# The lowest tier wins. A deaf channel ranks with the silent ones, and a muted one below any fault.
_DEAF_TIER, _MUTED_TIER = 4, 9
_ENOUGH_ALONE = 50  # frames of speech that can rank the channels by themselves
_LEAST_AROUND = 500  # frames to which the filters of separation are fitted
_AIMS_BY_ITSELF = 100  # frames alone. With fewer, a turn needs its seat's earlier talk to aim by
_HARMLESS = 10 ** (-22 / 10)  # headsets leak at about -28 dB
_UNJUDGED = 130  # frames at the end of a turn that the network may not have heard
_FAINT = 0.1  # a share of a talker's sound that may be an error of its estimate


def make_excerpt(
    zone: Zone,
    keeper: TurnKeeper,
    turn: Turn,
    now: int,
    geometry: Geometry,
    band_weights: Scores | None,
    partial: bool,
) -> Excerpt:
    timeline, span = zone.timeline, turn.span(now)
    channels, heard = timeline.channels, zone.marks_of_all(span.start, span.stop)
    speech = zone.speech(span.start, span.stop)
    alone = keeper.alone(turn, span, now)
    ranks_alone = alone.all() or (alone & speech).sum() >= _ENOUGH_ALONE
    counted = alone if ranks_alone else np.ones_like(alone)
    heard, speech = heard[:, counted], speech[counted]
    bands = timeline.bands(span.start, span.stop)[..., counted]
    faults, hears = _faults(heard, bands, speech)
    hears &= zone.inside
    biases = np.array([channel.controls.weight for channel in channels])
    biases = biases * np.where(faults & marks.NARROW_BAND, _NARROW_BIAS, 1)
    overlapping = [t for t in keeper.rivals(turn) if t.heard(now).meets(span) and len(t.heard(now))]
    clear, usable = np.ones(len(channels), bool), hears
    if overlapping:
        favour = _favour(turn, overlapping, zone)
        biases *= 1 if ranks_alone else favour
        loud = quantile(bands.sum(axis=1), 0.9)
        clear = np.all(
            [_leak(zone, rival, now) < loud * _HARMLESS for rival in overlapping], axis=0
        )
        # A headset is better as it is than anything that can be made of it and the others.
        if (hears & clear)[(_levels(turn, zone) * hears).argmax()]:
            usable = hears & clear
    tiers = _tiers(channels, faults, usable)
    evidence = Evidence(
        audio=lambda row: channels[row].audio(span.start * FRAME, span.stop * FRAME),
        bands=bands,
        present=heard & marks.FLAT == 0,
        speech=speech,
        trusted=tiers <= max(tiers.min(), 0),
        geometry=geometry,
        band_weights=band_weights,
        seed=span.start,
    )
    return Excerpt(
        number=turn.number,
        span=span,
        decoded=Span(
            span.start - SEAM * (turn.follows is not None),
            min(span.stop + SEAM * turn.goes_on, now),
        ),
        follows=turn.follows,
        seat=turn.seat,
        voiceless=turn.voiceless > max(span.start, min(turn.last, span.stop) - _UNJUDGED),
        mono=bool(hears.sum() == 1) or zone.is_mono(min(turn.last, span.stop)),
        rivals=[rival.number for rival in overlapping],
        overlap=None
        if clear[tiers == tiers.min()].all()
        else _overlap(keeper, turn, overlapping, alone, now),
        channels=channels,
        controls=[_controls(channel) for channel in channels],
        evidence=evidence,
        faults=_blamed(channels, faults, hears),
        hears=hears,
        tiers=tiers,
        biases=biases,
        partial=partial,
    )


def _controls(channel: Channel) -> Controls:
    """A mute holds for what is said after it, and this turn may have been said before."""
    if channel.muted == channel.controls.muted:
        return channel.controls
    return channel.controls.model_copy(update={"muted": channel.muted})


def _faults(heard: marks.Marks, bands: Features, speech: Flags) -> tuple[marks.Marks, Flags]:
    """Each channel's faults, some seen only beside the others; and whether it hears the talk."""
    faults = np.zeros(len(heard), np.uint16)
    for bit in _LASTING_FAULTS:
        raised = heard & bit > 0
        faults[raised[:, -1] | (raised.mean(axis=1) > _FAULT_SHARE)] |= bit
    energy, active = bands.sum(axis=1), heard & marks.ACTIVE > 0
    strong = active & (energy > energy.max(axis=1, keepdims=True) * _LOUD)
    # However healthy, a channel that carries none of the talk has no say about it.
    carried = (active & speech).sum(axis=1)
    grades = np.where(carried >= _CARRYING_SHARE * carried.max(), marks.severity(faults), 9)
    loud = speech & strong[grades <= max(grades.min(), 2)].any(axis=0)
    loud = loud if loud.any() else np.ones_like(loud)
    coverage = (heard[:, loud] & marks.FLAT == 0).mean(axis=1)
    # One that has come, gone or skipped in mid-turn lacks words, however few.
    away = (heard[:, loud] & marks.OFFLINE).any(axis=1)
    faults[(coverage < _COVERAGE) | away & ~away.all()] |= marks.DROPOUTS
    share = active[:, loud].mean(axis=1)
    hears = (share >= _DEAF_SHARE * share.max()) & (coverage > 0)
    faults[(faults == 0) & ~hears] = marks.DEAD
    silence = heard[:, -1] & marks.SILENT
    faults = np.where(coverage == 0, np.where(silence, silence, marks.MUTED), faults)
    return faults.astype(np.uint16), hears


def _blamed(channels: list[Channel], faults: marks.Marks, hears: Flags) -> marks.Marks:
    """Without the faults that only say that a channel is in another place than this talker."""
    hearers = {channel for channel, heard in zip(channels, hears, strict=True) if heard}
    blamed = faults.copy()
    for row, channel in enumerate(channels):
        if channel.muted:
            blamed[row] = marks.MUTED
        elif hears[row]:
            # With no other channel to hear what is missing, a gap is the work of a gate.
            blamed[row] &= ~np.uint16(marks.DROPOUTS * (len(hearers) == 1 < len(channels)))
        elif not channel.should_hear(hearers):
            never_alive = channel.faults & marks.DEAD
            blamed[row] = faults[row] & ~np.uint16(marks.NO_SOUND) | never_alive
    return blamed


def _tiers(channels: list[Channel], faults: marks.Marks, hears: Flags) -> NDArray[np.int64]:
    tiers = np.where(hears, marks.severity(faults & ~np.uint16(marks.NARROW_BAND)), _DEAF_TIER)
    for row, channel in enumerate(channels):
        if channel.muted:
            tiers[row] = _MUTED_TIER
        elif channel.controls.pinned and hears[row]:
            tiers[row] = -1
    return tiers


def _leak(zone: Zone, rival: Turn, now: int) -> Scores:
    """(channels,) the energy with which each hears another talker at their loudest.

    Even in overlap that shows, in the gaps between the syllables of the channel's own talker.
    """
    span = rival.heard(now)
    energy = zone.timeline.bands(max(span.start, span.stop - 2 * CONTEXT), span.stop).sum(axis=1)
    nearest = energy[_levels(rival, zone).argmax()]
    return quantile(energy[:, nearest >= quantile(nearest, 0.7)], 0.25)


def _favour(turn: Turn, rivals: list[Turn], zone: Zone) -> Scores:
    """(channels,) up to 1: how much of what each hears is this talker, who is never alone."""
    own = _levels(turn, zone)
    share = own / (
        own + sum(_levels(rival, zone) for rival in rivals) + _FAINT / len(zone.channels)
    )
    # In coarse steps, so that it stays the same while the turn waits to be closed.
    return np.asarray(np.ceil(10 * share / share.max()) / 10)


def _levels(turn: Turn, zone: Zone) -> Scores:
    """For all the timeline's channels. Equal within the zone if it has changed since."""
    rows = zone.inside
    if turn.levels is not None and len(turn.levels) < rows.sum():
        rows &= ~(zone.timeline.marks(turn.start, turn.last) & marks.OFFLINE).any(axis=1)
    levels = np.zeros(len(rows))
    if turn.levels is not None and len(turn.levels) == rows.sum():
        levels[rows] = turn.levels
    else:
        levels[zone.inside] = 1 / len(zone.channels)
    return levels


def _overlap(
    keeper: TurnKeeper, turn: Turn, rivals: list[Turn], alone: Flags, now: int
) -> OverlapContext:
    span, heard = turn.span(now), [rival.heard(now) for rival in rivals]
    # Context is of use where it shows a rival by themselves.
    after = max(min(max(each.stop for each in heard) - span.stop, AFTER), SEAM * turn.goes_on, 0)
    stop, seam = min(span.stop + after, now), SEAM * (turn.follows is not None)
    start = min(span.start - seam, stop - _LEAST_AROUND, *(each.start for each in heard))
    around = Span(max(start, span.start - CONTEXT), stop)
    # Its seat's earlier talk may have come in another pose, at which the filters would then aim.
    earlier_helps = turn.seat is None or alone.sum() < _AIMS_BY_ITSELF
    talk: dict[int | None, list[Span]] = {turn.position if earlier_helps else None: [span]}
    for other in keeper.others(turn):
        if other.heard(now).meets(around):
            talk.setdefault(other.position, []).append(other.heard(now))
    edges = np.flatnonzero(np.diff(alone, prepend=False, append=False)).reshape(-1, 2)
    runs = [Span(span.start + start, span.start + stop) for start, stop in edges.tolist()]
    longest = max(runs, key=len, default=span)
    longest = Span(longest.start, min(longest.stop, longest.start + MOST_JUDGED))
    return OverlapContext(
        around=around,
        talk=list(talk.values()),
        alone=longest if len(longest) >= 2 * _ENOUGH_ALONE else span,
    )
