"""From how each microphone heard some turns, to what an installer is told of it."""

import math
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass, field

from micpick_dsp.front import marks
from micpick_server.checks.findings import Finding, Grade
from micpick_server.engine.status import advice

LEAST_TALK_S = 2.0
"""With less, the health of a channel has not settled."""

# The word for a fault, and the share of the talk that must show it. A microphone clips only for
# whoever is near it; a knock or a gap happens in any room.
_FAULTS: dict[int, tuple[Grade, str, float]] = {
    marks.CLIPPING: ("fault", "clipping", 0.05),
    marks.HUM: ("fault", "humming", 0.2),
    marks.DROPOUTS: ("fault", "dropouts", 0.4),
    marks.IMPULSIVE: ("fault", "clicking", 0.4),
    marks.NARROW_BAND: ("note", "narrow-band", 0.5),
}
_SHORTEST_JUDGED_S = 1.5  # a shorter turn says little about distance
_NOISY_DB, _DROWNED_DB = 15, 5  # below the first, noise hides the echo
# Echo reads up to 0.4 s beside a mouth. At arm's length it reads up to 0.55 s in most rooms, and up
# to 0.65 s in one that rings, but then hardly more than on any other microphone.
_CLOSE_S, _USUAL_S, _RINGING_S, _HARDLY_MORE = 0.4, 0.55, 0.65, 1.12
_FAR_EV = 0.5  # higher takes a microphone at arm's length for far, if another is nearer still
_NEAR_SHARE = 0.05  # of the talk. A far microphone has a lucky turn now and then
_NEARER = "move it nearer, or check again with someone talking beside it."


@dataclass(frozen=True)
class Heard:
    """One turn on one channel.

    Attributes:
        faults: Bits of `marks`.
        ev: Its envelope variance, over that of the clearest healthy channel.
        echo_s: How long sound takes to die away on it, if that is known.
        least_echo_s: And on the channel on which that is shortest.
    """

    seconds: float
    hears: bool
    faults: int
    snr_db: float
    ev: float
    echo_s: float | None = None
    least_echo_s: float = math.inf


@dataclass
class Microphone:
    """Attributes:
    silent: It gave nothing but digital silence.
    copy_of: A channel with the same signal.
    repeats: Tracks whose talk it has too, from a loudspeaker or a mixer.
    """

    name: str
    turns: list[Heard] = field(default_factory=list)
    silent: bool = False
    copy_of: str | None = None
    repeats: list[str] = field(default_factory=list)


def verdicts(microphones: Sequence[Microphone], listened_s: float) -> Iterator[Finding]:
    talk_s = max((sum(turn.seconds for turn in each.turns) for each in microphones), default=0)
    if talk_s >= LEAST_TALK_S:
        stopped = {each.name for each in microphones if _has_stopped(each.turns)}
        for microphone in microphones:
            yield from [*_troubles(microphone, stopped)] or [_good(microphone)]
        return
    yield Finding(
        "fault",
        "microphones",
        f"{'too little talk was heard' if talk_s else 'nobody talked'} in {listened_s:.0f} s, so "
        "they are not judged. Check again while someone talks; if someone did, see that the "
        "microphones are plugged in and switched on.",
        "no-talk",
    )
    for microphone in (each for each in microphones if each.silent):
        yield Finding("note", microphone.name, "it gave pure silence, with no noise.", "silent")


def _good(microphone: Microphone) -> Finding:
    snr_db = max(turn.snr_db for turn in microphone.turns if turn.hears)
    text = f"good. It hears talk {snr_db:.0f} dB above the noise."
    return Finding("ok", microphone.name, text, "good")


def _troubles(microphone: Microphone, stopped: Set[str]) -> Iterator[Finding]:
    def found(grade: Grade, condition: str, text: str) -> Finding:
        return Finding(grade, microphone.name, text, condition)

    # One that has fallen silent looks like a track, whose talk the others had repeated.
    repeated = " and ".join(name for name in microphone.repeats if name not in stopped)
    turns = microphone.turns
    heard = [turn for turn in turns if turn.hears]
    if microphone.copy_of or (repeated and not heard):
        yield found(
            "fault",
            "copy",
            f"a copy of {microphone.copy_of or repeated}, not a microphone of its own. Check the "
            "wiring and the mixer's routing, or leave this channel out.",
        )
        return
    shown = [bit for bit, (_, _, least) in _FAULTS.items() if _share(turns, bit) >= least]
    if not heard:
        shown = [bit for bit in shown if bit == marks.HUM]
        what = "gives pure silence" if microphone.silent else "heard none of the talk"
        text = f"dead. It {what}: check its cable, mute switch, phantom power and gain."
        yield found("fault", "dead", text)
    elif microphone.name in stopped:
        text = "dead by the end. It stopped hearing the talk: check its cable, battery and switch."
        yield found("fault", "dead", text)
    elif repeated:
        text = f"it also hears {repeated}, as from a loudspeaker. That talk is taken out of it."
        yield found("note", "echo", text)
    for bit in shown:
        grade, word, _ = _FAULTS[bit]
        yield found(grade, word, f"{word}. {advice(marks.FAULTS[bit], None)[0]}")
    # Any fault spoils the measures of distance.
    if heard and not (shown or microphone.name in stopped) and (far := _why_far(heard)):
        yield found(far[0], "far", far[1])


def _share(turns: Sequence[Heard], bit: int) -> float:
    """Hum can drown the talk. The other faults count in turns that it heard, as a track's own."""
    counted = [turn for turn in turns if turn.hears or bit == marks.HUM]
    total_s = sum(turn.seconds for turn in counted)
    return sum(turn.seconds for turn in counted if turn.faults & bit) / (total_s or 1)


def _has_stopped(turns: Sequence[Heard]) -> bool:
    last = max((number for number, turn in enumerate(turns) if turn.hears), default=len(turns))
    missed = [turn for turn in turns[last + 1 :] if turn.faults & (marks.DEAD | marks.MUTED)]
    return sum(turn.seconds for turn in missed) >= LEAST_TALK_S


def _why_far(heard: Sequence[Heard]) -> tuple[Grade, str] | None:
    """None if it was near any talker."""
    judged = [turn for turn in heard if turn.seconds >= _SHORTEST_JUDGED_S] or heard
    if (snr_db := max(turn.snr_db for turn in judged)) < _NOISY_DB:
        text = (
            f"far from the talkers, or beside a noise. At best, talk is {snr_db:.0f} dB above the "
            "noise on it: move it nearer to them, or away from the noise."
        )
        return "fault" if snr_db < _DROWNED_DB else "note", text
    near_s = sum(turn.seconds for turn in judged if _is_near(turn))
    if near_s >= _NEAR_SHARE * sum(turn.seconds for turn in judged):
        return None
    return "note", f"far from the talkers. It mostly hears the room's echo or noise: {_NEARER}"


def _is_near(turn: Heard) -> bool:
    if turn.echo_s is None:
        return turn.ev >= _FAR_EV
    most_s = max(_USUAL_S, min(_RINGING_S, _HARDLY_MORE * turn.least_echo_s))
    return turn.echo_s <= _CLOSE_S or (turn.echo_s <= most_s and turn.ev >= _FAR_EV)
