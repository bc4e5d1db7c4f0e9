import asyncio
from datetime import timedelta

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import postgres
from made_up import STARTED, store_meeting
from micpick_server.store import search as searching
from micpick_server.store.database import Database
from micpick_server.store.filters import ANY, Filter

TALK = [
    ("Zoë", "We decided on the café\u2019s budget."),
    ("Chair", "The budget is 50% of Straße_9, AND NOT more."),
    ("Zoë", "Budgets? I don't decide them."),
    ("Chair", "明天讨论预算。"),
]
LATER = STARTED + timedelta(days=30)


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def find(request, tmp_path_factory):
    if request.param == "sqlite":
        location = tmp_path_factory.mktemp("search") / "store"
    else:
        location = postgres.created(request.getfixturevalue("database_url"))
    with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        runner.run(store_meeting(location, "b", "Later", [("Guest", "No budget.")], LATER))
        runner.run(store_meeting(location, "a", "Board", TALK))
        database = Database(location)
        yield lambda query, rooms=None, only=ANY, limit=9: runner.run(
            searching.search(database, query, rooms, only, limit)
        )
        runner.run(database.close())


@pytest.fixture(params=[1, 5000], ids=["among many lines", "among few"])
def few(request, monkeypatch):
    monkeypatch.setattr(searching, "_FEW", request.param)


@pytest.mark.parametrize(
    ("query", "found"),
    [
        ("BUDGET", [3, 2, 1]),
        ("deciding budgets", [3, 1]),
        ("cafe", [1]),
        ("don\u2019t", [3]),
        ("strasse", [2]),
        ('"the budget"', [2]),
        ("\u201cthe budget\u201d more", [2]),
        ('"budget the', []),
        ("AND NOT", [2]),
        ("预算", [4]),
        ("算预", []),
        ("%", []),
    ],
)
def test_case_accents_quotes_and_endings_do_not_matter(find, few, query, found):
    assert [hit.seq for hit in find(query, ["a"])] == found


def test_the_latest_come_first_and_filters_narrow_them(find, few):
    def places(*args, **options):
        return [f"{hit.room}{hit.seq}" for hit in find("budget", *args, **options)]

    assert places() == ["b1", "a3", "a2", "a1"]
    assert places(limit=2) == ["b1", "a3"]
    assert (places(["b", "c"]), places([])) == (["b1"], [])
    assert places(only=Filter(since=LATER)) == ["b1"]
    assert places(only=Filter(until=find("budget")[1].time)) == ["a2", "a1"]
    assert places(only=Filter(speaker="ZOE")) == ["a3", "a1"]
    assert places(only=Filter(speaker="s2")) == ["a2"]
    assert places(only=Filter(speaker="nobody")) == []
    (hit,) = find("cafe budgets")
    assert (hit.meeting_name, hit.speaker_name) == ("Board", "Zoë")
    assert hit.matches == ["café\u2019s", "budget."]


@given(query=st.text() | st.text("\"'*^:()&|!-+{}\\\0%_?$§ aNEAROR"))
@example(query="x " * 5000)
@example(query="\ud800" + "é" * 9000)
def test_any_text_is_a_query(find, query):
    assert find(f"{query} absent", only=Filter(speaker=query or None)) == []
