from itertools import pairwise

import numpy as np
import pytest
import soxr

from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.plan import rank
from micpick_server.engine.room import Dropped, Room
from support import MICROPHONES, excerpts, scene, spans, winners


def feed(room, streams, stop_s=None, start_s=0):
    """Push (device, rate, samples) streams side by side, 100 ms at a time."""
    products = []
    for tenth in range(
        start_s * 10, int(10 * (stop_s or max(len(x) / rate for _, rate, x in streams) + 0.1))
    ):
        for device, rate, samples in streams:
            piece = samples[None, tenth * rate // 10 : (tenth + 1) * rate // 10]
            if piece.size:
                room.push(device, piece)
            elif device.connected:
                room.leave(device)
        for excerpt in excerpts(taken := room.take()):
            rank(excerpt)
        products += taken
    return products


def test_devices_out_of_step_are_aligned_and_nothing_is_doubled():
    room, audio = Room(RoomSettings(), 8), np.tile(scene(), 5)
    streams = []
    for name, row, rate, late_s, ppm in zip(
        MICROPHONES,
        audio,
        (16_000, 48_000, 44_100, 22_050),
        (0, 2, 0.7, 1.3),
        (0, 200, -200, 0),
        strict=True,
    ):
        samples = soxr.resample(
            np.concatenate([np.tile(row[:8000], 4)[: int(late_s * 16_000)], row]),
            16_000,
            rate * (1 + ppm / 1e6),
        )
        streams.append((room.join(name, [name], rate), rate, samples))
    products = feed(room, streams, stop_s=85)
    assert winners(products) == MICROPHONES[:3] * 5
    assert all(a[1] <= b[0] for a, b in pairwise(spans(products)))
    first = streams[0][0].offset_s
    assert [first - device.offset_s for device, _, _ in streams] == pytest.approx(
        [0, 2, 0.7, 1.3], abs=0.06
    )
    assert [room.aligner.drift_ppm(device) for device, _, _ in streams[1:]] == pytest.approx(
        [200, -200, 0], abs=130
    )


def test_a_device_that_catches_up_after_a_stall_is_in_step_again():
    room = Room(RoomSettings(), 8)
    steady, hiccup = (
        (room.join(n, [n], 16_000), 16_000, scene()[row]) for n, row in (("a", 0), ("b", 1))
    )
    products = feed(room, [steady, hiccup], stop_s=5)
    room.stall(hiccup[0])
    products += feed(room, [steady], start_s=5, stop_s=7)
    assert len(excerpts(products)) == 1
    products += feed(room, [hiccup], start_s=5, stop_s=7) + feed(
        room, [steady, hiccup], start_s=7, stop_s=11
    )
    assert winners(products)[:2] == ["a", "b"]
    assert [round(p.seconds) for p in products if isinstance(p, Dropped)] == [2]
