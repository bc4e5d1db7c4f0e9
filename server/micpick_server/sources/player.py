"""The program that plays a stream to a sound card.

It is a process of its own, with a PortAudio of its own. So it can rescan for its card while the
service's microphones are open, and they for theirs; its callback never waits for the service's
interpreter; and a card that hangs takes nothing else with it.

Its arguments are the card's name or index, and perhaps the card that an earlier player found for
that. It reads mono s16le at `STREAM_RATE`, and writes a `Report` a line. It tries until the card
opens, and ends when the card fails or the stream does.
"""

import json
import os
import signal
import sys
import time
from dataclasses import asdict
from threading import Thread
from typing import Any, TypedDict

from micpick_dsp.pcm import PcmDecoder
from micpick_dsp.playout import Playout
from micpick_server.errors import DeviceError, InputError
from micpick_server.sources import soundcard
from micpick_server.sources.soundcard import RETRY_S, UNPLUGGED_S, Card

STREAM_RATE = 48_000  # whatever the card's, which may change while the stream goes on
_BLOCK_S = 0.01  # longer adds delay to a call, and shorter risks dropouts
_LATENCY_S = 0.03  # asked of the card: what it may take a busy machine to run the callback
_WATCH_S = 0.1  # how late a card that has failed, or the stream's end, is noticed
_REPORT_EVERY_S = 60  # dropouts come in runs, which would flood the log


class Report(TypedDict, total=False):
    """Has either `error`, or `card` and `latency_s` once that is open, or a count of `dropouts`."""

    error: str
    card: dict[str, Any]
    latency_s: float
    dropouts: int


class Playback:
    """An open output at its own rate. The callback only copies, and fades where audio ends."""

    def __init__(self, wanted: str, known: Card | None) -> None:
        outputs = soundcard.list_outputs()
        self.card = card = (
            soundcard.find_again(known, outputs)
            if known
            else soundcard.find_output(wanted, outputs)
        )
        channels = min(card.channels, 2)  # some systems would play mono on the left alone
        self.playout = Playout(STREAM_RATE, card.rate, channels)
        self.blocks = self._underflows = 0
        self.stream = soundcard.open_stream(
            soundcard.sounddevice().RawOutputStream,
            card,
            channels=channels,
            samplerate=card.rate,
            blocksize=int(card.rate * _BLOCK_S),
            latency=_LATENCY_S,
            callback=self._copy,
        )

    @property
    def dropouts(self) -> int:
        return self.playout.dropouts + self._underflows

    def _copy(self, block: Any, frames: int, time: Any, status: Any) -> None:
        self._underflows += bool(status.output_underflow and self.playout.waiting_s)
        block[:] = self.playout.read(frames)
        self.blocks += 1


class Player:
    def __init__(self) -> None:
        self._playback: Playback | None = None
        self._reports = os.dup(1)
        os.dup2(2, 1)  # what a sound driver prints is no report

    def take_stream(self) -> None:
        """To its end. What comes while no card is open is dropped."""
        decode = PcmDecoder("s16le", 1)
        while data := os.read(sys.stdin.fileno(), 1 << 16):
            audio = decode(data)[0]
            if self._playback:
                self._playback.playout.write(audio)
        if self._playback:
            time.sleep(self._playback.playout.waiting_s + self._playback.stream.latency)

    def play(self, wanted: str, known: Card | None) -> None:
        """Until the card fails."""
        while (playback := self._playback) is None:
            try:
                self._playback = Playback(wanted, known)
            except (DeviceError, InputError) as error:
                self._report({"error": str(error)})
                time.sleep(RETRY_S)
        self._report({"card": asdict(playback.card), "latency_s": playback.stream.latency})
        blocks, quiet_s, reported, reported_at = 0, 0.0, 0, time.monotonic()
        while quiet_s < UNPLUGGED_S and playback.stream.active:
            time.sleep(_WATCH_S)
            quiet_s = quiet_s + _WATCH_S if blocks == playback.blocks else 0
            blocks, dropouts = playback.blocks, playback.dropouts
            if dropouts > reported and time.monotonic() - reported_at > _REPORT_EVERY_S:
                self._report({"dropouts": dropouts - reported})
                reported, reported_at = dropouts, time.monotonic()
        self._report({"error": f"{playback.card.name} has stopped playing"})

    def _report(self, report: Report) -> None:
        os.write(self._reports, f"{json.dumps(report)}\n".encode())


def main(wanted: str, known: str = "") -> None:
    # A service manager signals all of a service's processes, and the room has yet to finish.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    player = Player()
    threads = [
        Thread(target=player.take_stream),
        Thread(target=player.play, args=(wanted, Card(**json.loads(known)) if known else None)),
    ]
    for thread in threads:
        thread.start()
    while all(thread.is_alive() for thread in threads):
        time.sleep(_WATCH_S)
    os._exit(0)  # to close an unplugged card can hang


if __name__ == "__main__":
    main(*sys.argv[1:])
