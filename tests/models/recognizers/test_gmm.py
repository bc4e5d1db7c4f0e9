import json
import re
import subprocess
import sys

import numpy as np
import pytest

from micpick_dsp.pcm import to_s16le
from micpick_models.measures import DECODER_MEASURES
from micpick_server.config.load import load_settings
from micpick_server.config.policy import Policy, checked_room
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.layout import Layout
from micpick_server.errors import InputError
from pacing import send_with_idle_workers
from programs import micpick, receive
from support import PHRASES, TEXTS, assert_heard, dry, scene, transcribe, wer

ROOM = {"recognizer": "gmm", "grammar": list(PHRASES)}


def configured(folder, **settings):
    (folder / "room.yaml").write_text(json.dumps({"defaults": ROOM | settings}))
    return "--config", folder / "room.yaml"


@pytest.mark.parametrize(
    ("enhance", "applied"),
    [("auto", ["sla2"]), ("none", []), ("wpe+sla1", ["wpe", "sla1"])],
)
def test_sla_is_on_by_default_and_other_stages_come_first(enhance, applied, recognizer, rng):
    noisy = rng.normal(scene(), 0.15 * scene().std())
    heard = transcribe(noisy, recognizer, **ROOM, enhance=enhance)
    assert_heard(heard)
    assert [(u["channel"], u["applied"]) for u in heard] == [(name, applied) for name in "123"]


@pytest.mark.parametrize("measure", DECODER_MEASURES)
def test_each_decoder_measure_prefers_the_clean_microphone(measure, recognizer, rng):
    speech = np.pad(dry(2), 8000)
    audio = speech + rng.normal(0, [[0.04], [0.0005]], (2, len(speech)))
    room = ROOM | {"grammar_any_order": True, "selector": measure, "enhance": "none"}
    (heard,) = transcribe(audio, recognizer, **room)
    assert heard["channel"] == "2"
    assert len({rank["measures"][measure] for rank in heard["ranking"]}) == 2


def test_files_need_a_grammar_and_then_load_no_network(scene_file, tmp_path):
    refused = micpick("transcribe", scene_file, "--recognizer", "gmm", ok=False)
    assert "only the phrases of a `grammar`" in refused.stderr
    (tmp_path / "empty").mkdir()
    nowhere = {"MICPICK_MOONSHINE_DIR": str(tmp_path / "empty")}
    done = micpick("transcribe", scene_file, *configured(tmp_path), "--format", "json", env=nowhere)
    assert_heard(json.loads(done.stdout)["utterances"])


def test_a_calibration_without_bands_still_drives_remos(scene_file, tmp_path):
    response = {"t60_s": 0.4, "direct_to_reverberant_db": 3, "late_energy_ratio": 0.05}
    (tmp_path / "door.json").write_text(json.dumps({"channels": {"1": response, "2": response}}))
    options = configured(tmp_path, places={"door": "door.json"})
    heard = json.loads(micpick("transcribe", scene_file, *options, "--format", "json").stdout)
    assert_heard(heard["utterances"])
    assert ["remos-ff" in u["applied"] for u in heard["utterances"]] == [True, True, False]


def test_channels_that_a_calibration_does_not_name_get_its_mean(tmp_path):
    channels = {
        name: {"t60_s": t60_s, "direct_to_reverberant_db": 3, "late_energy_ratio": 0.05}
        for name, t60_s in (("1", 0.4), ("2", 0.6))
    }
    (tmp_path / "door.json").write_text(json.dumps({"channels": channels}))
    layout = Layout(RoomSettings(places={"door": tmp_path / "door.json"}))
    assert layout.geometry(["take"]).decays["take"].t60_s[0] == pytest.approx(0.5)


def test_live_with_partials_a_speakers_transform_and_the_vosk_protocol(launch):
    server = launch(config={"defaults": ROOM, "rooms": {"own": {"enhance": "fmllr"}}})
    with server.socket("plain", "events") as events, server.socket("plain", "audio") as sender:
        send_with_idle_workers(server, sender, dry()[None, :48_000])
        assert PHRASES[2].startswith(receive(events, "partial")["text"][:6])
    for turn in range(3):
        heard = server.send("own", np.pad(dry(turn), 12_000)[None])
    assert_heard(heard)
    assert [u["applied"] for u in heard] == [[], ["fmllr"], ["fmllr"]]
    with server.socket(None, "vosk") as connection:
        config = {"sample_rate": 16_000, "phrase_list": [PHRASES[2], "winter of despair"]}
        connection.send(json.dumps({"config": config}))
        connection.send(to_s16le(dry()[None]))
        connection.send('{"eof": 1}')
        texts = [json.loads(reply).get("text", "") for reply in connection]
    assert wer(TEXTS[1], "".join(texts)) < 0.1


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"enhance": "remos"}, "needs `--recognizer gmm`"),
        (ROOM | {"enhance": "remos"}, "needs `places`"),
        (ROOM | {"enhance": "fusion"}, "within the neural networks"),
        (ROOM | {"enhance": "fmllr", "speakers": False}, "can adapt to nobody"),
    ],
)
def test_a_method_that_cannot_work_is_refused(settings, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        Policy(checked_room(**settings)).check_runs()


def test_the_choices_name_each_method_once():
    with pytest.raises(ValueError, match="choose from") as refusal:
        checked_room(enhance="sla4")
    assert str(refusal.value).count("vts") == 1


def test_a_flag_need_suit_only_the_room_that_is_used(scene_file, tmp_path):
    (tmp_path / "rooms.yaml").write_text(json.dumps({"rooms": {"lights": ROOM, "board": {}}}))
    command = "transcribe", scene_file, "--config", tmp_path / "rooms.yaml", "--enhance", "fmllr"
    assert PHRASES[2] in micpick(*command, "--room", "lights").stdout
    assert "needs `--recognizer gmm`" in micpick(*command, "--room", "board", ok=False).stderr


def test_its_defaults_stay_with_the_rooms_that_use_it(tmp_path):
    config = {"defaults": ROOM, "rooms": {"board": {"recognizer": "two-pass"}, "lights": {}}}
    (tmp_path / "rooms.yaml").write_text(json.dumps(config))
    rooms = load_settings(tmp_path / "rooms.yaml").rooms.values()
    assert [(room.selector, room.speakers) for room in rooms] == [("auto", True), ("ev", False)]


def test_other_recognizers_do_not_load_it(scene_file):
    command = sys.executable, "-X", "importtime", "-m", "micpick_server", "transcribe", scene_file
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "micpick_models.decoding" in imported
    assert "micpick_models.gaussian" not in imported
