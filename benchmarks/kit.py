"""What the benchmarks share: the public audio, rendered scenes, scoring and a running service."""

import asyncio
import csv
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import soundfile

from micpick_dsp.pcm import to_s16le

ROOT = Path(__file__).resolve().parent.parent
KIT = Path(os.environ.get("MICPICK_BENCH_KIT", ROOT.parent / "shared"))
WORK = ROOT / "build/bench"
MICPICK = Path(sys.executable).parent / "micpick"
RATE = 16_000
TURNS = 50

if not (KIT / "bench/scenes.py").exists():
    sys.exit(f"{KIT} is not the benchmark kit; set MICPICK_BENCH_KIT (see docs/benchmarks.md)")
sys.path.insert(0, str(KIT / "bench"))
WORK.mkdir(parents=True, exist_ok=True)

from score import wer as wer  # noqa: E402


def what_was_said(turns, utterances):
    import score_talkers  # slow to load

    return score_talkers.what_was_said(turns, utterances)


def who_said_what(turns, utterances):
    import score_talkers

    return score_talkers.who_said_what(turns, utterances)


def scene(name, seed):
    """The WAV file of one of the kit's scenes, with its reference beside it."""
    return _rendered("scenes.py", name, seed, "--turns", str(TURNS))


def conversation(name, seed):
    return _rendered("conversations.py", name, seed)


def _rendered(script, name, seed, *options):
    path = WORK / f"seed{seed}/{name}.wav"
    if not path.with_suffix(".json").exists():
        command = [sys.executable, KIT / "bench" / script, path.parent, "--seed", str(seed)]
        subprocess.run([*command, "--only", name, *options], check=True, stdout=sys.stderr)
    return path


def meetings():
    return sorted((KIT / "data/real/meetings").glob("*.flac"))


def words_in(turns):
    return sum(len(turn["text"].split()) for turn in turns)


def on_meetings(hear):
    """What was said in the real meetings, each counted by its words."""
    turns = [turns_of(path) for path in meetings()]
    rates = [*map(what_was_said, turns, map(hear, meetings()))]
    return np.average(rates, weights=[*map(words_in, turns)])


def read(path):
    return soundfile.read(path, dtype="float32", always_2d=True)[0].T


def turns_of(path):
    return json.loads(path.with_suffix(".json").read_text())["turns"]


def write(path, audio, turns):
    path.parent.mkdir(parents=True, exist_ok=True)
    samples = np.frombuffer(to_s16le(audio / max(np.abs(audio).max() / 0.95, 1)), "<i2")
    soundfile.write(path, samples.reshape(-1, len(audio)), RATE)
    path.with_suffix(".json").write_text(json.dumps({"turns": turns}))
    return path


def corpus(name):
    folder = KIT / "data/speech" / name
    with (folder / "manifest.tsv").open(encoding="utf-8") as file:
        return [
            (folder / row["path"], row["text"])
            for row in csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)
        ]


def in_a_row(recordings):
    """(1, samples) of recordings at one level, a second apart, and their turns."""
    pieces, turns, at_s = [], [], 0
    for path, text in recordings:
        speech = read(path)[0]
        pieces += [np.zeros(RATE), speech * 0.03 / speech.std()]
        turns.append(
            {"start": at_s + 1, "end": (at_s := at_s + 1 + len(speech) / RATE), "text": text}
        )
    audio = np.concatenate([*pieces, np.zeros(RATE)])
    return (audio + np.random.default_rng(0).normal(0, 5e-5, len(audio)))[None].astype("f4"), turns


def micpick(*args, **variables):
    """The JSON that a command prints."""
    done = subprocess.run(
        [MICPICK, *map(str, args), "--format", "json"],
        capture_output=True,
        text=True,
        env=os.environ | variables,
    )
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout)


def transcribe(*args):
    return micpick("transcribe", *args)["utterances"]


def evaluate(path, *args):
    """The rows of `micpick evaluate` by name, scored again by the kit's score.py."""
    (result,) = micpick("evaluate", path, *args, MICPICK_DEFAULTS__SPEAKERS="false")["recordings"]
    rows = {row["name"]: row for row in result["rows"]}
    for row in rows.values():
        if row["texts"]:
            row["wer"] = wer(
                turns_of(path), [{"start": n, "text": t} for n, t in enumerate(row["texts"])]
            )
    return rows


def pocketsphinx(audio, utterances):
    """Its text for the given cuts of (samples,), and its CPU seconds."""
    from pocketsphinx import Decoder

    decoder, heard, started = Decoder(samprate=RATE, loglevel="FATAL"), [], time.process_time()
    for utterance in utterances:
        cut = audio[int(utterance["start"] * RATE) : int(utterance["end"] * RATE)]
        decoder.start_utt()
        decoder.process_raw(to_s16le(cut * 0.05 / cut.std()), full_utt=True)
        decoder.end_utt()
        heard.append(
            {"start": utterance["start"], "text": decoder.hyp().hypstr if decoder.hyp() else ""}
        )
    return heard, time.process_time() - started


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(f"{c:.1f}" if isinstance(c, float) else str(c) for c in row) + " |")
    print(flush=True)


class Service:
    def __init__(self, folder, *args):
        started = time.monotonic()
        command = [MICPICK, "serve", "--port", "0", "--data-dir", folder, *map(str, args)]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        while not (
            match := re.search(r"listening on (\S+)", line := self.process.stderr.readline())
        ):
            if not line:
                sys.exit("the service did not start")
        self.url, self.start_s = match[1], time.monotonic() - started
        gateway = psutil.Process(self.process.pid)
        self.processes = [gateway, *gateway.children()]

    def cpu_s(self):
        """Of the gateway, and of its workers."""
        gateway, *workers = (sum(process.cpu_times()[:2]) for process in self.processes)
        return np.array([gateway, sum(workers)])

    def memory_mb(self):
        return sum(process.memory_info().rss for process in self.processes) / 1e6


@contextmanager
def service(*args):
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        running = Service(folder, *args)
        try:
            yield running
        finally:
            running.process.terminate()
            running.process.wait()


async def send(microphone, audio, block, rate=None, sent=None):
    """In blocks; with a `rate`, each when it would be recorded. `sent` collects the times."""
    began = time.monotonic()
    for start in range(0, audio.shape[1], block):
        if rate:
            await asyncio.sleep(began + (start + block) / rate - time.monotonic())
        if sent is not None:
            sent.append(time.monotonic())
        await microphone.send(to_s16le(audio[:, start : start + block]))
