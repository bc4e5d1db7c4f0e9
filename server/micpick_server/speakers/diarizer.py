"""The speakers of one meeting: each utterance revises them, and people's corrections stand."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np

from micpick_server.speakers.changes import (
    Appeared,
    Assigned,
    Change,
    Deleted,
    Merged,
    Named,
    Voice,
)
from micpick_server.speakers.embeddings import MOST_KEPT, Embedding, Known, Sample
from micpick_server.speakers.grouping import NOBODY, Grouping
from micpick_server.speakers.likeness import Groups, odds

# Against a dry sentence, one speaker in thirty is less like themselves, and one in 300 more like
# a stranger.
_SAME_ELSEWHERE = 0.58
_LOYALTY = 2.0  # in log odds, for the name that a speaker has. Less lets it hop between like voices
# Utterances from one place, and the share of their talk that makes it one speaker's. A higher share
# names fewer talkers, and fewer wrongly where two share a place.
_LATEST, _USUAL = 8, 0.8


class Diarizer:
    """Args:
    numbers: For speakers to come.
    most: Speakers that it may find.
    """

    def __init__(self, numbers: Iterator[int], most: int, known: Known) -> None:
        self._numbers, self._most, self.known = numbers, most, known
        self._voices: dict[int, Voice] = {}
        self._samples: list[Sample] = []

    def restore(self, voices: Iterable[Voice], samples: list[Sample]) -> None:
        self._voices = {voice.number: voice for voice in voices}
        self._samples = _comparable(samples)

    def speaker_of(self, voice: int | None) -> Voice | None:
        return self._voices.get(self._voices[voice].speaker) if voice in self._voices else None

    def most_typical(self, speaker: int) -> str | None:
        """Of a speaker's utterances."""
        voices = self._voices_of(speaker)
        own = [sample for sample in self._samples if sample.voice in voices]
        if not own:
            return None
        vectors = Groups.of([sample.embedding for sample in own]).vectors
        return own[int((vectors @ vectors.sum(axis=0)).argmax())].utterance

    @property
    def names(self) -> list[str]:
        """Of its speakers, and of those who may turn up."""
        return [*dict.fromkeys([*(v.name for v in self._voices.values() if v.name), *self.known])]

    @property
    def utterances(self) -> set[str]:
        """Those whose voice it may still revise."""
        return {sample.utterance for sample in self._samples}

    def may_move(self, utterance: str) -> bool:
        """It knows that one, and no person has said whose it is."""
        return any(each.utterance == utterance and not each.fixed for each in self._samples)

    def withdraw(self, utterance: str) -> None:
        self._samples = [sample for sample in self._samples if sample.utterance != utterance]

    def forget(self, before: float) -> None:
        self._samples = [sample for sample in self._samples if sample.time >= before]

    def add(self, sample: Sample) -> list[Change]:
        """Set a new sample's voice, and return what else has changed with it."""
        self._samples = _comparable([*self._samples, sample])
        if len(self._samples) > MOST_KEPT:
            ((busiest, _),) = Counter(each.voice for each in self._samples).most_common(1)
            self._samples.remove(next(each for each in self._samples if each.voice == busiest))
        (grouping := self._grouping(self._samples)).revise()
        return self._follow(grouping)

    def guess(self, embedding: Embedding) -> Voice | None:
        """The speaker of a turn that is still going on, if that is clear. Nothing changes."""
        samples = _comparable([*self._samples, Sample("", 0, embedding)])
        return self.speaker_of(self._grouping(samples).guess())

    def usual_speaker(self, fits: Callable[[Embedding], bool]) -> Voice | None:
        """Who has said nearly all of the latest utterances whose embeddings fit."""
        fitting = (each for each in reversed(self._samples) if fits(each.embedding))
        talk_s: defaultdict[int | None, float] = defaultdict(float)
        for sample in islice(fitting, _LATEST):
            if speaker := self.speaker_of(sample.voice):
                talk_s[speaker.number] += sample.embedding.seconds
        most = max(talk_s, key=talk_s.__getitem__, default=None)
        return self.speaker_of(most) if talk_s[most] >= _USUAL * sum(talk_s.values()) else None

    def complete(self, count: int) -> list[Change]:
        """All has been said, by that many people."""
        if not self._samples:
            return []
        last, before = self._samples[-1], self._samples[-1].voice
        (grouping := self._grouping(self._samples)).complete(count)
        changes = self._follow(grouping)
        return changes + [Assigned((last.utterance,), last.voice)] * (last.voice != before)

    def _grouping(self, samples: list[Sample]) -> Grouping:
        held = {
            number: speaker.number
            for number in {each.voice or NOBODY for each in samples}
            if (speaker := self.speaker_of(number)) and speaker.held
        }
        return Grouping(samples, held, self._most)

    def _follow(self, grouping: Grouping) -> list[Change]:
        changes, network = [], self._samples[-1].embedding.network
        for steps in (self._changes_to(grouping.labels.tolist()), self._names(network)):
            for change in steps:
                self.apply(change)
                changes.append(change)
        return changes

    def apply(self, change: Change) -> None:
        """Samples and voices that it does not have are passed over."""
        match change:
            case Appeared(number):
                self._voices[number] = Voice(number, number)
            case Named(number, name, by_person, anchor):
                for each in (each for each in self._samples if each.utterance == anchor):
                    each.fixed = each.anchor = True
                if speaker := self.speaker_of(number):
                    speaker.name, speaker.named_by_person = name, by_person
                    speaker.held |= by_person
            case Merged(gone, kept, by_person):
                self._merge(gone, kept, by_person)
            case Assigned(utterances, voice, by_person):
                samples = [each for each in self._samples if each.utterance in utterances]
                for side in (voice, *(each.voice for each in samples)):
                    if speaker := self.speaker_of(side):
                        speaker.held |= by_person
                for each in samples:
                    each.voice, each.moved = voice, self._samples[-1].time
                    each.fixed, each.anchor = by_person, False
            case Deleted(number):
                self._voices = {n: v for n, v in self._voices.items() if v.speaker != number}
                self._samples = [s for s in self._samples if s.voice in (None, *self._voices)]

    def _voices_of(self, speaker: int) -> dict[int, Voice]:
        return {number: voice for number, voice in self._voices.items() if voice.speaker == speaker}

    def _merge(self, gone: int, kept: int, by_person: bool) -> None:
        if (speaker := self.speaker_of(kept)) is None:
            return
        speaker.held |= by_person
        voices = self._voices_of(gone)
        for sample in (each for each in self._samples if each.voice in voices):
            if by_person:
                sample.fixed = True
            else:
                sample.voice = kept
        for voice in voices.values():
            voice.speaker, voice.name = speaker.number, None

    def _changes_to(self, labels: list[int]) -> Iterator[Change]:
        """Each must be applied before the next is asked for."""
        numbers: dict[int, int | None] = {NOBODY: None}
        heirs: dict[int, Counter[int]] = {}
        for sample, label in zip(self._samples, labels, strict=True):
            if sample.voice is not None and label != NOBODY:
                heirs.setdefault(sample.voice, Counter())[label] += 1
        gone = {voice: heirs[voice].most_common(1)[0][0] for voice in heirs.keys() - set(labels)}
        for label in dict.fromkeys(label for label in labels if label < 0):
            numbers[label] = number = next(self._numbers)
            yield Appeared(number)
        for voice, heir in sorted(gone.items()):
            yield Merged(voice, numbers.get(heir) or heir)
        moved: dict[int | None, list[str]] = {}
        for sample, label in zip(self._samples[:-1], labels, strict=False):
            if sample.voice != (new := numbers.get(label, label)):
                moved.setdefault(new, []).append(sample.utterance)
        for new, utterances in moved.items():
            yield Assigned(tuple(utterances), new)
        self._samples[-1].voice = numbers.get(labels[-1], labels[-1])

    def _names(self, network: str) -> Iterator[Named]:
        """Each known name goes to the one speaker who sounds most like it, if any does."""
        owners = [self.speaker_of(sample.voice) for sample in self._samples]
        present = {owner.number: owner for owner in owners if owner is not None}.values()
        free = [speaker for speaker in present if not speaker.named_by_person]
        taken = {speaker.name for speaker in present if speaker.named_by_person}
        known = [
            (name, embedding)
            for name, embeddings in self.known.items()
            for embedding in embeddings
            if embedding.network == network and name not in taken
        ]
        if not (known and free):
            return
        names = list(dict.fromkeys(name for name, _ in known))
        people = _joined([embedding for _, embedding in known], [name for name, _ in known], names)
        heard = _joined([sample.embedding for sample in self._samples], owners, free)
        scores = odds(*heard.likeness(people), _SAME_ELSEWHERE)
        scores += [[_LOYALTY * (s.name == name) for name in names] for s in free]
        found = {}
        while scores.max() > 0:
            row, column = map(int, np.unravel_index(scores.argmax(), scores.shape))
            found[row], scores[row], scores[:, column] = names[column], 0, 0
        for row, speaker in enumerate(free):
            # A name that is no longer known of stays with whoever has it.
            if speaker.name != found.get(row) and (
                row in found or speaker.name in (*names, *taken)
            ):
                yield Named(speaker.number, found.get(row))


def _comparable(samples: list[Sample]) -> list[Sample]:
    """Those of the latest network."""
    return [each for each in samples if each.embedding.network == samples[-1].embedding.network]


def _joined(
    embeddings: list[Embedding], owners: Iterable[object], groups: Iterable[object]
) -> Groups:
    owners = list(owners)
    members = np.array([[owner == group for owner in owners] for group in groups], np.float32)
    return Groups.of(embeddings).joined(members)
