"""REMOS: the clean speech that, with its own echo, best explains each frame (Wolf 2013, ch. 5).

In every band, a frame's energy is its direct sound plus the echo of the frames before (eq. 5.1).
A Viterbi search shares it out between the two for each state (eq. 5.8), and every path keeps its
own clean frames, from which its echo follows (eq. 5.2). That search knows only single Gaussians of
static features, which confuse letters even in clean speech. So it gives no words here: the best
path's share of each frame is a gain on the energies, which then go on to the full model.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from micpick_dsp.responses import EARLY_FRAMES, Decay
from micpick_dsp.spectra import BANDS, FRAMES_PER_S, band_edges_hz
from micpick_dsp.types import Features, Indices
from micpick_models.gaussian.fronts import normalizer
from micpick_models.search.compiling import compiled, inlined

PAIRED = np.arange(BANDS).reshape(-1, 2, 2).swapaxes(1, 2).ravel()
"""The bands in the order 0, 2, 1, 3, 4, 6...: frequency filtering couples each with the next."""
CORNER = 2 * np.log(2)
"""e^u + e^w = 1 is taken as three lines, which meet at (0, -CORNER) and (-CORNER, 0)."""

_DELAY = EARLY_FRAMES  # frames of the response that count as direct sound
_LEAST_DIRECT = 0.1  # of a frame, in the first guess
_LEAST_GAIN = 0.01  # -20 dB. Lower takes out more echo, and digs holes where the path is wrong
_BLUR = 1.5  # frames and bands: where the path changes its state, the gain must not jump
_ECHO_VARIANCES = 0.4, 0.4, 0.4, 1.5  # of a: in each of two bands, their difference and their sum
# Each path keeps an echo of its own, so more paths or a wider beam cost time and memory; fewer lose
# the right one. Without a cost for each word, short ones are fitted to the echo.
_MOST_PATHS, _BEAM, _WORD_COST = 48, 30.0, 10.0
_FAR = 1e9  # stands for infinity, which would give NaN in a product with 0


def with_pairs(logs: Features) -> Features:
    """(frames, BANDS / 2, 4): two coupled bands, their difference and their sum (eq. 5.13)."""
    first, second = logs[:, PAIRED[::2]], logs[:, PAIRED[1::2]]
    return np.stack([first, second, first - second, first + second], axis=2)


def precisions(variances: Features, filtered: bool) -> Features:
    """(..., 3): the entries 11, 22 and 12 of a pair's matrix, from (..., 4) as in `with_pairs`."""
    first, second, difference, total = np.moveaxis(1 / variances, -1, 0)
    if filtered:
        return np.stack([total + difference, total + difference, total - difference], axis=-1)
    return np.stack([first, second, 0 * first], axis=-1)


class Echo(NamedTuple):
    """(BANDS,) each: a frame returns `first` times as strong, and then ever `fall` times that."""

    first: Features
    fall: Features

    @classmethod
    def of(cls, decay: Decay, centres_hz: Features) -> "Echo":
        t60_s, clarity_db = (
            np.interp(centres_hz, band_edges_hz()[1:-1], each)
            for each in (decay.t60_s, decay.clarity_db)
        )
        fall, late = 10 ** (-6 / (t60_s * FRAMES_PER_S)), 10 ** (-clarity_db / 10)
        return cls((late * (1 - fall)).astype("f4"), fall.astype("f4"))


class States(NamedTuple):
    """Those that may follow state s are `targets[first[s] : first[s + 1]]`.

    Attributes:
        means, variances: (states, BANDS / 2, 4) of `with_pairs`.
        starts: (states,) a word may begin with it.
    """

    means: Features
    variances: Features
    first: Indices
    targets: Indices
    starts: Features


def clean_energies(
    heard: Features, echo: Echo, states: States, typical: Features, filtered: bool
) -> Features:
    """(frames, BANDS) without their echo. Steady noise stays in."""
    # The search compares with clean speech, so it needs the gain of the direct sound.
    floor, gain = normalizer(subtracted(heard, echo), typical)
    logs = (np.log(heard + floor) - gain)[:, PAIRED]
    speech = precisions(states.variances, filtered)
    volumes = np.log(speech[..., 0] * speech[..., 1] - speech[..., 2] ** 2).sum(axis=1)
    clean = search(
        np.ascontiguousarray(logs, np.float32),
        Echo(echo.first[PAIRED], echo.fall[PAIRED]),
        states,
        (speech, volumes, precisions(np.array(_ECHO_VARIANCES, np.float32), filtered)),
        (_DELAY, _MOST_PATHS, _BEAM, _WORD_COST),
    )
    shares = (clean[:, PAIRED] * np.exp(gain) - floor) / (heard + np.float32(1e-30))
    gains = _blurred(_blurred(np.log(shares.clip(_LEAST_GAIN, 1))).T).T
    return np.asarray(heard * np.exp(gains), np.float32)


def _blurred(values: Features) -> Features:
    """Along the first of two axes, by a Gaussian window."""
    reach = round(3 * _BLUR)
    window = np.exp(-0.5 * (np.arange(-reach, reach + 1, dtype=np.float32) / _BLUR) ** 2)
    padded = np.pad(values, ((reach, reach), (0, 0)), "symmetric")
    return np.asarray(sliding_window_view(padded, len(window), axis=0) @ (window / window.sum()))


def subtracted(heard: Features, echo: Echo) -> Features:
    """A first guess, with no model of speech."""
    clean, late = heard.copy(), np.zeros(BANDS, np.float32)
    for frame in range(_DELAY, len(heard)):
        late = late * echo.fall + echo.first * clean[frame - _DELAY]
        clean[frame] = np.maximum(heard[frame] - late, _LEAST_DIRECT * heard[frame])
    return clean


@inlined
def _line(number: int) -> tuple[float, float, float, float, float]:
    """u and w where it starts, their slopes, and its length."""
    if number == 0:
        return 0.0, -CORNER, 0.0, -1.0, _FAR
    if number == 1:
        return 0.0, -CORNER, -1.0, 1.0, CORNER
    return -CORNER, 0.0, -1.0, 0.0, _FAR


@compiled
def share_out(
    direct: tuple[float, float],
    late: tuple[float, float],
    p: tuple[float, float, float],
    q: tuple[float, float, float],
) -> tuple[float, float, float]:
    """Eq. 5.11 for one pair of bands: twice the least cost, and u of both bands there.

    Args:
        direct, late: The means of u and of w.
        p, q: Their `precisions`.
    """
    best = _FAR, 0.0, 0.0
    for one in range(3):
        u1, w1, du1, dw1, length1 = _line(one)
        u1, w1 = u1 - direct[0], w1 - late[0]
        h1 = p[0] * du1 * du1 + q[0] * dw1 * dw1
        for other in range(3):
            u2, w2, du2, dw2, length2 = _line(other)
            u2, w2 = u2 - direct[1], w2 - late[1]
            h2, h12 = p[1] * du2 * du2 + q[1] * dw2 * dw2, p[2] * du1 * du2 + q[2] * dw1 * dw2
            g1 = du1 * (p[0] * u1 + p[2] * u2) + dw1 * (q[0] * w1 + q[2] * w2)
            g2 = du2 * (p[1] * u2 + p[2] * u1) + dw2 * (q[1] * w2 + q[2] * w1)
            # On two lines the cost is convex, and three clamped steps find its least.
            t1 = min(max((h12 * g2 - h2 * g1) / (h1 * h2 - h12 * h12), 0.0), length1)
            t2 = min(max(-(g2 + h12 * t1) / h2, 0.0), length2)
            t1 = min(max(-(g1 + h12 * t2) / h1, 0.0), length1)
            a, b, c, d = u1 + du1 * t1, u2 + du2 * t2, w1 + dw1 * t1, w2 + dw2 * t2
            cost = p[0] * a * a + p[1] * b * b + q[0] * c * c + q[1] * d * d
            cost += 2 * (p[2] * a * b + q[2] * c * d)
            if cost < best[0]:
                best = cost, a + direct[0], b + direct[1]
    return best


@compiled
def search(
    logs: Features,
    echo: Echo,
    states: States,
    densities: tuple[Features, Features, Features],
    limits: tuple[int, int, float, float],
) -> Features:
    """The best path's (frames, BANDS) clean energies. All bands are in the order PAIRED."""
    (speech, volumes, q), (delay, most, beam, word_cost) = densities, limits
    frames, count = len(logs), len(volumes)
    clean = np.zeros((frames + 1, most, BANDS), np.float32)
    parents = np.zeros((frames + 1, most), np.int32)
    late = np.zeros((1, BANDS), np.float32)
    paths, scores = np.zeros(1, np.int64), np.zeros(1)
    shares, sources = np.zeros((count, BANDS), np.float32), np.zeros(count, np.int32)
    for time in range(frames):
        entries = np.full(count, -_FAR)
        for path, state in enumerate(paths):
            for target in states.targets[states.first[state] : states.first[state + 1]]:
                score = scores[path] - word_cost * states.starts[target] * (target != state)
                if score > entries[target]:
                    entries[target], sources[target] = score, path
            row, slot = time, path
            while row > max(time + 1 - delay, 0):
                row, slot = row - 1, parents[row, slot]
            for band in range(BANDS):
                late[path, band] *= echo.fall[band]
                late[path, band] += echo.first[band] * clean[row, slot, band]
        late_logs, best = np.log(late + np.float32(1e-9)) - logs[time], -_FAR
        reached = np.flatnonzero(entries > -_FAR)
        for state in reached[np.argsort(-entries[reached])]:
            score, w = entries[state] + volumes[state] / 2, late_logs[sources[state]]
            for pair in range(BANDS // 2):
                if score < best - beam:
                    break
                one, other, p = 2 * pair, 2 * pair + 1, speech[state, pair]
                means = states.means[state, pair]
                cost, shares[state, one], shares[state, other] = share_out(
                    (means[0] - logs[time, one], means[1] - logs[time, other]),
                    (w[one], w[other]),
                    (p[0], p[1], p[2]),
                    (q[0], q[1], q[2]),
                )
                score -= cost / 2
            entries[state], best = score, max(best, score)
        kept = reached[entries[reached] >= best - beam]
        paths = kept[np.argsort(-entries[kept])[:most]]
        scores, late = entries[paths], late[sources[paths]]
        parents[time + 1, : len(paths)] = sources[paths]
        clean[time + 1, : len(paths)] = np.exp(shares[paths] + logs[time])
    found, slot = np.empty_like(logs), 0
    for row in range(frames, 0, -1):
        found[row - 1], slot = clean[row, slot], parents[row, slot]
    return found
