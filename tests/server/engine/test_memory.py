"""What a room gains by remembering its seats, and when it must forget them."""

from dataclasses import replace

import numpy as np

from micpick_server import simulation
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.memory import Echo
from micpick_server.engine.room import Room
from support import excerpts, play, surveyed, three_people, winners

READER, NAGG, _, HOPE, MORE_OF_NAGG, _, _, BEFORE_US = simulation.TURNS
CHANNELS = ("1", "2", "3", "4")


def seats(products):
    return [excerpt.seat for excerpt in excerpts(products)]


def test_a_word_under_anothers_talk_has_its_own_line_even_before_their_first_sentence(recognizer):
    word = simulation.ScriptLine("endgame_nagg_nell.wav", 20.1, 20.9, "phone", interrupts_s=3.5)
    audio = simulation.meeting((READER, word, NAGG, HOPE, replace(MORE_OF_NAGG, interrupts_s=0)))
    heard = surveyed(audio, recognizer)
    assert [u["speaker"] for u in heard] == ["S1", "S2", "S2", "S1", "S2"], heard
    assert heard[1]["end"] < heard[0]["end"]


def test_two_who_begin_together_each_have_their_turn():
    together = replace(MORE_OF_NAGG, interrupts_s=BEFORE_US.end_s - BEFORE_US.start_s)
    products = play(simulation.meeting((READER, NAGG, HOPE, NAGG, BEFORE_US, together)))
    *_, one, other = excerpts(products)
    assert sorted(winners(products)[-2:]) == ["1", "2"]
    assert abs(one.start_s - other.start_s) < 0.6


def test_people_who_swap_seats_keep_their_names(recognizer):
    swapped = replace(BEFORE_US, seat="phone"), replace(MORE_OF_NAGG, seat="laptop", interrupts_s=0)
    heard = surveyed(simulation.meeting((READER, NAGG, HOPE, *swapped)), recognizer)
    assert [u["speaker"] for u in heard] == ["S1", "S2", "S1", "S1", "S2"]


def test_a_device_that_returns_may_stand_elsewhere():
    room = Room(RoomSettings(), 8)
    before = {*seats(play(three_people(), room=room))} - {None}
    room.memory.echoes["1", "guest"], room.memory.levels["2"] = Echo(30, np.ones(20)), [-20]
    products = play(three_people()[::-1], room=room)
    assert before
    assert before.isdisjoint(seats(products))
    assert "".join(winners(products)) == "43243234"
    assert (room.memory.echoes, room.memory.levels) == ({}, {})


def test_what_the_others_heard_outlasts_a_channel():
    play(three_people(), room=(room := Room(RoomSettings(), 8)))
    pieces = len(room.memory.seats.of(CHANNELS).pieces)
    room.memory.forget("4")
    assert len(room.memory.seats.of(CHANNELS[:3]).pieces) == pieces > 0
    assert room.memory.seats.of(CHANNELS).pieces == []
