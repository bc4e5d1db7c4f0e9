import numpy as np
import pytest

from micpick_server.jobs.process import process
from micpick_server.speakers.ownership import by_voice
from support import excerpts, job_of, play, said_by


def one_turn(recognizer, *lines, **settings):
    """The lines in one breath, in a turn that nothing else has cut."""
    audio = np.pad(np.hstack([line[0, 13_000:-13_000] for line in lines]), 12_000)[None]
    (excerpt,) = excerpts(play(audio, split_turns=False))
    result = process(job_of(excerpt, **settings), recognizer)
    return result.unwrap(), by_voice(result.unwrap(), result.embeddings)


def test_a_turn_is_cut_where_the_voice_changes(recognizer):
    turn, parts = one_turn(recognizer, said_by("Reader", 1), said_by("Nagg"))
    (first, _), (second, _) = parts
    assert (first.words[-1].word[:7], second.words[0].word) == ("despair", "We")
    assert first.words + second.words == turn.words
    assert (first.id, first.start, second.end) == (turn.id, turn.start, turn.end)
    assert (first.end == second.start, second.id != first.id) == (True, True)


@pytest.mark.parametrize(
    ("roles", "settings", "has_embedding"),
    [
        (["Reader", "Reader"], {}, True),
        (["Reader", "Nagg"], {"split_turns": False}, True),
        (["Reader", "Nagg"], {"speakers": False}, False),
    ],
)
def test_it_stays_whole_with_one_voice_or_if_told_to(roles, settings, has_embedding, recognizer):
    turn, ((whole, embedding),) = one_turn(recognizer, *map(said_by, roles, (1, 0)), **settings)
    assert (whole, embedding is not None) == (turn, has_embedding)
