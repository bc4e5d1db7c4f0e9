"""A stream and a sound card, each with a simulated clock."""

import numpy as np
import pytest

from micpick_dsp.playout import MARGIN_S, MOST_RESERVE_S, Playout

RATE, HZ, BLOCK_S = 8000, 200, 0.01
# How far a sample of the full-scale tone may be from where the two before it lead. A fade stays
# below this; one lost sample is four times over it.
SMOOTH = 0.035


class Played:
    """A tone whose chunks come `late_s(sent_s)` late, or never where that is None.

    Attributes:
        waits_s: When each chunk came, and how long its first sample had to wait.
    """

    def __init__(self, seconds, chunk_s, late_s=lambda _: 0, ppm=0, rate=RATE, card_rate=RATE):
        playout, size = Playout(rate, card_rate), round(chunk_s * rate)
        blocks, waits_s, now_s = [], [], 0
        for number in range(round(seconds / chunk_s)):
            sent_s = number * chunk_s / (1 + ppm / 1e6)
            if (late := late_s(sent_s)) is None:
                continue
            now_s = max(now_s, sent_s + late)
            while len(blocks) * BLOCK_S < now_s:
                blocks.append(playout.read(round(BLOCK_S * card_rate)))
            phase = 2 * np.pi * HZ * (number * size + np.arange(size)) / rate + 1
            playout.write(np.sin(phase).astype(np.float32))
            waits_s.append((now_s, playout.waiting_s - chunk_s))
        blocks += [playout.read(round(BLOCK_S * card_rate)) for _ in range(200)]
        self.sound, self.rate = np.frombuffer(b"".join(blocks), np.float32), card_rate
        self.waits_s, self.dropouts = np.array(waits_s), playout.dropouts

    def waits(self, start_s, stop_s=np.inf):
        at, waits = self.waits_s.T
        return waits[(start_s <= at) & (at < stop_s)]

    def roughness(self):
        turn, sound = np.float32(2 * np.cos(2 * np.pi * HZ / self.rate)), self.sound
        return np.abs(sound[2:] - turn * sound[1:-1] + sound[:-2]).max() * self.rate / RATE

    def peaks(self, start_s, stop_s):
        """Of each period of the tone."""
        part = self.sound[round(start_s * self.rate) : round(stop_s * self.rate)]
        return np.abs(part).reshape(-1, self.rate // HZ).max(axis=1)


@pytest.mark.parametrize(
    ("seconds", "chunk_s", "ppm"),
    [(3600, 0.1, 300), (600, 0.1, -300), (200, 0.01, 300), (200, 0.023, -300)],
)
def test_drift_and_jitter_give_no_click_no_gap_and_no_more_delay(seconds, chunk_s, ppm, rng):
    played = Played(seconds, chunk_s, lambda _: rng.uniform(0, 0.01), ppm)
    assert played.roughness() < SMOOTH
    assert played.peaks(0.2, seconds - 2).min() > 0.98
    assert played.dropouts == 0
    assert played.waits(0).max() < MARGIN_S + 0.025


@pytest.mark.parametrize("card_rate", [8000, 16_000, 44_000, 48_000, 96_000])
def test_sources_that_stop_and_start_are_faded_at_any_rate(card_rate):
    # The chunks are no whole periods, so what follows the pause does not fit what went before.
    played = Played(5, 0.0115, lambda s: None if 1 < s < 4 else 0, 0, 48_000, card_rate)
    assert played.roughness() < SMOOTH
    assert played.peaks(1.2, 4).max() == 0
    assert played.peaks(4.1, 5).min() > 0.98
    assert played.waits(4).max() < MARGIN_S + 2 * BLOCK_S
    assert played.dropouts == 0


@pytest.mark.parametrize("chunk_s", [0.01, 0.1])
@pytest.mark.parametrize("stall_s", [0.3, 1.0, 7.0])
def test_after_a_stall_the_backlog_is_skipped(stall_s, chunk_s):
    played = Played(14, chunk_s, lambda s: stall_s * (2 <= s < 2.1))
    assert played.roughness() < SMOOTH
    assert played.waits(0).max() <= 1.5
    assert played.waits(2.8 + stall_s).max() < MARGIN_S + 2 * BLOCK_S
    assert played.peaks(2.8 + stall_s, 14).min() > 0.98


def test_a_stream_that_falters_gets_a_reserve_until_it_is_steady_again():
    played = Played(180, 0.02, lambda s: 0.1 * (s < 60 and 2 <= s % 5 < 2.02))
    assert played.roughness() < SMOOTH
    assert played.dropouts == 1
    assert 0.1 < played.waits(3, 60).max() < MARGIN_S + MOST_RESERVE_S
    assert played.waits(170).max() < MARGIN_S + 2 * BLOCK_S


def test_any_disorder_is_played_without_a_click(rng):
    def late_s(_):
        return rng.exponential(0.3) * (rng.random() < 0.05)

    played = Played(60, 0.02, late_s)
    assert played.dropouts > 10
    assert played.roughness() < SMOOTH


def test_a_card_that_has_stopped_costs_no_memory_and_all_its_channels_get_the_sound(rng):
    playout = Playout(RATE, RATE, 2)
    for _ in range(100):
        playout.write(rng.uniform(-1, 1, RATE // 10).astype(np.float32))
    assert playout.waiting_s < 2
    left, right = np.frombuffer(playout.read(4000), np.float32).reshape(-1, 2).T
    assert left.std() > 0.3
    assert np.array_equal(left, right)
