import numpy as np
import pytest
import soxr

from micpick_dsp import simulate
from micpick_dsp.front import marks
from support import listen, scene

FAULTS = {
    "dead": lambda x, rng: 0 * x + 0.01,
    "dropouts": lambda x, rng: x * np.repeat(rng.random(len(x) // 1600 + 1) > 0.3, 1600)[: len(x)],
    "hum": lambda x, rng: x + 2 * x.std() * simulate.hum(rng, len(x)),
    "impulsive": lambda x, rng: x + x.std() * simulate.typing(rng, len(x)),
    "clipping": lambda x, rng: np.clip(x, -x.std(), x.std()),
    "narrow-band": lambda x, rng: soxr.resample(soxr.resample(x, 16_000, 8000), 8000, 16_000)[
        : len(x)
    ],
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_clears_by_itself(fault, rng):
    good = scene()[0]
    heard = listen(np.concatenate([FAULTS[fault](good, rng), good, good])[None])[0]
    assert marks.health(heard[len(good) // 160 - 200]) == fault
    assert marks.health(heard[-1]) == "ok"


def test_a_gate_counts_as_dropouts_and_a_mute_as_muted():
    good = scene()[0]
    loud = np.convolve(good**2, np.ones(320) / 320, "same") > good.var() / 2
    heard = listen([good * loud, good * (np.arange(len(good)) < 80_000)])
    assert [marks.health(bits) for bits in heard[:, 1200]] == ["dropouts", "muted"]


def test_good_microphones_are_never_called_faulty():
    assert not (listen(scene()) & marks.ANY_FAULT).any()
