"""A simulated meeting, made from the real speech in Moonshine's wheel."""

from dataclasses import dataclass

import numpy as np

from micpick_dsp import simulate
from micpick_dsp.filters import convolve
from micpick_dsp.pcm import Resampler
from micpick_dsp.types import Signal, to_samples
from micpick_models import assets
from micpick_server.sources.files import AudioFile

# Positions in metres, in a room of 7 by 5.
MICROPHONES = {"laptop": (1.5, 1.9), "phone": (5.4, 1.8), "tablet": (3.5, 3.3), "wall": (0.1, 4.8)}
# Each is half a metre from its microphone, so that there is a clear best channel.
SEATS = {"laptop": (1.4, 1.4), "phone": (5.6, 1.3), "tablet": (3.5, 3.8)}
_T60_S, _VOLUME_M3 = 0.55, 100  # an ordinary meeting room, whose echo spoils a far microphone
_PAUSE_S = 1.0  # longer than the default hang-over, so that each line is a turn


@dataclass(frozen=True)
class ScriptLine:
    """A part of one of the recordings, said from the seat beside a microphone.

    Attributes:
        interrupts_s: It begins this long before the turn before it ends, and not after a pause.
    """

    recording: str
    start_s: float
    end_s: float
    seat: str
    interrupts_s: float = 0


TURNS = (
    ScriptLine("two_cities.wav", 0.4, 6.4, "laptop"),
    ScriptLine("endgame_nagg_nell.wav", 4.6, 8.1, "phone"),
    ScriptLine("endgame_nagg_nell.wav", 14.5, 17.1, "tablet"),
    ScriptLine("two_cities.wav", 17.3, 20.7, "laptop"),
    ScriptLine("endgame_nagg_nell.wav", 23.5, 27.5, "phone", interrupts_s=1.6),
    ScriptLine("endgame_nagg_nell.wav", 22.4, 23.3, "tablet"),
    ScriptLine("endgame_nagg_nell.wav", 17.3, 19.0, "phone"),
    ScriptLine("two_cities.wav", 21.0, 24.3, "laptop"),
)
ROLES = {"laptop": "Reader", "phone": "Nagg", "tablet": "Nell"}
"""Who sits where in TURNS: a reader of Dickens, and two parts in a play."""


def speech(turn: ScriptLine) -> Signal:
    file = AudioFile(assets.sample_speech(turn.recording))
    audio = Resampler(file.rate, 1)(np.concatenate(list(file.blocks()), axis=1), last=True)[0]
    return simulate.unit_power(audio[to_samples(turn.start_s) : to_samples(turn.end_s)])


def meeting(
    turns: tuple[ScriptLine, ...] = TURNS, pause_s: float = _PAUSE_S, seed: int = 0
) -> Signal:
    """What MICROPHONES hear, (channels, samples), each with its own gain and noise."""
    rng, places = np.random.default_rng(seed), np.array(list(MICROPHONES.values()))
    responses = {
        seat: [
            simulate.room_response(rng, distance_m, _T60_S, _VOLUME_M3)
            for distance_m in np.linalg.norm(places - position, axis=1)
        ]
        for seat, position in SEATS.items()
    }
    said, starts, end = [speech(turn) for turn in turns], [], to_samples(1) - to_samples(pause_s)
    for turn, voice in zip(turns, said, strict=True):
        starts.append(end + to_samples(-turn.interrupts_s or pause_s))
        end = max(end, starts[-1] + len(voice))
    audio = np.zeros((len(places), end + to_samples(max(pause_s, 0) + 1)))
    for turn, voice, at in zip(turns, said, starts, strict=True):
        for row, response in enumerate(responses[turn.seat]):
            heard = convolve(voice, response)
            audio[row, at : at + len(heard)] += heard
    for heard in audio:
        heard += simulate.fan(rng, len(heard)) * 0.04
        heard *= rng.uniform(0.3, 0.9) / np.abs(heard).max()
    return audio.astype(np.float32)
