import gc
import weakref

from made_up import embedding
from micpick_client.schemas import Utterance
from micpick_server.speakers import diarizer, recording


def test_a_long_recording_keeps_its_first_speakers_but_not_their_embeddings(monkeypatch):
    for module in (diarizer, recording):
        monkeypatch.setattr(module, "MOST_KEPT", 10)
    speakers, lines, embeddings = recording.RecordedSpeakers(10, {}), [], []
    for n in range(60):
        lines.append(Utterance(id=f"u{n}", start=10 * n, end=10 * n + 4, channel="1"))
        speakers.add(lines[-1], heard := embedding(1 + n % 3, at=10.0 * n, seed=n))
        embeddings.append(weakref.ref(heard))
    gc.collect()
    assert [speakers.labelled(line).speaker for line in lines] == ["S1", "S2", "S3"] * 20
    assert sum(each() is not None for each in embeddings) <= 21
