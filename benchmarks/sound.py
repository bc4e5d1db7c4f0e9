"""The output stream, stems and `talk` events: `python benchmarks/sound.py [PART...]`."""

import shutil
from collections import Counter

import numpy as np
from scipy import signal

import kit
from kit import RATE
from micpick_dsp.spectra import stft
from scenes.talk import talkers_alone
from streaming import percentiles, served

MODES = "instant", "lookahead", "mix"
# The stream does not depend on the text.
CHEAP = "--selector", "ev", "--enhance", "none", "--recognizer", "hmm"
BACK_CHANNELS = {"yeah", "yep", "yes", "mm", "hmm", "mm-hmm", "okay", "right", "oh", "no"}


def decibels(audio):
    return 10 * np.log10(np.mean(np.square(audio)) + 1e-14)


def output(path, mode):
    stream = path.with_name(f"{path.stem}-{mode}.wav")
    kit.transcribe(path, *CHEAP, "--output-mode", mode, "--output-audio", stream)
    return stream


def dugan(audio):
    """Each channel gets its share of the power of all, over 20 ms."""
    keep = np.exp(-1 / (0.02 * RATE))
    power = signal.lfilter([1 - keep], [1, -keep], np.square(audio), axis=1) + 1e-14
    return (audio * np.sqrt(power / power.sum(axis=0))).sum(axis=0)


def words():
    """Of `table`, mixed to one channel and then transcribed."""
    rates = {}
    for path in (kit.scene("table", seed) for seed in kit.SEEDS):
        audio, streams = kit.read(path), {f"`{mode}`": output(path, mode) for mode in MODES}
        for name, mixed in (("Plain sum", audio.sum(axis=0)), ("Dugan", dugan(audio))):
            streams[name] = kit.write(path.with_name(f"table-{name}.wav"), mixed[None], [])
        for name, stream in streams.items():
            wer = kit.wer(kit.turns_of(path), kit.transcribe(stream))
            rates.setdefault(name, []).append(f"{wer:.1f}")
    kit.table(["`table`", "WER %"], [[name, " / ".join(each)] for name, each in rates.items()])


def turn_levels_db(stream, path, name, seed):
    """Each talker's own part of the stream: their sound on each channel, at that one's gain."""
    audio, images, size = kit.read(path), talkers_alone(name, seed), RATE // 50
    own = np.zeros(images.shape[::2])
    for block in (slice(at, at + size) for at in range(0, len(stream) - size, size)):
        gains = np.linalg.lstsq(audio[:, block].T, stream[block], rcond=None)[0]
        own[:, block] = gains @ images[..., block]
    turns, energies = kit.turns_of(path), np.square(images).sum(axis=1)
    spans = [slice(int(turn["start"] * RATE), int(turn["end"] * RATE)) for turn in turns]
    seats = {}
    for turn, span in zip(turns, spans, strict=True):
        heard = energies[:, span].sum(axis=1) / energies.sum(axis=1)
        seats[turn["speaker"]] = seats.get(turn["speaker"], 0) + heard
    return [
        decibels(own[seats[turn["speaker"]].argmax(), span])
        for turn, span in zip(turns, spans, strict=True)
    ]


def pause_levels_db(stream, turns):
    """Of each 100 ms that lies at least half a second after a turn."""
    starts = np.arange(turns[0]["end"], len(stream) / RATE - 0.1, 0.1)
    quiet = [at for at in starts if not any(t["start"] - 0.1 < at < t["end"] + 0.5 for t in turns)]
    return [decibels(stream[int(at * RATE) :][: RATE // 10]) for at in quiet]


def loudness():
    rows = []
    for name, mode in [(name, mode) for name in ("tracks", "huddle") for mode in MODES]:
        turns_db, pauses_db = [], []
        for seed in kit.SEEDS:
            stream = kit.read(output(path := kit.conversation(name, seed), mode))[0]
            levels = turn_levels_db(stream, path, name, seed)
            turns_db += [*(levels - np.median(levels))]
            pauses_db += [*(pause_levels_db(stream, kit.turns_of(path)) - np.median(levels))]
        rows.append(
            [
                f"`{name}`, `{mode}`",
                f"{sum(level < -12 for level in turns_db)} of {len(turns_db)}",
                float(min(turns_db)),
                "{:.1f} to {:.1f}".format(*np.percentile(turns_db, (10, 90))),
                "{:.0f} to {:.0f}".format(*np.percentile(pauses_db, (10, 90))),
            ]
        )
    kit.table(["dB to the median turn", "Turns under -12", "Quietest", "Turns", "Pauses"], rows)


def spectra(audio):
    """(..., samples) to (bins, blocks, frames, ...), in blocks of a third of a second."""
    frames = stft(audio, 256, 1024)
    frames = frames[..., : frames.shape[-1] // 20 * 20].reshape(*frames.shape[:-1], -1, 20)
    return np.moveaxis(frames, (-3, -2, -1), (0, 1, 2))


def talkers_in(stem, heard, images):
    """(talkers,) energies. The filters that make the stem of the channels are applied to each."""
    back = heard.conj().swapaxes(2, 3)
    gram = back @ heard
    gram += np.eye(gram.shape[-1]) * (np.trace(gram, axis1=2, axis2=3) * 1e-6)[..., None, None]
    filters = np.linalg.solve(gram, back @ spectra(stem[None]))
    return np.array([np.square(np.abs(image @ filters)).sum() for image in images])


def others_db(energies, seat):
    return 10 * np.log10(np.delete(energies, seat).sum() / energies[seat])


def stems():
    """The others beside a person in their stem, against the microphone before their seat."""
    rows = []
    for seed in kit.SEEDS:
        path, images = kit.conversation("huddle", seed), talkers_alone("huddle", seed)
        shutil.rmtree(folder := path.with_name("stems"), ignore_errors=True)
        kit.transcribe(path, "--output-stems", folder)
        heard, alone = spectra(kit.read(path)), [*map(spectra, images)]
        found = [talkers_in(kit.read(each)[0], heard, alone) for each in folder.iterdir()]
        before = [others_db(np.square(images[:, s]).sum(axis=1), s) for s in range(len(images))]
        after = [min(others_db(each, seat) for each in found) for seat in range(len(images))]
        lower = ", ".join(f"{gain:.1f}" for gain in np.subtract(before, after))
        rows.append([seed, len(found), lower, float(np.mean(before) - np.mean(after))])
    kit.table(["`huddle`, seed", "Stems", "Others lower by, dB", "Mean"], rows)


def overlap_s(one, other):
    return min(one["end"], other["end"]) - max(one["start"], other["start"])


def judged_talk(path):
    """Delays of the turns found, and counts."""
    turns = sorted(kit.turns_of(path), key=lambda turn: turn["start"])
    run, people, starts = served(kit.read(path), live=True), {}, {}
    for at_s, event in run.of_type("talk"):
        starts.setdefault(event.id, (at_s, event))
    # An id stands for the person whose talk its lines held when they were announced.
    for line in (event.model_dump() for _, event in run.of_type("utterance")):
        truth = max(turns, key=lambda turn: overlap_s(turn, line))
        people.setdefault(line.get("speaker"), Counter())[truth["speaker"]] += 1
    delays, counts, free = [], Counter(), [*starts.values()]
    for turn in turns:
        own = [
            other for other in turns if other["speaker"] == turn["speaker"] and other is not turn
        ]
        if any(o["start"] < turn["start"] < o["end"] + 1 for o in own):
            continue
        aside = turn["text"].lower().strip(".,?") in BACK_CHANNELS
        aside &= not any(turn["start"] < o["start"] < turn["end"] + 1 for o in own)
        if turn["end"] - turn["start"] < 1 and not aside:
            continue
        near = [
            pair for pair in free if -0.3 < pair[1].at - turn["start"] < (0.3 if aside else 1.5)
        ]
        counts["asides" if aside else "turns"] += 1
        if not near:
            continue
        free.remove(pair := min(near, key=lambda pair: abs(pair[1].at - turn["start"])))
        counts["swung" if aside else "found"] += 1
        if not aside:
            delays.append(pair[0] - turn["start"])
        if not aside and pair[1].speaker in people.keys() - {None}:
            counts["named"] += 1
            counts["wrong"] += people[pair[1].speaker].most_common(1)[0][0] != turn["speaker"]
    return delays, counts


def talk():
    """Through a service, in real time."""
    scenes = {f"`{n}`": [kit.conversation(n, s) for s in kit.SEEDS] for n in ("huddle", "tracks")}
    rows = []
    for name, paths in (scenes | {"Re-enacted": kit.reenacted("huddle", kit.SEEDS[0])}).items():
        results = [*map(judged_talk, paths)]
        counts = sum((each for _, each in results), Counter())
        rows.append(
            [
                name,
                percentiles([delay for each, _ in results for delay in each], 50, 90),
                f"{counts['found']} of {counts['turns']}",
                counts["named"],
                counts["wrong"],
                f"{counts['swung']} of {counts['asides']}",
            ]
        )
    header = "Delay: median, p90", "Turns found", "With a speaker", "Wrong", "Back-channels told"
    kit.table(["", *header], rows)


if __name__ == "__main__":
    kit.run(words, loudness, stems, talk)
