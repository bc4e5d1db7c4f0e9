"""What rooms and microphones do to speech. Audio and responses are (microphones, samples)."""

import json

import numpy as np
import soundfile
from scipy import signal

from material import RATE, WORK, data

# The smart room of Wolf's thesis (2013): six wall microphones, and the places where talkers stand.
SMART_ROOM = (3.97, 5.25, 4.0), 0.5
WALL_MICROPHONES = [
    (3.949, 3.915, 2.382),
    (2.012, 5.228, 2.387),
    (0.017, 3.930, 2.387),
    (0.022, 2.075, 2.387),
    (2.011, 0.390, 2.380),
    (3.945, 2.060, 2.382),
]
STANDS = [
    (3.5, 4.5, 1.4),
    (1.2, 4.5, 1.4),
    (0.5, 2.6, 1.4),
    (1.2, 1.9, 1.4),
    (2.6, 2.7, 1.1),
    (2.0, 1.0, 1.4),
    (3.5, 1.6, 1.4),
    (2.0, 3.8, 1.4),
]
MEETING_ROOM = (7.0, 5.0, 3.0), 0.6
END_WALLS = [(0.1, 2.5, 2.0), (6.9, 2.5, 2.0)]


def generator(name, seed):
    import pyroomacoustics  # slow to load

    pyroomacoustics.random.seed(seed)  # it jitters image sources from a generator of its own
    return np.random.default_rng([seed, *name.encode()])


def rendered(name, seed, render):
    """The scene's file. If it is not there, `render` makes its audio and turns of a generator."""
    path = WORK / f"seed{seed}/{name}.wav"
    if not path.with_suffix(".json").exists():
        audio, turns = render(generator(name, seed))
        path.parent.mkdir(exist_ok=True)
        soundfile.write(path, audio.T / np.abs(audio).max() * 0.9, RATE, "PCM_16")
        path.with_suffix(".json").write_text(json.dumps({"turns": turns}, indent=1))
    return path


def shoebox(size, t60_s, microphones, position, azimuth_deg):
    """Responses from a talker who radiates mostly forward."""
    import pyroomacoustics as pra

    absorption, order = pra.inverse_sabine(t60_s, size)
    room = pra.ShoeBox(
        size,
        fs=RATE,
        materials=pra.Material(absorption),
        max_order=min(order, 40),
        use_rand_ism=True,
        max_rand_disp=0.05,
    )
    facing = pra.directivities.DirectionVector(azimuth=azimuth_deg, colatitude=90, degrees=True)
    room.add_source(position, directivity=pra.directivities.CardioidFamily(facing, p=0.65))
    room.add_microphone_array(np.transpose(microphones))
    room.compute_rir()
    return _stacked([responses[0] for responses in room.rir])


def measured(*patterns):
    """The kit's responses whose names match."""
    paths = [path for each in patterns for path in sorted(data("rirs").glob(f"{each}.flac"))]
    return _stacked([soundfile.read(path)[0] for path in paths])


def _stacked(responses):
    return np.array([np.pad(taps[:RATE], (0, max(0, RATE - len(taps)))) for taps in responses])


def at_the_table(rng, seats):
    """A device 0.5 to 0.8 m before each seat of the MEETING_ROOM, and two on its walls."""
    devices = [
        (x + rng.uniform(-0.2, 0.2), y + np.sign(2.5 - y) * rng.uniform(0.4, 0.7), 0.8)
        for x, y, _ in seats
    ]
    return [*devices, *END_WALLS]


def towards_the_table(seat):
    return 90 if seat[1] < 2.5 else 270


def hiss(rng, shape):
    noise = signal.lfilter([1], [1, -0.9], rng.standard_normal(shape))
    return noise / noise.std()


def quiet_room(audio, rng):
    return audio + hiss(rng, audio.shape) * audio.std() * 10 ** (-28 / 20)


def mixed_devices(audio, rng):
    """Each with its own noise floor, pass band and gain; a fan beside the first."""
    level = audio.std()
    for row, heard in enumerate(audio):
        snr_db = 8 if row == 0 else rng.uniform(20, 32)
        noisy = heard + hiss(rng, len(heard)) * level * 10 ** (-snr_db / 20)
        band_hz = rng.uniform(60, 250), rng.uniform(5000, 7600)
        sections = signal.butter(4, band_hz, "bandpass", fs=RATE, output="sos")
        audio[row] = signal.sosfilt(sections, noisy) * 10 ** rng.uniform(-0.6, 0.6)
    return audio


def broken_devices(audio, rng):
    """The mixed devices, out of step, followed by four that no selector should favour."""
    audio = mixed_devices(audio, rng)
    for row in range(1, len(audio)):
        audio[row] = np.roll(audio[row], rng.integers(0, RATE * 150 // 1000))
    far = audio[4] / audio[4].std() * audio.std()
    dropouts = far * np.repeat(rng.random(len(far) // 1600 + 1) > 0.3, 1600)[: len(far)]
    hum = far + 4 * far.std() * np.sign(np.sin(2 * np.pi * 50 * np.arange(len(far)) / RATE))
    keys = signal.lfilter([1], [1, -0.7], (rng.random(len(far)) < 6 / RATE) * 1.0)
    typing = far + np.convolve(keys, rng.standard_normal(200), "same") * 4 * far.std()
    return np.vstack([audio, np.zeros_like(far), dropouts, hum, typing])


def gated(audio, rng):
    """Every other track is digitally silent between its turns, as call software leaves it."""
    audio[::2] += hiss(rng, audio[::2].shape) * audio.std() * 10 ** (-35 / 20)
    return audio * 10 ** rng.uniform(-0.4, 0.4, (len(audio), 1))
