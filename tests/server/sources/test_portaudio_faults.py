"""Faults that the sound server of the other tests cannot have, from a stand-in for sounddevice."""

import asyncio
import sys
from types import SimpleNamespace

import pytest

from micpick_server.config.room_settings import SoundCard
from micpick_server.errors import DeviceError, InputError
from micpick_server.service import feeders
from micpick_server.sources import soundcard
from micpick_server.sources.soundcard import Capture, find_input, list_inputs


class PortAudioError(Exception):
    pass


class PortAudio:
    PortAudioError = PortAudioError

    def __init__(self):
        self.hosts, self.devices, self.failing, self.open = ["ALSA"], [], set(), []
        self.default, self.started = SimpleNamespace(hostapi=0), True

    def _check(self, call):
        if call in self.failing:
            raise PortAudioError(f"{call} failed")

    def _terminate(self):
        if not self.started:
            raise PortAudioError("not initialized")
        self.started = False

    def _initialize(self):
        self._check("initialize")
        self.started = True

    def query_hostapis(self):
        return [{"name": name, "default_input_device": 0} for name in self.hosts]

    def query_devices(self):
        self._check("query")
        keys = ("name", "hostapi", "max_input_channels", "default_samplerate")
        return [dict(zip(keys, (*device, 48_000), strict=True)) for device in self.devices]

    def InputStream(self, device, **_):
        self.open.append(name := self.devices[device][0])
        return SimpleNamespace(
            start=lambda: self._check("start"),
            abort=lambda **_: None,
            close=lambda **_: self.open.remove(name),
        )


@pytest.fixture
def portaudio(monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", fake := PortAudio())
    monkeypatch.setattr(soundcard, "_in_use", [])
    fake.devices = [("Desk: USB Audio (hw:1,0)", 0, 1), ("Webcam: USB Audio (hw:2,0)", 0, 2)]
    return fake


@pytest.mark.parametrize("call", ["initialize", "query", "start"])
def test_a_failure_is_a_device_error_that_leaves_nothing_open_and_can_pass(call, portaudio):
    portaudio.failing = {call}
    with pytest.raises(DeviceError, match=f"{call} failed"):
        Capture(SoundCard(device="Desk"))
    assert portaudio.open == []
    portaudio.failing = set()
    assert Capture(SoundCard(device="Desk")).channels == 1


async def test_a_card_given_by_index_is_the_same_card_after_a_replug(portaudio, monkeypatch):
    monkeypatch.setattr(feeders, "RETRY_S", 0)
    opened, (_, webcam) = asyncio.Queue(), portaudio.devices
    plugged = iter(
        [[webcam], [("Webcam: USB Audio (hw:1,0)", 0, 2), ("Desk: USB Audio (hw:3,0)", 0, 1)]]
    )

    async def relay(room, source, name):
        opened.put_nowait((source.input.name, name))
        raise DeviceError("unplugged")

    def notify(code, message):
        portaudio.devices = next(plugged, portaudio.devices)

    monkeypatch.setattr(feeders, "_relay", relay)
    room = SimpleNamespace(notify=notify)
    task = asyncio.create_task(feeders._capture(room, SoundCard(device="0"), None))
    first, second = [await asyncio.wait_for(opened.get(), 30) for _ in range(2)]
    task.cancel()
    assert second == ("Desk: USB Audio (hw:3,0)", first[1])


def test_on_windows_one_host_api_decides(portaudio):
    portaudio.hosts = ["MME", "Windows DirectSound", "Windows WASAPI"]
    names = ["Microphone (Jabra)", "Microphone Array (Realtek(R) Audio)"]
    portaudio.devices = [(n[: 99 if host else 31], host, 2) for host in range(3) for n in names]
    found = [find_input(wanted, list_inputs()).index for wanted in ("jabra", names[1], "default")]
    assert found == [0, 3, 0]
    with pytest.raises(InputError, match=r"any of 0 \(Microphone \(Jabra\)\), 1 [^,]*; give"):
        find_input("micro", list_inputs())


@pytest.mark.parametrize(
    ("name", "channels"), [("sysdefault", 1), ("USB (plughw:1,0)", 1), ("Desk (hw:1,0)", 128)]
)
def test_only_hardware_has_the_many_channels_that_it_offers(name, channels, portaudio):
    portaudio.devices = [(name, 0, 128)]
    assert Capture(SoundCard(device=name)).channels == channels
