"""CPU at full speed, beside the baselines: `python benchmarks/speed.py [PART...]`, when idle."""

import json
import subprocess
import time
from functools import partial

import numpy as np
import psutil

import kit
from streaming import material, served

BASELINE_S = 45  # of audio for pocketsphinx, which is slow


def beside_baselines():
    rows = []
    for name, score in (("table", kit.wer), ("huddle", kit.what_was_said)):
        audio, turns = material(name)
        now, old = served(audio), served(audio, **kit.released())
        cuts = [utterance for utterance in old.heard if utterance["start"] < BASELINE_S]
        sphinx = kit.pocketsphinx(audio[1], cuts)[1] / cuts[-1]["end"]
        cpu = now.cpu.sum()
        rows.append(
            [
                f"`{name}`",
                f"{cpu:.3f} ({now.cpu[0]:.3f} + {now.cpu[1]:.3f})",
                *(f"{other:.3f} ({other / cpu:.1f})" for other in (old.cpu.sum(), sphinx)),
                f"{score(turns, now.heard):.1f}; {score(turns, old.heard):.1f}",
                f"{now.peak_mb:.0f}; {old.peak_mb:.0f}",
            ]
        )
    baselines = f"{kit.RELEASE} (times micpick's)", f"pocketsphinx, first {BASELINE_S} s"
    kit.table(["CPU s/s", "micpick (gateway + worker)", *baselines, "Errors", "Peak MB"], rows)


def settings():
    audio, turns = material("table")
    many = audio[np.arange(64) % 6]
    many += (
        np.random.default_rng(0).standard_normal(many.shape, "f4")
        * 0.03
        * many.std(axis=1, keepdims=True)
    )
    runs = {
        "Default": served(audio),
        "64 microphones": served(many),
        "`--selector ev --enhance none`": served(audio, "--selector", "ev", "--enhance", "none"),
        "Every microphone decoded": served(audio, "--selector", "confidence", "--enhance", "none"),
    }
    rows = [[name, run.cpu.round(3), kit.wer(turns, run.heard)] for name, run in runs.items()]
    kit.table(["`table`", "CPU s/s of gateway, worker", "WER"], rows)


def files():
    """`transcribe` from start to exit: medians of runs that take turns with the last release's."""
    audio, turns = material("table")
    releases, rows = {kit.RELEASE: kit.released(), "Default": {}}, []
    for name, part, times in (
        ("`table`", audio, 3),
        ("Its first 5 s", audio[:, : 5 * kit.RATE], 9),
    ):
        path, runs = kit.write(kit.WORK / "part.wav", part, []), {label: [] for label in releases}
        said = [turn for turn in turns if turn["start"] * kit.RATE < part.shape[1]]
        for label in [*releases] * times:
            started = time.monotonic()
            done, cpu_s = kit.with_cpu_s(
                partial(kit.micpick, **releases[label]), "transcribe", path
            )
            runs[label].append(
                [time.monotonic() - started, cpu_s, kit.wer(said, done["utterances"])]
            )
        for label, each in runs.items():
            rows.append([name, label, *(f"{figure:.2f}" for figure in np.median(each, axis=0))])
    kit.table(["`transcribe`", "", "Takes, s", "CPU, s", "WER"], rows)


def cores():
    """Two runs side by side, each on its own core, show what the machine's second core is worth."""
    path = kit.write(kit.WORK / "twice.wav", np.tile(material("huddle")[0], 2), [])
    own = psutil.Process()
    first, second, *_ = usable = own.cpu_affinity()

    def timed(*affinities):
        started, runs = time.monotonic(), []
        for cores in affinities:
            own.cpu_affinity(cores)
            command = [kit.MICPICK, "transcribe", path, "--format", "json"]
            runs.append(
                subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
            )
        own.cpu_affinity(usable)
        texts = [json.loads(run.communicate()[0]) for run in runs]
        return time.monotonic() - started, texts[0]

    (one_s, one), (two_s, two), (both_s, _) = (
        timed([first]),
        timed([first, second]),
        timed([first], [second]),
    )
    kit.table(
        ["One core, s", "Two", "Times as fast", "Two runs side by side", "Same text"],
        [[one_s, two_s, f"{one_s / two_s:.2f}", f"{2 * one_s / both_s:.2f}", one == two]],
    )


if __name__ == "__main__":
    kit.run(beside_baselines, settings, files, cores)
