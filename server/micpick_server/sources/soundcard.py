"""Sound cards, through PortAudio."""

import asyncio
import re
import sys
import threading
from collections import Counter, deque
from collections.abc import AsyncIterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from micpick_dsp.types import Signal
from micpick_server.config.room_settings import SoundCard
from micpick_server.errors import DeviceError, InputError

UNPLUGGED_S = 3.0
_BLOCK_S = 0.02
_BACKLOG_S = 20
# Sound servers and ALSA's plug devices offer dozens of channels, which are copies or silence.
_VIRTUAL_CHANNELS = 32
_CARD_NUMBER = re.compile(r" \((plug)?hw:\d+,|(?<=\()\d+- ")  # as ALSA and Windows add it
_DEFAULT = "default"

_portaudio = threading.Lock()
_in_use: list["Input"] = []


def sounddevice() -> Any:
    try:
        import sounddevice as module
    except OSError as error:
        raise InputError(
            f"sound cards need PortAudio ({error}); on Debian: apt install libportaudio2"
        ) from error
    except Exception as error:  # the import starts PortAudio, and has its own class of error
        raise DeviceError(f"PortAudio cannot start: {error}") from error
    return module


@dataclass(frozen=True)
class Input:
    """`host` is its host API. Windows lists a microphone once for each; `rank` 0 is preferred."""

    index: int
    name: str
    channels: int
    rate: int
    host: str = ""
    rank: int = 0
    default: bool = False

    @property
    def identity(self) -> tuple[str, str]:
        """What stays the same when it is plugged in again."""
        return _CARD_NUMBER.sub("", self.name), self.host


def list_inputs() -> list[Input]:
    """PortAudio's list is renewed only while no stream is open, as a rescan closes them all."""
    module = sounddevice()
    with _portaudio:
        try:
            if not _in_use:
                with suppress(module.PortAudioError):  # the last start may have failed
                    module._terminate()
                module._initialize()
            hosts, preferred = module.query_hostapis(), module.default.hostapi
            return [
                Input(
                    index,
                    device["name"],
                    device["max_input_channels"],
                    int(device["default_samplerate"]),
                    (host := hosts[device["hostapi"]])["name"],
                    (device["hostapi"] - preferred) % len(hosts),
                    index == host["default_input_device"],
                )
                for index, device in enumerate(module.query_devices())
                if device["max_input_channels"]
            ]
        except module.PortAudioError as error:
            raise DeviceError(f"cannot list the sound cards: {error}") from error


def find_input(wanted: str, inputs: list[Input]) -> Input:
    """By index if `wanted` is all digits; else by the whole name, or a part that only one has."""
    name = wanted.lower()
    if wanted.isdecimal():
        matches = [each for each in inputs if each.index == int(wanted)]
    else:
        matches = (
            [each for each in inputs if each.name.lower() == name]
            or [each for each in inputs if each.default and name == _DEFAULT]
            or [each for each in inputs if name in each.name.lower()]
        )
    # One host API decides. It is the one with the most matches, since MME cuts names short.
    counts = Counter(each.rank for each in matches)
    best = min(counts, key=lambda rank: (-counts[rank], rank), default=None)
    matches = [each for each in matches if each.rank == best]
    listing = ", ".join(f"{each.index} ({each.name})" for each in matches or inputs) or "none"
    if len(matches) > 1:
        raise InputError(f"the device {wanted!r} could be any of {listing}; give more of its name")
    if not matches:
        busy = ". ALSA leaves out a card that another program has open" * (sys.platform == "linux")
        raise DeviceError(f"there is no input device {wanted!r}; the inputs are: {listing}{busy}")
    return matches[0]


def find_again(known: Input, inputs: list[Input]) -> Input:
    """Its index may be another microphone's by now. Of twins, it is one that is not in use."""
    same = [each for each in inputs if each.identity == known.identity and each not in _in_use]
    if not same:
        raise DeviceError(f"{known.name} is not there")
    return min(same, key=lambda each: (each.name != known.name, each.index != known.index))


class Capture:
    """An open input at its own rate. The callback only copies into a bounded buffer."""

    def __init__(self, card: SoundCard, known: Input | None = None) -> None:
        """`known` is what the card's index stood for at first."""
        inputs = list_inputs()
        self.input = find_again(known, inputs) if known else find_input(card.device, inputs)
        offered = self.input.channels
        self.channels = card.channels or (
            1 if offered >= _VIRTUAL_CHANNELS and self._may_be_virtual() else offered
        )
        self.rate = card.rate or self.input.rate
        self._blocks: deque[Signal] = deque()
        self._lost = self._lost_seen = 0
        module = sounddevice()
        with _portaudio, ExitStack() as undo:
            try:
                self._stream = module.InputStream(
                    device=self.input.index,
                    channels=self.channels,
                    samplerate=self.rate,
                    blocksize=int(self.rate * _BLOCK_S),
                    dtype="float32",
                    callback=self._copy,
                )
                undo.callback(self._stream.close, ignore_errors=True)
                self._stream.start()
            except module.PortAudioError as error:
                raise DeviceError(f"cannot open {self.input.name}: {error}") from error
            undo.pop_all()
            _in_use.append(self.input)
        self._open = True

    def _may_be_virtual(self) -> bool:
        return self.input.host == "ALSA" and "(hw:" not in self.input.name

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
        if self._open:
            self._open = False
            self._stream.abort(ignore_errors=True)
            self._stream.close(ignore_errors=True)
            with _portaudio:
                _in_use.remove(self.input)
