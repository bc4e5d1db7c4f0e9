import numpy as np
import pytest

from micpick_dsp.enhance import compensation, spectral
from micpick_models import conditions
from support import dry, quality_db


@pytest.mark.parametrize("order", [None, 1, 2, 3])
def test_noise_reduction_raises_the_snr(order, rng):
    noisy = dry() + 0.03 * rng.standard_normal(len(dry()), np.float32)
    cleaned = (
        compensation.compensate(noisy, conditions.clean_speech(), order)
        if order
        else spectral.subtract_noise(noisy)
    )
    assert quality_db(cleaned, dry()) > quality_db(noisy, dry()) + 3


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
