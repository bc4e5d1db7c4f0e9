"""The speakers of a recording, who are settled only once all of it is heard."""

from itertools import count

from micpick_client.schemas import Utterance
from micpick_server.speakers.changes import speaker_id
from micpick_server.speakers.diarizer import Diarizer
from micpick_server.speakers.embeddings import MOST_KEPT, Embedding, Known, Sample


class RecordedSpeakers:
    def __init__(self, most: int, known: Known) -> None:
        self._diarizer = Diarizer(count(1), most, known)
        self._samples: dict[str, Sample] = {}
        self._settled: dict[str, int | None] = {}  # voices, once their samples are of no more use
        self._ids: dict[int, str] = {}

    def add(self, utterance: Utterance, embedding: Embedding) -> int | None:
        """Returns its voice, as far as that is known now."""
        sample = self._samples[utterance.id] = Sample(utterance.id, utterance.start, embedding)
        self._diarizer.add(sample)
        if len(self._samples) > 2 * MOST_KEPT:
            for name in self._samples.keys() - self._diarizer.utterances:
                self._settled[name] = self._samples.pop(name).voice
        return sample.voice

    def complete(self, count: int) -> None:
        self._diarizer.complete(count)

    def labelled(self, utterance: Utterance) -> Utterance:
        """Ids count up in the order in which speakers are first asked for, with no gaps."""
        sample = self._samples.get(utterance.id)
        voice = sample.voice if sample else self._settled.get(utterance.id)
        if (speaker := self._diarizer.speaker_of(voice)) is None:
            return utterance
        label = self._ids.setdefault(speaker.number, speaker_id(len(self._ids) + 1))
        return utterance.model_copy(update={"speaker": label, "speaker_name": speaker.name})
