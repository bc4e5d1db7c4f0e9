"""Each stage on the condition that it is meant for: `python benchmarks/enhancement.py`.

The noises (rain, dishes, two room tones) and the lecture room are those held out of training.
"""

import io
import json

import av
import numpy as np
from scipy.signal import oaconvolve

import kit
from micpick_dsp import simulate
from micpick_dsp.filters import band_limit
from micpick_dsp.spectra import band_energies
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.room import Room
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.jobs.stages import ROOM_FILTER, STAGES
from micpick_server.sources.files import AudioFile
from micpick_server.sources.recordings import Recordings

UTTERANCES = 24
NOISES = ("rain", "dishes", "roomtone_2", "roomtone_9")
ONE_CHANNEL = "subtraction,vts,sla2,sla3,multi-model"


def noise(rng, turns, samples, names=NOISES):
    """At the speech's level, and of another kind for each quarter of the turns."""
    edges = [
        0,
        *(
            int((t["start"] - 0.9) * kit.RATE)
            for t in turns[:: len(turns) // len(names)][1 : len(names)]
        ),
        samples,
    ]
    pieces = []
    for name, length in zip(names, np.diff(edges), strict=True):
        recorded = kit.read(kit.data(f"noise/{name}.opus"))[0]
        pieces.append(
            simulate.unit_power(
                recorded[(rng.integers(len(recorded)) + np.arange(length)) % len(recorded)]
            )
        )
    return 0.03 * np.concatenate(pieces)


def noisy(snr_db, microphones):
    """The speech reaches each microphone at another time, and each has its own stretch of noise."""
    return lambda rng, x, turns: np.array(
        [
            np.roll(x, 37 * n) + noise(rng, turns, len(x)) * 10 ** (-snr_db / 20)
            for n in range(microphones)
        ]
    )


def mp3(rng, x, turns):
    file = io.BytesIO()
    with av.open(file, "w", "mp3") as container:
        stream = container.add_stream("mp3", kit.RATE, bit_rate=16_000, layout="mono")
        frame = av.AudioFrame.from_ndarray(x[None], "fltp", "mono")
        frame.sample_rate = kit.RATE
        container.mux([*stream.encode(frame), *stream.encode(None)])
    file.seek(0)
    with av.open(file) as container:
        return np.hstack([frame.to_ndarray() for frame in container.decode()])


def telephone(rng, x, turns):
    return (band_limit(x, 300, 3400, order=8) + 0.03 * simulate.hum(rng, len(x)))[None]


def lecture(*numbers):
    def heard(rng, x, turns):
        audio = np.array(
            [
                oaconvolve(x, kit.read(kit.data(f"rirs/lecture_{n}.flac"))[0])[: len(x)]
                for n in numbers
            ]
        )
        return audio * 0.03 / audio.std() + [0.001 * simulate.fan(rng, len(x)) for _ in numbers]

    return heard


CONDITIONS = {
    "Clean": (
        lambda rng, x, turns: x[None],
        ",".join(s for s, stage in STAGES.items() if stage.channels == 1 and s != ROOM_FILTER),
    ),
    **{
        f"Noise {db} dB": (noisy(db, 3), f"{ONE_CHANNEL},delay-sum,mvdr,fusion")
        for db in (0, 5, 10)
    },
    "Noise 5 dB, one": (noisy(5, 1), "subtraction"),
    "MP3": (mp3, "dither"),
    "Phone, hum": (telephone, "notch,mean-normalization,sla2"),
    "Reverb": (lecture(2, 3, 4), "wpe,delay-sum,mvdr,fusion"),
    "Reverb, one": (lecture(3), "wpe-single"),
}


def speech(seed):
    rng, recordings = np.random.default_rng(seed), kit.corpus("dev")
    audio, turns = kit.in_a_row(
        [recordings[n] for n in rng.permutation(len(recordings))[:UTTERANCES]]
    )
    return rng, audio[0], turns


def measure(name, seed):
    kept = kit.WORK / f"seed{seed}/{name}.result.json"
    if not kept.exists():
        (change, stages), (rng, audio, turns) = CONDITIONS[name], speech(seed)
        path = kit.write(kit.WORK / f"seed{seed}/condition.wav", change(rng, audio, turns), turns)
        rows = kit.by_enhancement(path, ["none", "auto", stages], "--selector", "learned")
        kept.write_text(json.dumps({stage: row["wer"] for stage, row in rows.items()}))
    return json.loads(kept.read_text())


def snr_errors_db(seed, name, nominal_db):
    """Each utterance's estimate less its true SNR, in the 64 to 8000 Hz that micpick hears."""
    rng, audio, turns = speech(seed)
    background = (
        0.03 * simulate.fan(rng, len(audio))
        if name == "fan"
        else noise(rng, turns, len(audio), [name])
    )
    background *= 10 ** (-nominal_db / 20)
    path = kit.write(kit.WORK / f"seed{seed}/snr.wav", (audio + background)[None], turns)
    for excerpt in Recordings([AudioFile(path)]).play(Room(RoomSettings(), 1)):
        if isinstance(excerpt, Excerpt):
            during = slice(
                int((excerpt.start_s + 0.3) * kit.RATE), int((excerpt.end_s - 0.2) * kit.RATE)
            )
            true_db = 10 * np.log10(
                band_energies(audio[during]).sum() / band_energies(background[during]).sum()
            )
            if true_db > nominal_db - 10:  # else the noise alone has opened the utterance
                yield excerpt.measure("snr")[0] - true_db


def main(seeds):
    results = {name: [measure(name, seed) for seed in seeds] for name in CONDITIONS}

    def mean(name, stage):
        return (
            float(np.mean([rows[stage] for rows in results[name]]))
            if stage in results[name][0]
            else ""
        )

    kit.table(
        ["WER %", *CONDITIONS],
        [
            [f"`{stage}`", *(mean(n, stage) for n in CONDITIONS)]
            for stage in ("none", "auto", *STAGES)
        ],
    )
    hard = [name for name in CONDITIONS if name.startswith(("Noise", "Reverb"))]
    for n, seed in enumerate(seeds):
        none, auto = (sum(results[name][n][stage] for name in hard) for stage in ("none", "auto"))
        print(
            f"seed {seed}: auto is {100 * (1 - auto / none):.0f}% better on the hard ones; "
            f"clean: {results['Clean'][n]['none']:.1f} to {results['Clean'][n]['auto']:.1f}"
        )
    levels = range(0, 31, 10)
    kit.table(
        ["Median size of the SNR error, dB", *(f"At {db} dB" for db in levels)],
        [
            [
                name,
                *(
                    float(
                        np.median([abs(e) for seed in seeds for e in snr_errors_db(seed, name, db)])
                    )
                    for db in levels
                ),
            ]
            for name in ("fan", *NOISES)
        ],
    )


if __name__ == "__main__":
    kit.attempt(main, kit.SEEDS)
