"""Through real PortAudio and ALSA, with null sinks of a private PulseAudio as the microphones."""

import sys

import pytest

from micpick_server.errors import DeviceError, InputError
from micpick_server.sources.soundcard import Card, find_input
from programs import Program, micpick, receive, until
from support import TEXTS, assert_heard


def test_a_device_is_found_by_index_or_name_and_never_by_guess():
    inputs = [
        Card(0, "USB 1 Audio", 1, 48_000),
        Card(1, "USB 2 Audio", 2, 44_100),
        Card(4, "usb", 1, 8000),
    ]
    assert [find_input(wanted, inputs).index for wanted in ("1", "2 audio", "USB")] == [1, 1, 4]
    with pytest.raises(InputError, match=r"0 \(USB 1 Audio\), 1 \(USB 2 Audio\)"):
        find_input("Audio", inputs)
    with pytest.raises(DeviceError, match="no input device '2'"):
        find_input("2", inputs)


def test_devices_shows_which_input_hears_something(sound):
    noise = sound.start("pacat", "--device=desk", "/dev/urandom")
    inputs, outputs = micpick("devices", "--seconds", 0.3, env=sound.env).stdout.split("Output")
    rows = {line.split()[1]: line for line in inputs.splitlines() if len(line.split()) > 1}
    noise.kill()
    noise.communicate()
    assert "dB #" in rows["desk"]
    assert "silent" in rows["wall"]
    assert "to_w" in outputs


def test_cards_at_their_own_rates_and_one_that_fails_and_returns(sound, launch):
    cards = [{"device": "desk", "rate": 48_000}, {"device": "usb", "rate": 22_050}]
    with sound.removable("usb", "desk.monitor") as second:
        server = launch(config={"rooms": {"r": {"devices": cards}}}, env=sound.env)
        with server.socket("r", "events") as events:
            until(lambda: server.health("r").keys() == {"desk", "usb"})
            second.stop()
            assert "usb" in receive(events, "notice", code="device-failed")["message"]
            assert server.health("r")["usb"] == "offline"
            sound.speak("desk").communicate()
            assert receive(events, "utterance")["channel"] == "desk"
            second.run()
            until(lambda: server.health("r")["usb"] != "offline")
            second.speak("desk").communicate()
            assert receive(events, "utterance")["channel"] == "usb"
        assert_heard(server.utterances("r"), TEXTS[1:2] * 2)
        assert server.stop() == 0


def test_micpick_stream_sends_a_microphone_and_outlasts_a_restart(sound, launch):
    server = launch()
    sender = launch(
        ["stream", "--device", "wall", "--name", "far", "--url", server.url],
        kind=Program,
        env=sound.env,
    )
    sender.logged("Sending")
    server.stop()
    server.start()
    until(lambda: server.health("default").get("far"))
    sound.speak("wall").communicate()
    assert_heard(until(lambda: server.utterances("default")), TEXTS[1:2])
    assert sender.stop() == 0


def test_a_reader_that_falls_behind_loses_counted_audio_and_no_memory(sound):
    code = """
import time
from micpick_server.config.room_settings import SoundCard
from micpick_server.sources import soundcard
soundcard._BACKLOG_S = 0.2
capture = soundcard.Capture(SoundCard(device="desk"))
while capture._lost < 5:
    time.sleep(0.1)
audio, lost_s = capture.read()
capture.close()
print(audio.shape[1] / capture.rate, lost_s)
"""
    kept_s, lost_s = map(
        float, sound.start(sys.executable, "-c", code).communicate(timeout=60)[0].split()
    )
    assert kept_s <= 0.2
    assert lost_s >= 0.1


def test_calibrate_plays_and_records_a_sweep(sound):
    done = micpick(
        "calibrate",
        "--device",
        "desk",
        "--device",
        "wall",
        "--speaker",
        "to_d",
        "--seconds",
        1,
        env=sound.env,
    )
    _, desk, wall = done.stdout.splitlines()
    assert float(desk.split()[-2]) > 5  # a wire has hardly any reverberation
    assert "did not hear" in wall
