"""Sorts a meeting's turns into voices, starting from how they were sorted before.

A place is never an identity, since people move and share seats: it decides short turns and close
calls. The thresholds suit the voiceprints of WeSpeaker's ResNet34.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from micpick_dsp.types import Features, Flags, Scores
from micpick_server.speakers.embeddings import Sample
from micpick_server.speakers.likeness import SAME, Groups, odds
from micpick_server.speakers.neighbours import at_once, on_other_tracks, same_place

NOBODY = 0
Labels = NDArray[np.int64]

_RECENT = 120  # turns among which places are compared: people move
_SETTLED = 20  # turns, after which someone new grows no less likely
_FOUNDING_S = 1.5  # of speech in one turn. Less never makes a new speaker
_FOUNDING_ALONE_S = 0.8  # on one channel, where a voiceprint is steadier and all there is
_TELLING_S = 1.0  # shorter ones are alike whoever says them, and stay out of a voice's sum
# A slight voice cannot stand if it is half like a familiar one.
_SLIGHT_S, _FAMILIAR_S, _HALF_LIKE = 2.5, 12.0, 0.4
_PLACE_TRUST = 0.9  # the rest goes to all voices alike, so that a clear voice overrules its place
# These are logarithms of odds.
_STRANGER = -2.0  # of a turn being from none of the voices, before it is heard
_REMOTE = -3.0  # of a short turn being anyone known, if it comes from where nobody has spoken
_AT_ONCE = -4.0  # of one person in two turns that overlap: rare, but an echo does it
_MOVED = -1.5  # of one person in two places. Lower splits whoever changes seats
# Someone may come back on another track, which a few seconds of their voice can show. Two tracks
# that answer each other are two people, however alike a telephone makes them sound.
_OTHER_TRACK, _NEVER = -5.0, -100.0
# Against someone new, times the logarithm of the turns so far. Higher gives a latecomer's lines to
# others, and lower makes speakers of garbled turns.
_FEW = 1.1
# The lead that a short turn needs. Higher leaves more with no speaker; lower misplaces more.
_CLEAR_LEAD = 0.3
_LOYALTY = 0.5  # keeps a doubtful turn from changing hands with every utterance
_MERGE, _SPLIT = -1.5, -3.0  # with a gap between, or a close pair would merge and split by turns
# One person in another mood can be as unlike themselves as two similar people are. So groups need
# to be this much more alike if they keep to places apart, and this much less if they share one.
_APART, _TOGETHER = 0.04, 0.19
_MINGLED = 0.6  # of the votes that chance would give within one place


class Grouping:
    """Args:
        speakers: For each voice that a person has corrected, its speaker. These stay.

    Attributes:
        labels: (samples,) voices. Those that it has founded are below zero.
    """

    def __init__(self, samples: Sequence[Sample], speakers: Mapping[int, int], most: int) -> None:
        embeddings = [sample.embedding for sample in samples]
        self._turns, self._held, self._most = Groups.of(embeddings), speakers, most
        self._fixed = np.array([sample.fixed for sample in samples])
        self._anchors = np.array([sample.anchor for sample in samples])
        self._since = np.array([max(sample.time, sample.moved) for sample in samples], float)
        self._seconds = np.array([embedding.seconds for embedding in embeddings])
        alone = np.array([each.mono for each in embeddings])
        founding_s = np.where(alone, _FOUNDING_ALONE_S, _FOUNDING_S)
        self._long, self._telling = (
            self._seconds >= founding_s,
            self._seconds >= np.minimum(_TELLING_S, founding_s),
        )
        self._near, self._remote = same_place(embeddings[-_RECENT:])
        self._at_once = at_once(embeddings[-_RECENT:])
        self._other_track = on_other_tracks(embeddings[-_RECENT:])
        self._seated = np.array([each.seat is not None for each in embeddings[-_RECENT:]])
        self.labels: Labels = np.array([sample.voice or NOBODY for sample in samples])

    def revise(self) -> None:
        """With the last sample as the new one."""
        before = self.labels.copy()
        self._assign()
        self._found()
        changed = self.labels[self.labels != before].tolist()
        if any([*map(self._split, sorted({*changed, *before[self.labels != before].tolist()}))]):
            self._assign()
        self._merge()
        self._dissolve()
        self._assign()

    def guess(self) -> int:
        """The voice that the last sample clearly is, or NOBODY. It founds none."""
        self._assign()
        placed = self._seated[-1] or self._other_track[-1].any()
        return int(self.labels[-1]) if placed or self._telling[-1] else NOBODY

    def complete(self, count: int) -> None:
        """Part the turns that are least alike until there are that many speakers."""
        while self._count((found := self._members())[0]) < count:
            voices, members = found
            partings = [self._halves(voice, ~self._fixed) for voice in voices.tolist()]
            # One who has said next to nothing has one turn, and it is the one that fits worst.
            summed = self._summed(members)
            fits = odds(*self._turns.likeness_without(self._turns.joined(summed), summed.T))
            only = members[members.sum(axis=1) == 1].any(axis=0)
            for row in np.flatnonzero(~self._fixed & ~only):
                partings.append((float(fits[row].max(initial=-np.inf)), np.array([row])))
            score, leaving = min(partings, key=lambda each: each[0], default=(np.inf, None))
            if score == np.inf:
                return
            self.labels[leaving] = self._unused()
            self._most = self._count(self._members()[0])
            self._assign()

    def _members(self) -> tuple[Labels, Features]:
        """The voices, and (voices, samples) whose are whose."""
        voices = np.unique(self.labels[self.labels != NOBODY])
        return voices, (voices[:, None] == self.labels).astype(np.float32)

    def _summed(self, members: Features) -> Features:
        """Those by which each group is known. One that a person made may have only short ones."""
        telling = members * self._telling
        return np.where(telling.any(axis=1, keepdims=True), telling, members)

    def _count(self, voices: Labels) -> int:
        return len({self._held.get(voice, voice) for voice in voices.tolist()})

    def _assign(self) -> None:
        """Give each turn to the voice that it clearly fits best, or else to nobody."""
        voices, members = self._members()
        if not len(voices):
            return
        within, recent = members.T, slice(-_RECENT, None)
        summed = self._summed(members)
        scores = odds(*self._turns.likeness_without(self._turns.joined(summed), summed.T))
        votes = self._near @ within[recent]
        scores[recent] += np.log(_PLACE_TRUST * votes + (1 - _PLACE_TRUST) / len(voices))
        remote = self._remote | self._seated & (votes.sum(axis=1) < 1 - _PLACE_TRUST)
        scores[recent] += _REMOTE * (remote & ~self._long[recent])[:, None]
        scores[recent] += _NEVER * self._on_other_tracks(
            np.eye(len(votes), dtype="f4"), members[:, recent]
        )
        scores[recent] += _AT_ONCE * (self._at_once @ within[recent] > 0)
        scores += _LOYALTY * within
        full = self._count(voices) >= self._most
        stranger = -np.inf if full else _STRANGER - _FEW * np.log(min(len(scores), _SETTLED))
        ranked = np.sort(np.column_stack([scores, np.full(len(scores), stranger)]), axis=1)
        clear = (ranked[:, -1] > stranger) & (ranked[:, -1] - ranked[:, -2] > _CLEAR_LEAD)
        clear |= self._long & (ranked[:, -1] > stranger)
        movable = ~self._fixed & self._long
        movable[recent] = ~self._fixed[recent]
        # Each voice keeps its best turn. Whether it goes altogether is a question of merging.
        fit = np.where(within > 0, scores + 1e3 * self._long[:, None], -np.inf)
        movable[fit.argmax(axis=0)] = False
        best = np.where(clear, voices[scores.argmax(axis=1)], NOBODY)
        moving = movable & (best != self.labels)
        self.labels[moving], self._since[moving] = best[moving], np.inf

    def _found(self) -> None:
        for row in np.flatnonzero((self.labels == NOBODY) & self._long & ~self._fixed):
            self.labels[row] = self._unused()
        # Short turns do too, if they come from a track or a seat that is nobody's.
        labels, seconds = self.labels[-_RECENT:], self._seconds[-_RECENT:]
        for row in np.flatnonzero((labels == NOBODY) & ~self._fixed[-_RECENT:]):
            free = (labels == NOBODY) & ~self._fixed[-_RECENT:]
            elsewhere, near = self._other_track[row] > 0, self._near[row] > 0
            near[row] = True
            if free[row] and elsewhere.any() and free[~elsewhere].all():
                labels[~elsewhere] = self._unused()
            elif self._seated[row] and free[near].all() and seconds[near].sum() >= _FOUNDING_S:
                labels[near] = self._unused()

    def _unused(self) -> int:
        return min(int(self.labels.min()), 0) - 1

    def _split(self, voice: int) -> bool:
        """Two who sound alike may have been taken for one while there was little to go by."""
        # A turn that a person had to put right is one whose voiceprint misleads.
        score, leaving = self._halves(voice, self._anchors | (self._long & ~self._fixed))
        if splits := score < _SPLIT:
            self.labels[leaving] = self._unused()
        return splits

    def _halves(self, voice: int, telling: Flags) -> tuple[float, Labels]:
        """The odds that its two least alike kinds of turn are one person; the newer kind."""
        rows = np.flatnonzero((self.labels == voice) & telling)
        if voice == NOBODY or len(rows) < 2:
            return np.inf, rows
        vectors, weights = self._turns.vectors[rows], self._turns.weights[rows]
        centred = vectors - np.outer(weights, vectors.sum(axis=0) / weights.sum())
        axis = centred[np.square(centred).sum(axis=1).argmax()]
        for _ in range(10):  # towards the direction in which they differ most
            axis = centred.T @ (centred @ axis)
            axis /= np.linalg.norm(axis) + 1e-9
        side = centred @ axis > 0
        # The voice stays with the turn by which it was named, or else with its oldest member.
        oldest = np.where(self._anchors, -np.inf, self._since)[rows].argmin()
        leaving = (side != side[oldest]) & ~self._fixed[rows]
        halves = np.zeros((2, len(self.labels)), np.float32)
        halves[leaving.astype(int), rows] = 1
        return float(self._one_person(halves)[0, 1]) if leaving.any() else np.inf, rows[leaving]

    def _merge(self) -> None:
        while len((found := self._members())[0]) > 1:
            voices, members = found
            held = np.isin(voices, list(self._held))
            allowed: Flags = np.triu(~np.outer(held, held), 1)
            scores = np.where(allowed, self._one_person(members), -np.inf)
            if scores.max() < _MERGE:
                if self._count(voices) <= self._most or not allowed.any():
                    return
                # One must go, and least is lost with one that has said little.
                weights = members @ self._turns.weights
                scores *= np.minimum.outer(weights, weights)
            pair = voices[[*np.unravel_index(scores.argmax(), scores.shape)]].tolist()
            kept, gone = sorted(pair, key=lambda v: (v not in self._held, v < 0, abs(v)))
            self.labels[self.labels == gone] = kept

    def _dissolve(self) -> None:
        """Two who talk at once make a voice of their own for a moment, half like each of them."""
        voices, members = self._members()
        summed = self._summed(members)
        slight = (summed @ self._seconds < _SLIGHT_S) & ~np.isin(voices, list(self._held))
        groups, familiar = self._turns.joined(summed), summed @ self._seconds > _FAMILIAR_S
        halfway = (groups.likeness(groups)[0][:, familiar] > _HALF_LIKE).any(axis=1)
        recent = members[:, -_RECENT:]
        slight &= ~self._on_other_tracks(recent, recent)[:, familiar].all(axis=1)
        self.labels[np.isin(self.labels, voices[slight & halfway])] = NOBODY

    def _one_person(self, members: Features) -> Scores:
        """(groups, groups) the logarithm of the odds."""
        groups, recent = self._turns.joined(self._summed(members)), members[:, -_RECENT:]
        apart, together = self._places(recent)
        scores = odds(*groups.likeness(groups), SAME + _APART * apart - _TOGETHER * together)
        # Beside one who has said much, a turn or two are more likely garbled than someone new.
        sizes = np.log(np.maximum(members.sum(axis=1), 1))
        scores += _MOVED * apart + _FEW * np.abs(sizes[:, None] - sizes).clip(0, np.log(_SETTLED))
        tracks = self._on_other_tracks(recent, recent)
        scores += tracks * np.where(_take_turns(recent), _NEVER, _OTHER_TRACK)
        return np.asarray(scores + _AT_ONCE * np.minimum(recent @ self._at_once @ recent.T, 2))

    def _on_other_tracks(self, groups: Features, others: Features) -> Flags:
        """(groups, others) of recent turns: no channel has heard both. A turn is not its own."""
        everyone = 1 - np.eye(len(self._other_track), dtype=np.float32)
        pairs, apart = (groups @ each @ others.T for each in (everyone, self._other_track))
        return np.asarray((pairs > 0) & (apart == pairs))

    def _places(self, members: Features) -> tuple[Features, Features]:
        """(groups, groups) from 0 to 1: how far they keep apart, and how far they keep together.

        With one microphone they do neither, since every turn is as near as every other.
        """
        votes, counts = members @ self._near @ members.T, members.sum(axis=1)
        votes, pairs = votes + votes.T, 2 * np.outer(counts, counts)
        # The votes between them if they shared a place of their own, and if all talk were in one.
        shared = pairs / np.maximum(counts[:, None] + counts - 1, 1)
        anywhere = pairs / max(len(self._near) - 1, 1)
        apart = 1 - (votes + 0.1) / (anywhere + 0.1)
        # Where nobody else has talked there is nothing to tell by, and the votes are mere noise.
        telling = np.minimum(shared - anywhere, shared / 4) / (shared / 4 + 1e-6)
        together = ((votes - anywhere) / (_MINGLED * (shared - anywhere) + 0.5)).clip(
            0, 1
        ) * telling
        return apart.clip(0, 1), together.clip(0, 1)


def _take_turns(members: Features) -> Flags:
    """(groups, groups) neither had said all before the other began."""
    firsts, lasts = members.argmax(axis=1), members.shape[1] - 1 - members[:, ::-1].argmax(axis=1)
    return np.asarray((firsts[:, None] < lasts) & (firsts < lasts[:, None]))
