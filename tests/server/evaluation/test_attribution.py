import pytest

from micpick_client.schemas import Utterance
from micpick_server.evaluation import attribution
from micpick_server.evaluation.references import ReferenceTurn

TURNS = [
    ReferenceTurn(start=0, end=2, speaker="a", text="one two three"),
    ReferenceTurn(start=1, end=3, speaker=7, text="four five"),
    ReferenceTurn(start=4, end=5, speaker="a", text="six"),
]


@pytest.mark.parametrize("with_meeteval", [True, False])
@pytest.mark.parametrize(
    ("speakers", "errors"),
    [(["S2", "S1", "S2"], 0), (["S1", "S2", "S2"], 2), (["S1", "S2", None], 2), ([], 6)],
)
def test_a_word_under_the_wrong_speaker_counts_twice(speakers, errors, with_meeteval, monkeypatch):
    if not with_meeteval:
        monkeypatch.setattr(attribution, "find_spec", lambda name: None)
    heard = [
        Utterance(id="u", channel="1", **turn.model_dump() | {"speaker": speaker})
        for turn, speaker in zip(TURNS, speakers, strict=False)
    ]
    assert attribution.who_said_what(TURNS, heard) == pytest.approx(100 * errors / 6)
