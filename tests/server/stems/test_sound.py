from types import SimpleNamespace

import numpy as np
import pytest

from micpick_client.schemas import Rank, Utterance
from micpick_server.stems.parts import own_channels, parts_of
from micpick_server.stems.sound import Stem
from support import dry, gains_db, level_db, tracks


def line(speaker, start, end, **scores):
    ranking = [Rank(channel=name, score=score) for name, score in scores.items()]
    return Utterance(
        id="u", start=start, end=end, channel=ranking[0].channel, speaker=speaker, ranking=ranking
    )


def stems_of(audio, lines, rate=16_000):
    def read(name, start, stop):
        return np.pad(audio["abc".index(name)], 10 * rate)[start + 10 * rate : stop + 10 * rate]

    channels = SimpleNamespace(
        rate=rate, length=audio.shape[1], clocks_ppm=dict.fromkeys("abc", 0), read=read
    )
    parts = parts_of(lines, own := own_channels(lines))
    return [np.concatenate([*Stem(p, c, parts, channels).blocks()]) for p, c in own.items()]


def test_a_track_with_no_bleed_is_left_as_it_is():
    audio = tracks(1, 3, noise=1e-4)
    audio[0, 90_000:94_000] += dry(1)[16_000:20_000]  # a word that no line has
    lines = [line("S1", 0.8, 5, a=1, b=-2), line("S2", 2.8, 6.6, b=1, a=-2)]
    np.testing.assert_array_equal(stems_of(audio, lines), audio)


def test_bleed_is_taken_down_in_overlap_too_and_a_persons_own_talk_is_untouched(rng):
    voices = np.pad(tracks(1, 3.3), ((0, 0), (112_000, 0)))
    mixed = [voices[0] + np.roll(voices[1], 9) / 2, np.roll(voices[0], 7) / 2 + voices[1]]
    audio = (mixed + rng.normal(0, 1e-4, voices.shape)).astype("f4")
    lines = [line("S1", 7.8, 12, a=1, b=0.5), line("S2", 10.1, 13.9, b=1, a=0.5)]
    first, _ = stems_of(audio, lines)
    np.testing.assert_allclose(first[130_000:158_000], audio[0, 130_000:158_000], atol=1e-6)
    own, other = gains_db(first, np.array([voices[0], np.roll(voices[1], 9) / 2]), 10.4, 11.7)
    assert (own, other < -12) == (pytest.approx(0, abs=2), True)
    assert level_db(first[196_000:]) == pytest.approx(level_db(audio[0, 196_000:]) - 30, abs=0.1)


def test_no_line_is_lost_for_having_no_speaker_or_another_channel():
    lines = [
        line("S1", 0, 4, a=1, b=0.5, c=-2),
        line("S2", 4, 8, b=1, a=0.5, c=-2),
        line(None, 9, 10, b=1, a=0.5, c=-2),
        line("S1", 10, 11, c=1, a=-2, b=-2),
        line("S1", 10.9, 12, b=1, a=0.9, c=-2),
    ]
    parts = parts_of(lines, own_channels(lines))
    assert [(p.person, p.channels[0], p.span.start, p.span.stop) for p in parts] == [
        ("S1", "a", 0, 400),
        ("S2", "b", 400, 900),
        ("S2", "b", 900, 1000),
        ("S1", "c", 1000, 1100),
        ("S1", "a", 1100, 1200),
    ]
