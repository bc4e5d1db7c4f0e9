"""Sound cards, through PortAudio."""

import asyncio
import threading
from collections import deque
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from micpick_dsp.types import Signal
from micpick_server.config.room_settings import SoundCard
from micpick_server.errors import DeviceError, InputError

UNPLUGGED_S = 3.0
_BLOCK_S = 0.02
_BACKLOG_S = 20
# Sound servers offer dozens of channels, which are all copies of the first two.
_VIRTUAL_CHANNELS = 32

_portaudio = threading.Lock()
_open_streams = 0


def sounddevice() -> Any:
    try:
        import sounddevice as module
    except OSError as error:
        raise InputError(
            f"sound cards need PortAudio ({error}); on Debian: apt install libportaudio2"
        ) from error
    return module


@dataclass(frozen=True)
class Input:
    index: int
    name: str
    channels: int
    rate: int


def list_inputs() -> list[Input]:
    """PortAudio's list is renewed only while no stream is open, as a rescan closes them all."""
    module = sounddevice()
    with _portaudio:
        if not _open_streams:
            module._terminate()
            module._initialize()
        return [
            Input(
                index,
                device["name"],
                device["max_input_channels"],
                int(device["default_samplerate"]),
            )
            for index, device in enumerate(module.query_devices())
            if device["max_input_channels"]
        ]


def find_input(wanted: str, inputs: list[Input]) -> Input:
    """By index if `wanted` is all digits; else by the whole name, or a part that only one has."""
    if wanted.isdecimal():
        matches = [each for each in inputs if each.index == int(wanted)]
    else:
        matches = [each for each in inputs if each.name.lower() == wanted.lower()] or [
            each for each in inputs if wanted.lower() in each.name.lower()
        ]
    listing = ", ".join(f"{each.index} ({each.name})" for each in matches or inputs) or "none"
    if len(matches) > 1:
        raise InputError(f"the device {wanted!r} could be any of {listing}; give more of its name")
    if not matches:
        raise DeviceError(f"there is no input device {wanted!r}; the inputs are: {listing}")
    return matches[0]


class Capture:
    """An open input at its own rate. The callback only copies into a bounded buffer."""

    def __init__(self, card: SoundCard) -> None:
        global _open_streams
        self.input = find_input(card.device, list_inputs())
        offered = self.input.channels
        self.channels = card.channels or (
            1 if offered >= _VIRTUAL_CHANNELS and "hw:" not in self.input.name else offered
        )
        self.rate = card.rate or self.input.rate
        self._blocks: deque[Signal] = deque()
        self._lost = self._lost_seen = 0
        module = sounddevice()
        with _portaudio:
            try:
                self._stream = module.InputStream(
                    device=self.input.index,
                    channels=self.channels,
                    samplerate=self.rate,
                    blocksize=int(self.rate * _BLOCK_S),
                    dtype="float32",
                    callback=self._copy,
                )
                self._stream.start()
            except module.PortAudioError as error:
                raise DeviceError(f"cannot open {self.input.name}: {error}") from error
            _open_streams += 1
        self._open = True

    def _copy(self, block: Signal, frames: int, time: Any, status: Any) -> None:
        if len(self._blocks) >= _BACKLOG_S / _BLOCK_S:
            self._lost += 1
            return
        self._lost += bool(status.input_overflow)
        self._blocks.append(block.copy())

    def read(self) -> tuple[Signal, float]:
        """(channels, samples) since the last call, and the seconds lost meanwhile."""
        blocks = [self._blocks.popleft() for _ in range(len(self._blocks))]
        lost = self._lost - self._lost_seen
        self._lost_seen += lost
        audio = np.concatenate(blocks) if blocks else np.zeros((0, self.channels), np.float32)
        return audio.T, lost * _BLOCK_S

    async def pieces(self) -> AsyncIterator[tuple[Signal, float]]:
        """What `read` gives, as it comes. Raises DeviceError once the device has gone quiet."""
        quiet_s = 0.0
        while quiet_s < UNPLUGGED_S:
            await asyncio.sleep(_BLOCK_S)
            quiet_s += _BLOCK_S
            if self._blocks:
                quiet_s = 0
                yield self.read()
        raise DeviceError(f"{self.input.name} has stopped delivering audio")

    def close(self) -> None:
        """May block if the device was unplugged; safe to repeat."""
        global _open_streams
        if self._open:
            self._open = False
            self._stream.abort(ignore_errors=True)
            self._stream.close(ignore_errors=True)
            with _portaudio:
                _open_streams -= 1
