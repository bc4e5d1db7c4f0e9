"""The second stage of selection, done by a worker: decoder measures, enhancement and text."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from micpick_client.schemas import Rank, Utterance, Word
from micpick_dsp.measures import SIGNAL_MEASURES
from micpick_models.measures import DECODER_MEASURES
from micpick_models.measures.contest import Contest
from micpick_models.passes import RECOGNIZERS
from micpick_server.selection.enhance import enhance
from micpick_server.selection.job import Job, Order
from micpick_server.selection.selector import merits

if TYPE_CHECKING:
    from micpick_models.hearing import Hearing, TimedWord
    from micpick_models.recognizer import Recognizer


def process(job: Job, recognizer: "Recognizer") -> Utterance:
    """The finished utterance; its text is empty if there was only noise."""
    return decide(job.order, [recognizer.hear(audio, job.order.vocabulary) for audio in job.audio])


def decide(order: Order, hearings: Sequence["Hearing"]) -> Utterance:
    """`process`, for hearings of the job's audio that may already be partly computed."""
    ranking, places = rerank(order, hearings)
    outcome = enhance(order.enhance, ranking[0], [hearings[place] for place in places])
    words = RECOGNIZERS[order.recognizer](outcome.hearing, outcome.voters)
    return order.utterance.model_copy(
        update={
            "channel": ranking[0].channel,
            "ranking": ranking,
            "text": " ".join(word.text for word in words),
            "words": [_on_timeline(word, order.utterance) for word in words],
            "applied": list(outcome.applied),
        }
    )


def rerank(order: Order, hearings: Sequence["Hearing"]) -> tuple[list[Rank], list[int]]:
    """The final ranking, and the hearings' numbers in its order.

    The shortlist scores from 0 to 1, and the healthy channels left out of it from -1 to 0.
    """
    ranking, count = order.utterance.ranking, len(order.biases)
    if not order.measures:
        return ranking, list(range(len(hearings)))
    values = {
        name: np.array([rank.measures.get(name, np.nan) for rank in ranking[:count]])
        for name in SIGNAL_MEASURES
    }
    contest = Contest(hearings[:count], values)
    decoded = {n: DECODER_MEASURES[n].compute(contest) for n in order.measures if n not in values}
    merit = merits(order.measures, (values | decoded).__getitem__) * order.biases
    merit /= max(merit.max(), 1)
    places: list[int] = np.argsort(-merit, kind="stable").tolist()
    shortlist = [
        Rank(
            channel=ranking[row].channel,
            score=round(merit[row], 4),
            measures=ranking[row].measures
            | {name: round(v[row], 4) for name, v in decoded.items()},
            health=ranking[row].health,
        )
        for row in places
    ]
    rest = [
        rank.model_copy(update={"score": round(rank.score - 1, 4)}) if rank.score >= 0 else rank
        for rank in ranking[count:]
    ]
    return shortlist + rest, [*places, *range(count, len(hearings))]


def _on_timeline(word: "TimedWord", utterance: Utterance) -> Word:
    return Word(
        word=word.text,
        start=round(utterance.start + word.start_s, 3),
        end=min(round(utterance.start + word.end_s, 3), utterance.end),
        confidence=round(word.confidence, 3),
    )
