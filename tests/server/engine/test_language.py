import numpy as np
import pytest
import soundfile
from pydantic import ValidationError

from micpick_client.schemas import Utterance
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.language import LanguageWatch
from micpick_server.engine.plan import plan
from micpick_server.jobs.job import Result
from programs import micpick, receive
from support import FRENCH, excerpts, play, scene, synthetic

REMOTE = {"url": "http://127.0.0.1:1/v1", "language": "fr"}


def warnings(turns):
    """After which of some turns of 4 s, each English (e), foreign (f) or unclear (?)."""
    watch, utterance = LanguageWatch(RoomSettings()), Utterance.model_construct(start=0, end=4)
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
    [({"remote": REMOTE}, None), ({"whisper_model": "tiny", "language": "pt-BR"}, "whisper")],
)
def test_the_parts_that_know_only_english_step_aside(settings, recognizer):
    (excerpt,) = excerpts(play(scene(1)))
    spec = plan(excerpt, RoomSettings(**settings)).spec
    assert (spec.measures, spec.recognizer, spec.options.english) == ((), recognizer, False)


def test_a_language_that_no_recognizer_knows_is_refused():
    with pytest.raises(ValidationError, match=r"micpick\[whisper\]"):
        RoomSettings(language="fr")
