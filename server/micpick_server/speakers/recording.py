"""The speakers of a recording, who are settled only once all of it is heard."""

from collections.abc import Callable, Sequence
from itertools import count

from micpick_client.schemas import Utterance
from micpick_models.hearing import Learner
from micpick_server.speakers.adaptation import Adaptation
from micpick_server.speakers.changes import speaker_id
from micpick_server.speakers.diarizer import Diarizer
from micpick_server.speakers.embeddings import Embedding, Known, Sample
from micpick_server.speakers.parts import by_voice


class RecordedSpeakers:
    def __init__(self, most: int, known: Known, learner: Callable[[], Learner] | None) -> None:
        self.adaptation = Adaptation(learner)
        self._diarizer = Diarizer(count(1), most, known)
        self._samples: dict[str, Sample] = {}
        self._ids: dict[int, str] = {}

    def add(
        self, turn: Utterance, embeddings: Sequence[Embedding], lesson: bytes | None
    ) -> list[Utterance]:
        """Returns the turn's utterances, as yet unlabelled: one for each voice in it."""
        for utterance, embedding in (parts := by_voice(turn, embeddings)):
            if embedding is not None:
                sample = self._samples[utterance.id] = Sample(
                    utterance.id, utterance.start, embedding
                )
                self._diarizer.add(sample)
                self.adaptation.learn(sample.voice, lesson)
        return [utterance for utterance, _ in parts]

    def labelled(self, utterance: Utterance) -> Utterance:
        """Ids count up in the order in which speakers are first asked for, with no gaps."""
        sample = self._samples.get(utterance.id)
        if sample is None or (speaker := self._diarizer.speaker_of(sample.voice)) is None:
            return utterance
        label = self._ids.setdefault(speaker.number, speaker_id(len(self._ids) + 1))
        return utterance.model_copy(update={"speaker": label, "speaker_name": speaker.name})
