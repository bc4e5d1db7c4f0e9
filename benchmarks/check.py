"""`micpick check` on 20 s of talk: healthy rooms, one fault at a time, distance, and no talk."""

import io
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import soundfile
import soxr

import kit
from kit import RATE
from micpick_dsp import simulate
from micpick_server.checks.listening import check_files
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.room import Room
from scenes import acoustics, single, talk

SEEDS = range(21, 24)  # the thresholds were chosen on others
SECONDS = 20
ROOMS = ("table", "smartroom", "lecture", "huddle", "puck", "lounge", "tracks")
DISTANCES_M = (0.3, 0.6, 1.5, 3.5)


def checked(audio):
    """The grade of each condition, by microphone."""
    found = defaultdict(dict)
    with tempfile.NamedTemporaryFile(suffix=".wav") as file:
        soundfile.write(file.name, np.clip(audio, -1, 1).T, RATE, "PCM_16")
        for each in check_files(Room(RoomSettings(), 64), [Path(file.name)], lambda _: id):
            found[each.subject][each.condition] = each.grade
    return found


def room(name, seed):
    if name in single.SCENES:
        return kit.read(single.scene(f"check_{name}", seed, single.SCENES[name], turns=4))
    return kit.read(talk.conversation(f"check_{name}", seed, talk.SCENES[name], SECONDS))


def clipped(x, share):
    return np.clip(x / np.quantile(np.abs(x), 1 - share), -1, 1)


def hummed(x, below_db, rng):
    return x + simulate.hum(rng, len(x)) * x.std() * 10 ** (-below_db / 20)


def on_another_card(x, rng):
    """Later, on a clock of its own, and with noise 45 dB under the talk."""
    moved = np.pad(soxr.resample(x, RATE, RATE * (1 + 60e-6)), 700)[: len(x)]
    return moved + rng.normal(0, x.std() * 10 ** (-45 / 20), len(x))


def compressed(x):
    soundfile.write(file := io.BytesIO(), x, RATE, "OPUS", format="OGG")
    file.seek(0)
    return np.pad(kit.read(file)[0], (0, RATE))[: len(x)]


FAULTS = {
    "Digital silence": ("dead", lambda x, _: 0 * x),
    "Only hiss": ("dead", lambda x, rng: rng.normal(0, 3e-4, len(x))),
    "Only hiss from halfway": (
        "dead",
        lambda x, rng: x * (np.arange(len(x)) < len(x) / 2) + rng.normal(0, 1e-4, len(x)),
    ),
    "5% of samples clipped": ("clipping", lambda x, _: clipped(x, 0.05)),
    "1% of samples clipped": ("clipping", lambda x, _: clipped(x, 0.01)),
    "Hum as loud as the talk": ("humming", lambda x, rng: hummed(x, 0, rng)),
    "Hum 10 dB under the talk": ("humming", lambda x, rng: hummed(x, 10, rng)),
    "Hum 20 dB under the talk": ("humming", lambda x, rng: hummed(x, 20, rng)),
    "A copy, inverted and 12 dB down": ("copy", lambda x, _: x / -4),
    "A copy through another card": ("copy", on_another_card),
    "A copy through Opus": ("copy", lambda x, _: compressed(x)),
}


def faults_of(found):
    return {(name, c) for name, each in found.items() for c in each if each[c] == "fault"}


def healthy():
    rows = []
    for name in ROOMS:
        found = [each for seed in SEEDS for each in checked(room(name, seed)).values()]
        faults = Counter(c for each in found for c in each if each[c] == "fault")
        rows.append([name, len(found), sum("far" in each for each in found), dict(faults) or 0])
    kit.table(["Room", "Microphones", "Called far", "Faults"], rows)


def faults():
    """Each is put on one microphone of a room that the talkers share."""
    rows = []
    for fault, (condition, spoil) in FAULTS.items():
        right = wrong = runs = 0
        for seed in SEEDS:
            for name in ROOMS[:-1]:
                audio, rng = room(name, seed).copy(), np.random.default_rng([seed, *name.encode()])
                spoilt = spoil(audio[row := rng.integers(len(audio))], rng)
                if condition == "copy":
                    audio, row = np.vstack([audio, spoilt]), len(audio)
                audio[row] = spoilt
                found = faults_of(checked(audio))
                right += (str(row + 1), condition) in found
                wrong += len(found - {(str(row + 1), condition)})
                runs += 1
        rows.append([fault, f"{right} of {runs}", wrong])
    kit.table(["Fault", "Named", "Other faults named"], rows)


def distance():
    """One talker faces a row of microphones, in rooms whose T60 is 0.3 to 0.8 s."""
    beside, alone, runs = Counter(), Counter(), 5 * len(SEEDS)
    for seed in range(5 * SEEDS[0], 5 * SEEDS[0] + runs):

        def places(rng):
            size, t60_s = (rng.uniform(5, 9), rng.uniform(4, 6), 3), rng.uniform(0.3, 0.8)
            row = [
                (0.8 + metres, 2 + metres * rng.uniform(-0.2, 0.2), 1.2) for metres in DISTANCES_M
            ]
            return [acoustics.shoebox(size, t60_s, row, (0.8, 2, 1.3), 0)] * 2

        audio = kit.read(single.scene("check_row", seed, (places, acoustics.quiet_room), turns=4))
        found = checked(audio)
        for row, metres in enumerate(DISTANCES_M):
            beside[metres] += "far" in found[str(row + 1)]
            alone[metres] += any("far" in each for each in checked(audio[row : row + 1]).values())
    rows = [[f"{m} m", f"{beside[m]} of {runs}", f"{alone[m]} of {runs}"] for m in DISTANCES_M]
    kit.table(["Distance", "Called far, beside the others", "Alone"], rows)


def no_talk():
    """Each of the kit's noises, on two microphones."""
    judged = []
    for path in (paths := sorted(kit.data("noise").glob("*.opus"))):
        noise = np.resize(soxr.resample(*soundfile.read(path), RATE), SECONDS * RATE)
        rng = np.random.default_rng(0)
        heard = [
            np.convolve(noise, simulate.room_response(rng, m, 0.5, 80), "same") for m in (1, 2)
        ]
        if "no-talk" not in checked(heard / np.abs(heard).max() / 2)["microphones"]:
            judged.append(path.stem)
    kit.table(["Noises", "Taken for talk"], [[len(paths), ", ".join(judged) or 0]])


if __name__ == "__main__":
    kit.run(healthy, faults, distance, no_talk)
