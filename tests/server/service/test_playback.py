"""Through real PortAudio and ALSA, with a null sink of a private PulseAudio as the output."""

import asyncio
import logging
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import soundfile

from micpick_server.errors import DeviceError
from micpick_server.service import playback
from micpick_server.service.output_streams import OutputStreams
from programs import PATIENCE_S, receive, until

HZ = 10_000  # which only a stream with the card's whole band has


@contextmanager
def running(process):
    with process:
        try:
            yield process
        finally:
            process.kill()


def await_tone(sound):
    """One clean twentieth of a second is enough, since a busy machine has dropouts."""
    options = "--device=desk.monitor", "--channels=1", "--rate=48000", "--latency-msec=50"
    with running(sound.start("parec", "--format=float32le", *options)) as recorder:

        def heard():
            audio = np.frombuffer(recorder.stdout.buffer.read(4 * 4800), np.float32)[:2400]
            power = np.abs(np.fft.rfft(audio * np.hanning(2400))) ** 2
            return (
                audio.std() > 0.01 and power[HZ // 20 - 5 : HZ // 20 + 6].sum() > 0.99 * power.sum()
            )

        until(heard)


def players(parent):
    found = []
    for child in parent.children():
        with suppress(psutil.NoSuchProcess):
            found += [child] * (playback.player.__name__ in child.cmdline())
    return found


def test_a_card_plays_the_room_and_is_found_again_while_a_microphone_is_open(sound, launch):
    tone = sound.folder / "tone.wav"
    second_s = 0.1 * np.sin(2 * np.pi * HZ * np.arange(48_000) / 48_000, dtype=np.float32)
    soundfile.write(tone, np.tile(second_s, 2 * PATIENCE_S), 48_000)
    room = {"devices": [{"device": "wall", "rate": 48_000}]}
    with sound.removable("cable", "desk") as cable:
        config = {"rooms": {"default": room}}
        server = launch("--output-device", "cabl", config=config, env=sound.env)
        with (
            server.socket("default", "events") as events,
            running(sound.start("paplay", "--device=wall", tone)),
        ):
            await_tone(cable)
            cable.stop()
            notice = receive(events, "notice", code="device-failed")
            assert "The output device is silent" in notice["message"]
            server.logged("no output device 'cabl'")
            heard_s = server.metric("audio_seconds_total", room="default")
            until(lambda: server.metric("audio_seconds_total", room="default") > heard_s)
            cable.run()
            await_tone(cable)
        (player,) = until(lambda: players(server))
        assert server.stop() == 0
        assert not player.is_running()


@pytest.fixture
async def host(sound, monkeypatch):
    """What playback needs of a room."""
    for name, value in sound.env.items():
        monkeypatch.setenv(name, value)
    tasks, notices = [], asyncio.Queue()
    yield SimpleNamespace(
        name="r",
        log=logging.getLogger("r"),
        output=OutputStreams(1000),
        spawn=lambda work: tasks.append(asyncio.create_task(work)),
        notify=lambda code, message: notices.put_nowait(message),
        notices=notices,
    )
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
    assert players(psutil.Process()) == []


async def test_a_name_that_is_unknown_or_ambiguous_lists_the_outputs(host):
    with pytest.raises(DeviceError, match=r"no output device 'x'; the outputs are: .*\(to_w\)"):
        await playback.start_playback(host, "x")
    with pytest.raises(DeviceError, match=r"any of \d+ \(to_d\), \d+ \(to_w\); give more"):
        await playback.start_playback(host, "to_")


async def test_a_start_does_not_wait_for_good_when_playing_breaks_down(host):
    host.log = None
    with pytest.raises(DeviceError, match="closed before the card was open"):
        await playback.start_playback(host, "to_d")


async def test_a_player_that_stands_still_is_reported_and_replaced(host, monkeypatch):
    await playback.start_playback(host, "to_d")
    (first,) = players(psutil.Process())
    first.suspend()
    for name in ("_STUCK_S", "_LAST_SOUND_S", "RETRY_S"):
        monkeypatch.setattr(playback, name, 0.1)
    host.output.send(SimpleNamespace(rate=48_000, audio=np.zeros(10 * 48_000, np.float32)))
    assert "stood still" in await asyncio.wait_for(host.notices.get(), PATIENCE_S)
    await asyncio.to_thread(until, lambda: set(players(psutil.Process())) - {first})
    assert not first.is_running()
