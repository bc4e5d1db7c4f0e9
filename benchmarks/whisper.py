"""Whisper alone and behind micpick: `python benchmarks/whisper.py MODEL...`, names or folders."""

import sys
import time
from pathlib import Path

import numpy as np

import kit
import material
from micpick_models.networks import whisper

SEEDS = (0, 1)


def alone(path, model):
    """On the mean of the channels, with faster-whisper's defaults and its voice detector."""
    loaded, mix = whisper.load(whisper.located(model, Path())), kit.read(path).mean(axis=0)
    started = time.process_time()
    segments, _ = loaded.transcribe(mix, "en", vad_filter=True, word_timestamps=True)
    heard = [{"start": s.start, "end": s.end, "text": s.text, "channel": "mix"} for s in segments]
    return heard, time.process_time() - started


def behind(path, model):
    """The CPU is that of the whole command."""
    return kit.with_cpu_s(kit.transcribe, path, *(["--whisper-model", model] if model else []))


def row(name, run, model):
    rates, costs = [], []
    for path in (kit.conversation("huddle", seed) for seed in SEEDS):
        heard, cpu_s = run(path, model)
        rates.append(f"{kit.what_was_said(kit.turns_of(path), heard):.1f}")
        costs.append(cpu_s / kit.read(path).shape[1] * kit.RATE)
    real = kit.on_meetings(lambda path: run(path, model)[0]) if material.has("real") else ""
    return [name, " / ".join(rates), f"{np.mean(costs):.2f}", real]


def main():
    rows = [row("Built-in", behind, None)]
    for model in sys.argv[1:]:
        rows.append(row(f"{Path(model).name} alone", alone, model))
        rows.append(row(f"{Path(model).name} behind micpick", behind, model))
    kit.table(["", "`huddle`, said", "CPU s/s", "Real meetings, said"], rows)


if __name__ == "__main__":
    main()
