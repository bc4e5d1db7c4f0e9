"""What the benchmarks share: running micpick on files and as a service, and printing tables."""

import asyncio
import io
import json
import os
import re
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import soundfile

from material import RATE as RATE
from material import ROOT, KitMissingError
from material import WORK as WORK
from material import corpus as corpus
from material import data as data
from material import read as read
from micpick_dsp.pcm import to_s16le
from scenes.single import scene as scene
from scenes.talk import conversation as conversation
from scoring import wer as wer
from scoring import what_was_said as what_was_said
from scoring import who_said_what as who_said_what

MICPICK = Path(sys.executable).parent / "micpick"
RELEASE = "b284d79"
# Nothing is tuned on these. To try a change, take others.
SEEDS = [int(seed) for seed in os.environ.get("MICPICK_SEEDS", "4,5").split(",")]
BLOCK = 320  # samples that a live sender sends at a time: 20 ms


def run(*parts):
    """Those that the command line names, or else all."""
    by_name = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - by_name.keys():
        sys.exit(f"there is no part {', '.join(unknown)}; the parts are {', '.join(by_name)}")
    for name in sys.argv[1:] or by_name:
        attempt(by_name[name])


def attempt(part, *args):
    try:
        part(*args)
    except KitMissingError as error:
        print(f"`{part.__name__}` is left out: {error}\n", flush=True)


def meetings():
    return sorted(data("real/meetings").glob("*.flac"))


def reenacted(room, seed):
    """Real meetings' turn-taking in one of the rooms, as the kit's own script renders it."""
    folder, script = WORK / f"reenacted-{room}-{seed}", data("../bench/meetings.py")
    if not folder.exists():
        draft = folder.with_suffix(".part")
        command = [sys.executable, "-B", script, draft, "--seed", str(seed), "--only", room]
        subprocess.run(command, check=True, capture_output=True)
        draft.rename(folder)
    return sorted(folder.glob("*.wav"))


def words_in(turns):
    return sum(len(turn["text"].split()) for turn in turns)


def on_meetings(hear):
    """What was said in the real meetings, each counted by its words."""
    turns = [turns_of(path) for path in meetings()]
    rates = [*map(what_was_said, turns, map(hear, meetings()))]
    return np.average(rates, weights=[*map(words_in, turns)])


def turns_of(path):
    return json.loads(path.with_suffix(".json").read_text())["turns"]


def write(path, audio, turns):
    path.parent.mkdir(parents=True, exist_ok=True)
    samples = np.frombuffer(to_s16le(audio / max(np.abs(audio).max() / 0.95, 1)), "<i2")
    soundfile.write(path, samples.reshape(-1, len(audio)), RATE)
    path.with_suffix(".json").write_text(json.dumps({"turns": turns}))
    return path


def in_a_row(recordings):
    """(1, samples) of recordings at one level, a second apart, and their turns."""
    pieces, turns, at_s = [], [], 0
    for path, _, text in recordings:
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


def with_cpu_s(function, *args):
    """Its result, and the CPU seconds of the commands that it runs."""
    before = os.times()
    result = function(*args)
    return result, float(sum(os.times()[2:4]) - sum(before[2:4]))


def transcribe(*args):
    return micpick("transcribe", *args)["utterances"]


def evaluate(path, *args):
    """The rows of `micpick evaluate` by name, scored again by `wer`."""
    (result,) = micpick("evaluate", path, *args, MICPICK_DEFAULTS__SPEAKERS="false")["recordings"]
    rows = {row["name"]: row for row in result["rows"]}
    for row in rows.values():
        if row["texts"]:
            row["wer"] = wer(
                turns_of(path), [{"start": n, "text": t} for n, t in enumerate(row["texts"])]
            )
    return rows


def by_enhancement(path, stages, *args):
    """The rows of `evaluate` for one selector, by what `--enhance` calls them."""
    rows = evaluate(path, "--no-microphones", "--enhance", ",".join(stages), *args)
    return {name.partition("enhance ")[2] or "none": row for name, row in rows.items()}


def spelling_room(recognizer, **settings):
    """The options for a room whose grammar is the words of the spelling corpus."""
    words = sorted({word for each in corpus("spelling") for word in each.text.split()})
    defaults = {"grammar": words, "recognizer": recognizer} | settings
    WORK.mkdir(parents=True, exist_ok=True)
    (path := WORK / f"spelling-{recognizer}.yaml").write_text(
        json.dumps({"workers": 1, "defaults": defaults})
    )
    return "--config", path


def peer(path):
    """The utterances of `peer.py`, and its CPU seconds."""
    command = [sys.executable, Path(__file__).with_name("peer.py"), path]
    found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    return found["utterances"], found["cpu_s"]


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


def released():
    """The variables under which the command is that of the last release, from git's history."""
    if not (tree := WORK / RELEASE).exists():
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(tree)
    folders = (str(tree / name) for name in ("dsp", "models", "server", "clients"))
    variables = {"PYTHONPATH": os.pathsep.join(folders), "MICPICK_CACHE_DIR": str(tree / "cache")}
    subprocess.run(
        [MICPICK, "prepare"], env=os.environ | variables, capture_output=True, check=True
    )
    return variables


class Service:
    def __init__(self, folder, *args, **variables):
        started = time.monotonic()
        command = [MICPICK, "serve", "--port", "0", "--data-dir", folder, *map(str, args)]
        self.process = subprocess.Popen(
            command, stderr=subprocess.PIPE, text=True, env=os.environ | variables
        )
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
        return sum(process.memory_full_info().pss for process in self.processes) / 1e6


@contextmanager
def service(*args, **variables):
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        running = Service(folder, *args, **variables)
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
