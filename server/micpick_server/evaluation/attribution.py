"""Who said what: a word counts as right only if its speaker is right too."""

from collections.abc import Sequence
from importlib.util import find_spec

import numpy as np
from rapidfuzz.distance import Levenshtein
from scipy.optimize import linear_sum_assignment

from micpick_client.schemas import Utterance
from micpick_server.evaluation.overlap import COLLAR_S, Said, segments
from micpick_server.evaluation.references import Turn, scored_words


def has_speakers(turns: Sequence[Turn]) -> bool:
    return all(turn.speaker is not None for turn in turns if not turn.ignored)


def who_said_what(turns: Sequence[Turn], utterances: Sequence[Utterance]) -> float:
    """In per cent, with the speakers paired in the best way; the unknown count as one more.

    With meeteval a word must also be near its time (tcpWER); without, it need not (cpWER).
    """
    said, theirs = _labelled([turn for turn in turns if not turn.ignored])
    heard, ours = _labelled(utterances)
    if heard and find_spec("meeteval") is not None:
        from meeteval.wer.wer.time_constrained import tcp_word_error_rate

        rate = tcp_word_error_rate(segments(said, theirs), segments(heard, ours), collar=COLLAR_S)
        return float(100 * rate.error_rate)
    size = 1 + max(theirs + ours)
    references, texts = _by_speaker(said, theirs, size), _by_speaker(heard, ours, size)
    errors = np.array([[Levenshtein.distance(a, b) for b in texts] for a in references])
    return float(100 * errors[linear_sum_assignment(errors)].sum() / sum(map(len, references)))


def _labelled(items: Sequence[Turn | Utterance]) -> tuple[list[Said], list[int]]:
    """Those with words, in order of start, and a number for the speaker of each."""
    spoken = sorted((item for item in items if scored_words(item.text)), key=lambda i: i.start)
    speakers = list(dict.fromkeys(item.speaker for item in spoken))
    said = [(item.start, item.end, scored_words(item.text)) for item in spoken]
    return said, [speakers.index(item.speaker) for item in spoken]


def _by_speaker(items: Sequence[Said], speakers: Sequence[int], size: int) -> list[list[str]]:
    texts: list[list[str]] = [[] for _ in range(size)]
    for (_, _, words), speaker in zip(items, speakers, strict=True):
        texts[speaker] += words
    return texts
