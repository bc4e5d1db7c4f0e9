import numpy as np
import pytest
import soundfile

from micpick_client.schemas import Utterance
from micpick_server.config.policy import Policy, checked_room
from micpick_server.jobs.job import Result
from micpick_server.transcription.language import LanguageWatch
from programs import micpick, receive
from support import FRENCH, excerpts, job_of, play, scene, synthetic

REMOTE = {"url": "http://127.0.0.1:1/v1", "language": "fr"}


def warnings(turns):
    """After which of some turns of 4 s, each English (e), foreign (f) or unclear (?)."""
    watch, utterance = (
        LanguageWatch(Policy(checked_room())),
        Utterance.model_construct(start=0, end=4),
    )
    results = [Result(utterance=utterance, english={"e": True, "f": False}.get(t)) for t in turns]
    return [number for number, result in enumerate(results) if watch.hear(result)]


@pytest.mark.parametrize(
    ("turns", "expected"),
    [("fffff", [1]), ("f??f", [3]), ("efefefef", []), ("f???", []), ("ffeeeeeefffff", [1, 12])],
)
def test_a_garbled_turn_gives_no_warning_and_a_language_gives_one(turns, expected):
    assert warnings(turns) == expected


def test_another_language_is_noticed_in_a_file_and_live(server, room, tmp_path, scene_file):
    soundfile.write(path := tmp_path / "french.wav", speech := synthetic(FRENCH, "fr"), 16_000)
    warning = micpick("transcribe", path).stderr
    assert "does not sound like English" in warning and "micpick[whisper]" in warning
    assert "English" not in micpick("transcribe", scene_file).stderr
    with server.socket(room, "events") as events:
        server.send(room, np.tile(speech, 2)[None])
        assert "micpick[whisper]" in receive(events, "notice", code="not-english")["message"]


@pytest.mark.parametrize(
    ("settings", "recognizer"),
    [({"remote": REMOTE}, None), ({"whisper_model": "tiny", "language": "pt-BR"}, "tiny")],
)
def test_the_parts_that_know_only_english_step_aside(settings, recognizer):
    (excerpt,) = excerpts(play(scene(1)))
    spec = job_of(excerpt, **settings).spec
    assert (spec.selection.measures, spec.recognition.model) == ((), recognizer)
    assert spec.recognition.language != "en"


def test_a_language_that_no_recognizer_knows_is_refused():
    with pytest.raises(ValueError, match=r"micpick\[whisper\]"):
        checked_room(language="fr")
