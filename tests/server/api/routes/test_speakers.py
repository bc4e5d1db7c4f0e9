import pytest

from micpick_client import Client
from support import SPEAKERS, said_by, three_people

NAME = '<v "A"> & *é*'


def test_three_people_are_found_named_merged_and_put_right_through_the_client(server, room):
    heard = server.send(room, three_people())
    assert server.speakers(room) == SPEAKERS
    with Client(server.url) as client:
        speakers = client.speakers(room)
        assert [(each.id, each.utterances) for each in speakers] == [
            ("S1", 3),
            ("S2", 3),
            ("S3", 2),
        ]
        assert sum(each.share for each in speakers) == pytest.approx(1, abs=1e-3)
        assert client.name_speaker(room, "S3", NAME).name == NAME
        merged = client.merge_speakers(room, "S3", "S2")
        assert (merged.id, merged.name, merged.utterances) == ("S2", NAME, 5)
        assert client.assign_utterance(room, heard[0]["id"], "new").speaker == "S4"
        assert client.assign_utterance(room, heard[1]["id"], None).speaker is None
        client.merge_speakers(room, "S1", "S4")
        server.send(room, said_by("Nell"))
        expected = ["S4", None, NAME, "S4", NAME, NAME, NAME, "S4", NAME]
        assert server.speakers(room) == expected
        lines = client.transcript(room, label_speakers=True).splitlines()
        assert [line.rpartition(": ")[0] or None for line in lines] == expected
        assert NAME not in client.transcript(room)
        client.delete_speaker(room, "S2")
        assert [each.id for each in client.speakers(room)] == ["S4"]


def test_wrong_corrections_are_refused_and_change_nothing(server, room):
    (utterance,) = server.send(room, said_by("Reader"))
    for route, body, status, cause in (
        ("speakers/S9", {"name": "A"}, 404, "no speaker 'S9'"),
        ("speakers/S" + "9" * 30, {"name": "A"}, 404, "no speaker"),
        ("speakers/S1", {"name": "two\nlines"}, 400, "control characters"),
        ("speakers/S1", {"name": "x" * 65}, 400, "limits.name_length"),
        ("speakers/S1", {}, 422, "either `name` or `merge_into`"),
        ("speakers/S1", {"merge_into": "S1"}, 409, "one speaker already"),
        ("utterances/u1", {"speaker": "S1"}, 404, "no utterance 'u1'"),
        (f"utterances/{utterance['id']}", {"speaker": "Chair"}, 404, "no speaker 'Chair'"),
    ):
        response = server.http.patch(f"/v1/rooms/{room}/{route}", json=body)
        assert (response.status_code, cause in response.json()["detail"]) == (status, True), route
    assert server.utterances(room) == [utterance]
