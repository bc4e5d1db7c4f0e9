import io

import av
import numpy as np
import pytest
import soxr
from nara_wpe.wpe import wpe_v6
from scipy.signal import oaconvolve

from micpick_dsp import simulate, sniffing
from micpick_dsp.alignment import shifted
from micpick_dsp.enhance import beamform, compensation, spectral
from micpick_dsp.enhance.coherence import line_up
from micpick_dsp.enhance.dither import dither
from micpick_dsp.enhance.wpe import dereverberate, wpe
from micpick_dsp.spectra import band_energies, stft
from micpick_models import conditions
from support import dry, scene


def quality_db(heard, clean):
    target = clean * (heard @ clean) / (clean @ clean)
    return 10 * np.log10(np.square(target).sum() / np.square(heard - target).sum())


def through_mp3(audio):
    file = io.BytesIO()
    with av.open(file, "w", "mp3") as container:
        stream = container.add_stream("mp3", 16_000, bit_rate=16_000, layout="mono")
        frame = av.AudioFrame.from_ndarray(audio[None], "fltp", "mono")
        frame.sample_rate = 16_000
        container.mux([*stream.encode(frame), *stream.encode(None)])
    file.seek(0)
    with av.open(file) as container:
        return np.concatenate([frame.to_ndarray()[0] for frame in container.decode()])[: len(audio)]


def test_wpe_agrees_with_nara_wpe():
    observed = stft(scene(1)[:3], 256).swapaxes(0, 1)[10:30].astype(np.complex128)
    expected = np.array([wpe_v6(one, taps=5, delay=2, iterations=2) for one in observed])
    error = wpe(observed, taps=5, delay=2, iterations=2, loading=0) - expected
    assert np.linalg.norm(error) < 0.02 * np.linalg.norm(expected)


def test_wpe_takes_away_late_reverberation(rng):
    responses = [simulate.room_response(rng, 2, 0.6, 80) for _ in range(3)]
    audio = np.array([oaconvolve(dry(), h)[: len(dry())] for h in responses])
    early = oaconvolve(dry(), responses[0][:700])[: len(dry())]
    assert quality_db(dereverberate(audio)[0], early) > quality_db(audio[0], early) + 2


@pytest.mark.parametrize("beam", [beamform.delay_and_sum, beamform.mvdr])
def test_a_beam_gains_on_unrelated_noise_whatever_the_delays(beam, rng):
    audio = np.array([shifted(dry(), lag) * gain for lag, gain in ((0, 1), (900, -3), (-40, 0.1))])
    audio += audio.std(axis=1, keepdims=True) * 0.5 * rng.standard_normal(audio.shape, np.float32)
    assert quality_db(beam(line_up(audio)[0]), dry()) > quality_db(audio[0], dry()) + 3


@pytest.mark.parametrize("ppm", [-300, 60, 200])
def test_a_drifting_clock_is_undone(ppm):
    audio = scene(1)[[0, 2]]
    drifted = np.pad(soxr.resample(audio[1], 16_000, 16_000 * (1 + ppm / 1e6)), (0, 99))
    found = line_up(np.array([audio[0], drifted[: audio.shape[1]]]))[0][1]
    assert np.corrcoef(found, line_up(audio)[0][1])[0, 1] > 0.9


def test_unrelated_channels_are_told_from_coherent_ones(rng):
    _, clarity = line_up(np.vstack([scene(1)[:2], simulate.fan(rng, scene(1).shape[1])]))
    assert clarity[2] < 6 < 10 < clarity[1]


@pytest.mark.parametrize("order", [None, 1, 2, 3])
def test_noise_reduction_raises_the_snr(order, rng):
    noisy = dry() + 0.03 * rng.standard_normal(len(dry()), np.float32)
    cleaned = (
        compensation.compensate(noisy, conditions.clean_speech(), order)
        if order
        else spectral.subtract_noise(noisy)
    )
    assert quality_db(cleaned, dry()) > quality_db(noisy, dry()) + 3


def test_the_notch_takes_out_hum_and_leaves_speech(rng):
    humming = dry() + 0.1 * simulate.hum(rng, len(dry()))
    assert quality_db(spectral.notch_hum(humming), dry()) > 12
    assert quality_db(spectral.notch_hum(dry()) + np.float32(1e-6), dry()) > 18


def test_mean_normalization_undoes_a_coloured_microphone():
    speech = scene(1)[0]
    coloured = np.convolve(speech, [1, 0.7], "same").astype(np.float32)

    def gap(a, b):
        return np.log(band_energies(a).mean(axis=1) / band_energies(b).mean(axis=1)).std()

    assert gap(*map(spectral.normalize_mean, (speech, coloured))) < gap(speech, coloured) / 2


def test_a_codec_is_noticed_and_its_holes_are_filled():
    speech = scene(1)[0]
    coded = through_mp3(speech)
    assert [sniffing.bandwidth_and_loss(x)[1] for x in (speech, coded, dither(coded))] == [
        False,
        True,
        False,
    ]


@pytest.mark.parametrize("mean", [-2.0, -0.5, 1.5])
def test_sla_nears_monte_carlo_as_its_order_rises(mean, rng):
    u = rng.normal(mean, 0.8, 1_000_000)
    f = np.logaddexp(0, u)
    lines = [compensation.linearize(np.array(mean), np.array(0.64), order) for order in (1, 2, 3)]
    errors = [
        abs(line.mean - f.mean()) + abs(line.slope - np.cov(u, f)[0, 1] / 0.64) for line in lines
    ]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.012
    assert lines[2].slope ** 2 * 0.64 + lines[2].residual == pytest.approx(f.var(), rel=0.1)


def test_em_finds_the_noise_and_the_channel(rng):
    clean = conditions.clean_speech()
    picked = rng.choice(len(clean.weights), 3000, p=clean.weights)
    speech = rng.normal(clean.means[picked], clean.variances[picked] ** 0.5)
    channel, noise = np.linspace(-1, 1, 32), np.median(speech, axis=0) - 1
    heard = np.logaddexp(speech + channel, rng.normal(noise, 0.3, speech.shape))
    found_noise, found_channel, _ = compensation.estimate(heard, clean, order=2)
    assert np.abs(found_noise - noise).mean() < 0.2
    assert np.abs(found_channel - channel).mean() < 0.25


@pytest.mark.parametrize(
    ("name", "make"), [("fan", simulate.fan), ("hum", simulate.hum), ("typing", simulate.typing)]
)
def test_noise_types_are_recognized(name, make):
    rng = np.random.default_rng(5)
    noise = make(rng, 32_000) + 0.05 * simulate.fan(rng, 32_000)
    assert sniffing.noise_type(band_energies(noise), conditions.noise_types()) == name


def test_reverberation_and_bandwidth_are_estimated(rng):
    for t60_s in (0.3, 0.9):
        heard = oaconvolve(
            np.concatenate([dry(0), dry(1)]), simulate.room_response(rng, 4, t60_s, 60)
        )
        assert sniffing.reverberation_s(band_energies(heard)) == pytest.approx(t60_s, rel=0.4)
    telephone = simulate.band_limit(scene(1)[0], 300, 3400, order=10)
    assert 3300 < sniffing.bandwidth_and_loss(telephone)[0] < 4600
