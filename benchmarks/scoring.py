"""Error rates in per cent. Turns and utterances are mappings with `start`, `end` and `text`."""

import logging
import re
from functools import cache

import jiwer

_COLLAR_S = 5
_LANES = 3  # the scorer's memory grows exponentially with them
_PADDING_S, _SAME_TURN_S = 0.6, 2


def wer(turns, utterances):
    """Texts are joined before they are compared, so missed and invented utterances count."""
    heard = _words(utterances)
    return 100 * jiwer.wer(_words(turns), heard) if heard else 100.0


def what_was_said(turns, utterances):
    """tcORC-WER: words right, whoever is named for them."""
    from meeteval.wer.wer.time_constrained_orc import time_constrained_orc_wer  # slow to load

    return _rate(time_constrained_orc_wer, turns, _in_lanes(utterances))


def who_said_what(turns, utterances):
    """tcpWER, the CHiME measure. An utterance with no speaker is put down to its channel."""
    from meeteval.wer.wer.time_constrained import tcp_word_error_rate

    return _rate(tcp_word_error_rate, turns, [u | {"speaker": _talker(u)} for u in utterances])


def _words(items):
    text = " ".join(item["text"] for item in sorted(items, key=lambda item: item["start"])).lower()
    text = text.replace("mrs.", "missus").replace("mr.", "mister")
    return " ".join(re.sub(r"[^a-z0-9' ]", " ", text).split())


def _rate(measure, turns, utterances):
    logging.getLogger("preprocess").setLevel(logging.ERROR)  # meeteval's remarks on word times
    heard = _segments(utterances)
    if not len(heard):
        return 100.0
    return 100 * measure(_segments(turns), heard, collar=_COLLAR_S).error_rate


@cache
def _normalizer():
    """The Open ASR Leaderboard's: fillers are dropped, numbers and spellings unified."""
    from whisper_normalizer.english import EnglishTextNormalizer

    return EnglishTextNormalizer()


def _segments(items):
    from meeteval.io import SegLST

    return SegLST(
        [
            {
                "session_id": "0",
                "speaker": str(item["speaker"]),
                "words": words,
                "start_time": item["start"],
                "end_time": item["end"],
            }
            for item in items
            if (words := _normalizer()(item["text"]).strip())
        ]
    )


def _talker(utterance):
    return utterance.get("speaker") or utterance["channel"]


def _in_lanes(utterances):
    """With lanes for speakers. A turn cut in two stays in its lane, and padding is no overlap."""
    last = []
    for utterance in sorted(utterances, key=lambda u: u["start"]):
        gaps = [utterance["start"] - before["end"] for before in last]
        free = [n for n, gap in enumerate(gaps) if gap > -_PADDING_S]
        same = [
            n for n in free if _talker(last[n]) == _talker(utterance) and gaps[n] < _SAME_TURN_S
        ]
        lane = [*same, *free, len(last) if len(last) < _LANES else gaps.index(max(gaps))][0]
        last[lane : lane + 1] = [utterance]
        yield utterance | {"speaker": lane}
