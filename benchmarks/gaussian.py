"""The Gaussian recognizer on spelling: `python benchmarks/gaussian.py [PART...]`.

`models` trains each kind of model, and keeps them under build/bench.
"""

import subprocess

import numpy as np

import kit
from enhancement import lecture, noisy
from micpick_dsp import simulate
from micpick_dsp.filters import band_limit
from scenes import acoustics, single

NOISE = 0.03 * 10 ** (-10 / 20)  # 10 dB under the speech
CONDITIONS = {
    "Clean": lambda rng, x, turns: x[None],
    "White": lambda rng, x, turns: x[None] + NOISE * rng.standard_normal(len(x)),
    "Fan": lambda rng, x, turns: x[None] + NOISE * simulate.fan(rng, len(x)),
    "Recorded": noisy(10, 1),
    "Phone": lambda rng, x, turns: rng.normal(band_limit(x, 300, 3400, order=8), 1e-4)[None],
    "Reverb": lecture(3),
}
METHODS = "none", "sla1", "sla2", "sla3", "fmllr", "sla2+fmllr"
CALIBRATED = "remos", "remos-ff", "auto"
MODELS = {
    "MFCC": (),
    "Frequency filtering": ("--features", "ff"),
    "RASTA": ("--features", "rasta"),
    "Selective LPC": ("--features", "lpc"),
    "Subspace": ("--subspace",),
    "MMI": ("--criterion", "mmi"),
    "MPE": ("--criterion", "mpe"),
}
FOLDER = kit.WORK / "spelling"


def heard(condition):
    if not (path := FOLDER / f"{condition}.wav").exists():
        audio, turns = kit.in_a_row(kit.corpus("spelling"))
        kit.write(path, CONDITIONS[condition](np.random.default_rng(0), audio[0], turns), turns)
    return path


def room(recognizer="gmm", **settings):
    return kit.spelling_room(recognizer, split_turns=False, **settings)


def calibration():
    """From the sweep, as the room's one microphone would record it."""
    sweep, recording, found = (FOLDER / name for name in ("sweep.wav", "swept.wav", "place.json"))
    command("calibrate", "--write-sweep", sweep)
    played = np.pad(kit.read(sweep)[0][::3], kit.RATE * 2)
    kit.write(recording, CONDITIONS["Reverb"](np.random.default_rng(0), played, []), [])
    command("calibrate", recording, "--output", found)
    return {"lectern": str(found)}


def command(*args):
    subprocess.run([kit.MICPICK, *map(str, args)], check=True, stdout=subprocess.DEVNULL)


def rows_of(path, methods, *options):
    return kit.by_enhancement(path, methods, "--selector", "ev", *options)


def methods():
    """With the shipped model. The CPU is the recognizer's own, in white noise or else in echo."""
    found = {name: rows_of(heard(name), METHODS, *room()) for name in CONDITIONS}
    found["Reverb"] |= rows_of(heard("Reverb"), CALIBRATED, *room(places=calibration()))
    for name, rows in found.items():
        rows["hmm"] = rows_of(heard(name), ["none"], *room("hmm"))["none"]
    kit.table(
        ["WER %", *CONDITIONS, "CPU s/s"],
        [
            [
                f"`{method}`",
                *(rows[method]["wer"] if method in rows else "" for rows in found.values()),
                f"{row['cpu']:.3f}",
            ]
            for method, row in (found["Reverb"] | found["White"]).items()
        ],
    )


def models():
    """Without and with SLA. The CPU is for clean speech."""
    manifest, rows = kit.data("speech/train/manifest.tsv"), []
    for name, choices in MODELS.items():
        folder = FOLDER / name
        where = "--output", folder, "--work", kit.WORK / "gaussian"
        command("train", "gaussian", manifest, *where, "--criterion", "ml", *choices)
        found = [
            rows_of(heard(condition), ["none", "sla2"], *room(), "--model-dir", folder)
            for condition in CONDITIONS
        ]
        cells = (f"{each['none']['wer']:.1f}; {each['sla2']['wer']:.1f}" for each in found)
        rows.append([name, *cells, f"{found[0]['none']['cpu']:.3f}"])
    kit.table(["WER %", *CONDITIONS, "CPU s/s"], rows)


def cost():
    """All of `transcribe` in one process, less what it takes for one second of silence."""
    silence = kit.write(FOLDER / "silence.wav", np.zeros((1, kit.RATE)), [])
    path, rows = heard("Clean"), []
    for name in ("gmm", "hmm"):
        options = room(name, speakers=False)
        _, start_s = kit.with_cpu_s(kit.transcribe, silence, *options)
        utterances, cpu_s = kit.with_cpu_s(kit.transcribe, path, *options)
        cpu = (cpu_s - start_s) / (kit.read(path).shape[1] / kit.RATE)
        own = rows_of(path, ["auto"], *options)["auto"]["cpu"]
        wer = kit.wer(kit.turns_of(path), utterances)
        rows.append([f"`{name}`", wer, f"{own:.4f}", f"{cpu:.4f}", start_s])
    kit.table(["Clean", "WER %", "CPU s/s, its own", "In all", "Start, CPU s"], rows)


def smartroom():
    """Each selector's gain over the mean microphone, on the sum of two seeds."""

    def render(rng):
        places = single.smart_room(single.smart_poses(rng))
        audio, turns = single.spoken(kit.corpus("spelling"), places, rng)
        return acoustics.quiet_room(audio, rng), turns

    paths = [acoustics.rendered("spelled_smartroom", seed, render) for seed in kit.SEEDS]
    names, table = ("ev", "nbest", "ev+nbest", "oracle"), []
    for recognizer in ("gmm", "hmm"):
        options = *room(recognizer), "--selector", ",".join(names[:-1]), "--enhance", "none"
        found = [kit.evaluate(path, *options) for path in paths]
        mean, *picked = (
            float(np.mean([rows[name]["wer"] for rows in found]))
            for name in ("mean microphone", *names)
        )
        gains = (f"{wer:.1f} ({1 - wer / mean:.0%})" for wer in picked)
        table.append([f"`{recognizer}`", mean, *gains])
    kit.table(["WER % (gain)", "Mean microphone", *names], table)


if __name__ == "__main__":
    kit.run(cost, methods, smartroom, models)
