"""What a ranking says of each channel."""

import numpy as np
import pytest

from micpick_client.schemas import Controls
from micpick_dsp import simulate
from micpick_dsp.measures import SIGNAL_MEASURES
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.plan import rank
from micpick_server.engine.room import Room
from micpick_server.jobs.process import process
from micpick_server.jobs.selector import Selector
from support import excerpts, job_of, play, scene, tracks


def controlled(audio, controls):
    room = Room(RoomSettings(), 8)
    for channel, each in controls.items():
        room.control(channel, each)
    return excerpts(play(audio, room=room))


def with_faults(audio):
    hum = 4 * audio[0].std() * simulate.hum(np.random.default_rng(0), audio.shape[1])
    return np.vstack([audio[0] + hum, 0 * audio[0], audio])


def assert_scored_as_documented(ranking):
    scores = [place.score for place in ranking]
    assert scores == sorted(scores, reverse=True)
    assert 0 <= scores[0] <= 1
    for place in ranking[1:]:
        assert (place.score >= -1) == (place.health == "ok"), ranking


@pytest.mark.parametrize(
    ("audio", "controls"),
    [
        (lambda: with_faults(scene(1)), {}),
        (lambda: with_faults(scene(1)), {"6": Controls(pinned=True), "4": Controls(muted=True)}),
        (lambda: tracks(0.5, 2.5, 4.5, noise=1e-4), {}),
    ],
    ids=["faults", "pin", "tracks"],
)
def test_a_healthy_channel_scores_at_least_minus_one_and_a_faulty_one_less(audio, controls):
    turns = controlled(audio(), controls)
    assert turns
    for turn in turns:
        assert_scored_as_documented(rank(turn)[0])


def test_the_final_ranking_has_the_controls_that_were_set(recognizer):
    controls = {"3": Controls(weight=2, label="Desk"), "4": Controls(muted=True)}
    (turn,) = controlled(with_faults(scene(1)), controls)
    ranking = process(job_of(turn, enhance="none", selector="ev:2/entropy"), recognizer).unwrap()
    assert_scored_as_documented(ranking.ranking)
    assert [place.score >= 0 for place in ranking.ranking] == [True] * 2 + [False] * 4
    usual = {"channel", "score", "measures", "health"}
    told = {place.channel: place.model_dump(exclude=usual) for place in ranking.ranking}
    assert {name: own for name, own in told.items() if own} == {
        "3": {"weight": 2},
        "4": {"muted": True},
    }


def test_a_pin_is_named_and_leaves_the_others_out_of_the_running():
    (turn,) = controlled(scene(1), {"4": Controls(pinned=True)})
    first, *others = rank(turn)[0]
    assert (first.channel, first.pinned) == ("4", True)
    assert all(place.pinned is None and -1 <= place.score < 0 for place in others)


def test_a_mute_that_came_after_a_turn_is_not_in_its_ranking():
    room = Room(RoomSettings(), 8)
    (turn,) = excerpts(play(scene(1), room=room))
    room.control("2", Controls(muted=True))
    assert not any(place.muted for place in rank(turn)[0])


def test_every_rank_has_its_snr_whatever_the_selector():
    (turn,) = controlled(with_faults(scene(1)), {})
    for name in SIGNAL_MEASURES:
        assert all("snr" in place.measures for place in rank(turn, Selector((name,)))[0])
