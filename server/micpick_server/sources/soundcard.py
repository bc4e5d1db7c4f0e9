"""Sound cards, through PortAudio."""

import asyncio
import re
import sys
import threading
from collections import Counter, deque
from collections.abc import AsyncIterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from micpick_dsp.types import Signal
from micpick_server.errors import DeviceError, InputError

if TYPE_CHECKING:  # slow to import, and the player has no use for it
    from micpick_server.config.room_settings import SoundCard

UNPLUGGED_S = 3.0  # without a block. Less takes a stall for a loss; more delays the reopening
RETRY_S = 2.0  # between tries to open a card: soon after it is plugged in, at little cost
_BLOCK_S = 0.02  # longer adds delay, and shorter wakes Python more often
_BACKLOG_S = 20  # kept while nobody reads: outlasts a stall, and bounds the memory
# Sound servers and ALSA's plug devices offer dozens of channels, which are copies or silence.
_VIRTUAL_CHANNELS = 32
_CARD_NUMBER = re.compile(r" \((plug)?hw:\d+,|(?<=\()\d+- ")  # as ALSA and Windows add it
_DEFAULT = "default"

_portaudio = threading.Lock()
_in_use: list["Card"] = []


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
class Card:
    """An input or an output. Windows lists it once for each `host` API; `rank` 0 is preferred."""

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


def list_inputs() -> list[Card]:
    return _list("input")


def list_outputs() -> list[Card]:
    return _list("output")


def find_input(wanted: str, inputs: list[Card]) -> Card:
    return _find(wanted, inputs, "input")


def find_output(wanted: str, outputs: list[Card]) -> Card:
    return _find(wanted, outputs, "output")


def _list(kind: str) -> list[Card]:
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
                Card(
                    index,
                    device["name"],
                    device[f"max_{kind}_channels"],
                    int(device["default_samplerate"]),
                    (host := hosts[device["hostapi"]])["name"],
                    (device["hostapi"] - preferred) % len(hosts),
                    index == host[f"default_{kind}_device"],
                )
                for index, device in enumerate(module.query_devices())
                if device[f"max_{kind}_channels"]
            ]
        except module.PortAudioError as error:
            raise DeviceError(f"cannot list the sound cards: {error}") from error


def _find(wanted: str, cards: list[Card], kind: str) -> Card:
    """By index if `wanted` is all digits; else by the whole name, or a part that only one has."""
    name = wanted.lower()
    if wanted.isdecimal():
        matches = [each for each in cards if each.index == int(wanted)]
    else:
        matches = (
            [each for each in cards if each.name.lower() == name]
            or [each for each in cards if each.default and name == _DEFAULT]
            or [each for each in cards if name in each.name.lower()]
        )
    # One host API decides. It is the one with the most matches, since MME cuts names short.
    counts = Counter(each.rank for each in matches)
    best = min(counts, key=lambda rank: (-counts[rank], rank), default=None)
    matches = [each for each in matches if each.rank == best]
    listing = ", ".join(f"{each.index} ({each.name})" for each in matches or cards) or "none"
    if len(matches) > 1:
        raise InputError(f"the device {wanted!r} could be any of {listing}; give more of its name")
    if not matches:
        busy = ". ALSA leaves out a card that another program has open" * (sys.platform == "linux")
        raise DeviceError(f"there is no {kind} device {wanted!r}; the {kind}s are: {listing}{busy}")
    return matches[0]


def find_again(known: Card, cards: list[Card]) -> Card:
    """Its index may be another card's by now. Of twins, it is one that is not in use."""
    same = [each for each in cards if each.identity == known.identity and each not in _in_use]
    if not same:
        raise DeviceError(f"{known.name} is not there")
    return min(same, key=lambda each: (each.name != known.name, each.index != known.index))


def open_stream(kind: Any, card: Card, **options: Any) -> Any:
    """A running stream of float32, of one of sounddevice's classes."""
    with _portaudio, ExitStack() as undo:
        try:
            stream = kind(device=card.index, dtype="float32", **options)
            undo.callback(stream.close, ignore_errors=True)
            stream.start()
        except sounddevice().PortAudioError as error:
            raise DeviceError(f"cannot open {card.name}: {error}") from error
        undo.pop_all()
        _in_use.append(card)
    return stream


class Capture:
    """An open input at its own rate. The callback only copies into a bounded buffer."""

    def __init__(self, card: "SoundCard", known: Card | None = None) -> None:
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
        self._stream = open_stream(
            sounddevice().InputStream,
            self.input,
            channels=self.channels,
            samplerate=self.rate,
            blocksize=int(self.rate * _BLOCK_S),
            callback=self._copy,
        )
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
