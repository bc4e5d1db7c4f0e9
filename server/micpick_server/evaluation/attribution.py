"""Who said what: a word counts as right only if its speaker is right too."""

from collections.abc import Sequence
from importlib.util import find_spec

from munkres import Munkres
from rapidfuzz.distance import Levenshtein

from micpick_client.schemas import Utterance
from micpick_server.evaluation.alternatives import nearest_reading, scored_words
from micpick_server.evaluation.overlap import COLLAR_S, Said, segments
from micpick_server.evaluation.references import ReferenceTurn


def has_speakers(turns: Sequence[ReferenceTurn]) -> bool:
    return all(turn.speaker is not None for turn in turns if not turn.ignored)


def who_said_what(turns: Sequence[ReferenceTurn], utterances: Sequence[Utterance]) -> float:
    """In per cent, with the speakers paired in the best way; the unknown count as one more.

    With meeteval a word must also be near its time (tcpWER); without, it need not (cpWER).
    """
    spoken = sorted((u for u in utterances if scored_words(u.text)), key=lambda u: u.start)
    heard = [(each.start, each.end, scored_words(each.text)) for each in spoken]
    scored = sorted((t for t in turns if not t.ignored and t.items), key=lambda t: t.start)
    said, omitted = [], 0
    for turn in scored:
        near = [w for start, end, ws in heard if start < turn.end and turn.start < end for w in ws]
        words, left_out = nearest_reading(turn.items, near, within=True)
        said.append((turn.start, turn.end, words))
        omitted += left_out
    theirs, ours = _speakers(scored), _speakers(spoken)
    counted = max(omitted + sum(len(words) for _, _, words in said), 1)
    if heard and counted > omitted and find_spec("meeteval") is not None:
        from meeteval.wer.wer.time_constrained import tcp_word_error_rate

        rate = tcp_word_error_rate(segments(said, theirs), segments(heard, ours), collar=COLLAR_S)
        return float(100 * rate.errors / counted)
    size = 1 + max(theirs + ours)
    references, texts = _by_speaker(said, theirs, size), _by_speaker(heard, ours, size)
    errors = [[Levenshtein.distance(a, b) for b in texts] for a in references]
    return float(100 * sum(errors[a][b] for a, b in Munkres().compute(errors)) / counted)


def _speakers(items: Sequence[ReferenceTurn | Utterance]) -> list[int]:
    speakers = list(dict.fromkeys(item.speaker for item in items))
    return [speakers.index(item.speaker) for item in items]


def _by_speaker(items: Sequence[Said], speakers: Sequence[int], size: int) -> list[list[str]]:
    texts: list[list[str]] = [[] for _ in range(size)]
    for (_, _, words), speaker in zip(items, speakers, strict=True):
        texts[speaker] += words
    return texts
