"""Sound cards and files, heard by a room of the command's own."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from micpick_dsp.types import Signal
from micpick_server.checks.findings import EXPLAINED, Finding
from micpick_server.checks.hearing import Hearing
from micpick_server.checks.verdicts import verdicts
from micpick_server.engine.devices.roster import channel_names
from micpick_server.engine.devices.timeline import Device
from micpick_server.engine.room import Room
from micpick_server.sources.media.audio import Gap
from micpick_server.sources.opening import InputOptions, open_audio
from micpick_server.sources.recordings import Recordings
from micpick_server.sources.soundcard import UNPLUGGED_S, Capture

Progress = Callable[[float], Callable[[float], None]]
"""Called with the seconds that will be heard, it gives what to call with those heard so far."""
Step = tuple[Device, Signal | None] | Gap

_POLL_S, _PIECE_S = 0.02, 0.2  # a card's block; and small pieces, so that cards stay in step
_PATIENCE_S = 3 * UNPLUGGED_S  # a suspended card takes time to wake
_HARMLESS_LOSS_S = 0.1  # a few blocks, as while a card starts, are no sign of a busy CPU


def check_files(room: Room, paths: Sequence[Path], progress: Progress) -> Iterator[Finding]:
    """They are heard as a live room would hear them, with no survey."""
    reading = InputOptions(room.settings.sequence, room.settings.streams, room.policy.english)
    recordings = Recordings(open_audio(paths, reading))
    steps = recordings.steps(recordings.join(room), heard=False)
    yield from _judged(room, steps, progress(recordings.seconds))


def check_cards(room: Room, seconds: float, progress: Progress) -> Iterator[Finding]:
    """Those of the room's settings. One that fails does not keep the others from being heard."""
    feeds, found = dict[Device, Iterator[Signal]](), list[Finding]()
    with ExitStack() as stack:
        for card in room.settings.devices:
            try:
                capture = stack.enter_context(closing(Capture(card)))
                name = card.name or capture.input.name
                device = room.join(name, channel_names(name, capture.channels), capture.rate)
            except EXPLAINED as error:
                found.append(Finding("fault", f"sound card {card.device}", str(error)))
            else:
                feeds[device] = _pieces(capture, seconds, found.append)
        judged = _judged(room, _in_step(feeds), progress(seconds)) if feeds else []
    yield from (*found, *judged)


def _judged(room: Room, steps: Iterable[Step], report: Callable[[float], None]) -> list[Finding]:
    hearing = Hearing(room)
    for step in steps:
        match step:
            case Gap():
                room.skip(step.seconds)
            case device, None:
                room.leave(device)
            case device, audio if audio is not None:
                room.push(device, audio)
        hearing.add(room.take())
        report(room.now_s)
    return [*verdicts(hearing.microphones(), room.now_s)]


def _in_step(feeds: dict[Device, Iterator[Signal]]) -> Iterator[Step]:
    while feeds:
        device = min(feeds, key=lambda each: each.end)
        yield device, (audio := next(feeds[device], None))
        if audio is None:
            del feeds[device]


def _pieces(capture: Capture, seconds: float, tell: Callable[[Finding], None]) -> Iterator[Signal]:
    subject, size = f"sound card {capture.input.name}", int(capture.rate * _PIECE_S)
    wanted, waited_s, lost_s = int(seconds * capture.rate), 0.0, 0.0
    while wanted > 0 and waited_s < _PATIENCE_S:
        audio, lost = capture.read()
        audio, lost_s = audio[:, :wanted], lost_s + lost
        yield from (audio[:, at : at + size] for at in range(0, audio.shape[1], size))
        wanted -= audio.shape[1]
        waited_s = 0 if audio.size else waited_s + _POLL_S
        time.sleep(0 if audio.size else _POLL_S)
    if wanted > 0:
        tell(Finding("fault", subject, "it stopped delivering audio; check its cable and power"))
    if lost_s > _HARMLESS_LOSS_S:
        tell(Finding("note", subject, f"{lost_s:.1f} s of its audio were lost; is the CPU busy?"))
