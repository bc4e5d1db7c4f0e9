from itertools import count

import numpy as np
import pytest

from made_up import embedding
from micpick_server.speakers.changes import Appeared, Assigned, Deleted, Merged, Named
from micpick_server.speakers.diarizer import Diarizer
from micpick_server.speakers.embeddings import Embedding, Sample

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")  # as NumPy's of 0 / 0
TWINS = {1: 1, 2: 0.9}, {1: 1, 3: 0.9}  # a likeness of 0.55


class Meeting:
    def __init__(self, most=100, known=None):
        self.diarizer, self.samples, self.changes = Diarizer(count(1), most, known or {}), [], []

    def hear(self, *people, **options):
        for person in people:
            n = len(self.samples)
            heard = embedding(person, **{"at": 10.0 * n, "seed": n} | options)
            self.samples.append(Sample(f"u{n}", n, heard))
            self.changes += self.diarizer.add(self.samples[-1])
        return self

    @property
    def speakers(self):
        found = (self.diarizer.speaker_of(sample.voice) for sample in self.samples)
        return [speaker and (speaker.name or speaker.number) for speaker in found]


@pytest.mark.parametrize("people", [1, 2, 4, 12])
def test_people_are_counted_wherever_they_sit(people, rng):
    order, meeting = [*range(1, people + 1), *rng.integers(1, people + 1, 60).tolist()], Meeting()
    for person in order:
        meeting.hear(person, seconds=rng.uniform(2, 6), seat=rng.integers(3))
    assert meeting.speakers == order


def test_a_short_turn_goes_by_its_place_and_founds_nobody():
    assert Meeting().hear(1, 2, 3, seconds=0.5).speakers == [None] * 3
    meeting = Meeting().hear(1, 1, seat=1).hear(2, 2, seat=2)
    meeting.hear({1: 1, 2: 1}, seconds=0.3, seat=2).hear({1: 1, 2: 1}, seconds=0.3, seat=1)
    assert meeting.speakers == [1, 1, 2, 2, 2, 1]


def test_a_short_turn_waits_until_its_speaker_is_known():
    meeting = Meeting().hear(1, seat=1).hear(2, seconds=1.2, seat=2)
    assert meeting.speakers == [1, None]
    assert meeting.hear(2, seat=2).speakers == [1, 2, 2]
    assert meeting.changes[-2:] == [Appeared(2), Assigned(("u1",), 2)]


def test_two_who_sound_alike_are_parted_as_evidence_grows():
    meeting = Meeting().hear(*TWINS)
    assert meeting.speakers == [1, 1]
    assert meeting.hear(*TWINS * 8).speakers == [1, 2] * 9


def test_two_who_talk_at_once_are_two():
    assert Meeting().hear(*TWINS, at=0.0).speakers == [1, 2]


def test_one_who_was_taken_for_two_is_merged():
    meeting = Meeting().hear({1: 1, 2: 1.6}, {1: 1, 3: 1.6})
    assert meeting.speakers == [1, 2]
    assert set(meeting.hear(*[{1: 1, 2: 0.7, 3: 0.7}] * 6).speakers) == {1}
    assert Merged(2, 1) in meeting.changes


@pytest.mark.parametrize("most", [1, 2, 3])
def test_the_cap_holds_and_those_who_say_most_stay_apart(most):
    meeting = Meeting(most).hear(*[1, 2] * 5, 3, 4, *[1, 2] * 3)
    assert len(set(meeting.speakers) - {None}) == most
    assert (meeting.speakers[-1] != meeting.speakers[-2]) == (most > 1)


def test_later_talk_in_either_voice_follows_a_persons_merge():
    meeting = Meeting().hear(1, 2)
    meeting.diarizer.apply(Merged(2, 1, by_person=True))
    assert meeting.hear(2, 1, 2, 2, 3).speakers == [1] * 6 + [3]


def test_speakers_whom_a_person_has_parted_stay_apart():
    meeting = Meeting().hear(1, 1)
    for change in (Appeared(50), Assigned(("u1",), 50, by_person=True)):
        meeting.diarizer.apply(change)
    assert meeting.hear(*[1] * 10).speakers[:2] == [1, 50]


def test_a_name_stays_with_the_voice_that_was_named():
    meeting = Meeting().hear(TWINS[0], seconds=1.6).hear(TWINS[1], seconds=8)
    assert meeting.speakers == [1, 1]
    meeting.diarizer.apply(Named(1, "Host", True, meeting.diarizer.most_typical(1)))
    assert meeting.hear(*TWINS * 8).speakers == [2, "Host"] * 9


def test_a_deleted_speaker_comes_back_under_a_new_id():
    meeting = Meeting().hear(1, 2)
    meeting.diarizer.apply(Deleted(1))
    assert meeting.hear(1).speakers == [None, 2, 3]


def test_known_people_are_named_strangers_are_not_and_a_persons_word_is_last():
    known = {"Host": [embedding(1, seed=100)], "Absent": [embedding(9, seed=101)]}
    meeting = Meeting(known=known).hear(2, 1)
    assert meeting.speakers == [1, "Host"]
    meeting.diarizer.apply(Named(2, None, by_person=True))
    assert meeting.hear(1, 1).speakers == [1, 2, 2, 2]


def test_voiceprints_of_another_network_are_not_compared():
    meeting = Meeting().hear(1)
    other = embedding(1).model_copy(
        update={"network": "other", "voiceprint": np.ones(8, "<f2").tobytes()}
    )
    assert meeting.diarizer.add(Sample("u9", 9, other)) == [Appeared(2)]


def test_a_rare_speaker_outlasts_the_limit_on_samples(monkeypatch):
    monkeypatch.setattr("micpick_server.speakers.diarizer.MOST_KEPT", 10)
    assert Meeting().hear(1, *[2] * 30, 1).speakers == [1, *[2] * 30, 1]


def test_a_misleading_line_that_a_person_moves_drives_nobody_out():
    meeting = Meeting().hear(1, 2, 2, 1, 2, 1)
    meeting.diarizer.apply(Assigned(("u0",), 2, by_person=True))
    assert meeting.hear(2, 1, 2).speakers == [2, 2, 2, 1, 2, 1, 2, 1, 2]


@pytest.mark.parametrize(("second_seat", "people"), [(1, 3), (2, 4)])
def test_two_similar_voices_are_one_person_if_they_share_a_place_of_their_own(second_seat, people):
    meeting = Meeting()
    for _ in range(6):
        meeting.hear(TWINS[0], seat=1).hear(5, seat=5).hear(TWINS[1], seat=second_seat).hear(
            6, seat=6
        )
    assert len(set(meeting.speakers)) == people


def test_a_moment_of_two_voices_at_once_is_nobody_new_but_a_brief_stranger_is():
    meeting = Meeting().hear(*[1, 2] * 5).hear({1: 1, 2: 1, 9: 1.5}, seconds=2, seat=5)
    meeting.hear(3, seconds=2, seat=6)
    assert meeting.speakers[-2] in (None, 1, 2)
    assert [change for change in meeting.changes if isinstance(change, Appeared)][2:] == [
        Appeared(3)
    ]
    assert meeting.speakers[-1] == 3


@pytest.mark.parametrize("people", [2, 3])
def test_the_number_of_speakers_is_a_fact_once_all_is_heard(people):
    meeting = Meeting(most=people).hear(*[*TWINS, 4] * 3, seconds=1.6)
    meeting.diarizer.complete(people)
    assert len({*meeting.speakers} - {None}) == people


def test_a_guess_changes_nothing():
    meeting = Meeting().hear(1, 2, 1, 2)
    assert meeting.diarizer.guess(embedding(2, at=99, seed=9)).number == 2
    assert meeting.diarizer.guess(embedding(3, at=99, seed=9)) is None
    assert meeting.speakers == [1, 2, 1, 2]


def test_an_embedding_of_an_earlier_release_is_still_read():
    stored = embedding(1).model_dump_json(exclude={"seat", "hearers", "mono"})
    assert Embedding.unpack(stored.encode()) == embedding(1)
