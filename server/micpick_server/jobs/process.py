"""The second stage of selection, done by a worker: decoder measures, enhancement and text."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from micpick_client.schemas import Rank, Utterance, Word
from micpick_dsp.measures import SIGNAL_MEASURES
from micpick_models.measures import DECODER_MEASURES
from micpick_models.measures.shortlist import Shortlist
from micpick_models.passes import RECOGNIZERS
from micpick_server.jobs.enhance import enhance
from micpick_server.jobs.job import Job, JobSpec
from micpick_server.jobs.selector import merits

if TYPE_CHECKING:
    from micpick_models.decoding import Decoding, TimedWord
    from micpick_models.recognizer import Recognizer


def process(job: Job, recognizer: "Recognizer") -> Utterance:
    """The finished utterance; its text is empty if there was only noise."""
    return decide(job.spec, [recognizer.decode(audio, job.spec.vocabulary) for audio in job.audio])


def decide(spec: JobSpec, decodings: Sequence["Decoding"]) -> Utterance:
    """`process`, for decodings of the job's audio that may already be partly computed."""
    ranking, places = rerank(spec, decodings)
    outcome = enhance(spec.enhance, ranking[0], [decodings[place] for place in places])
    words = RECOGNIZERS[spec.recognizer](outcome.decoding, outcome.voters)
    return spec.utterance.model_copy(
        update={
            "channel": ranking[0].channel,
            "ranking": ranking,
            "text": " ".join(word.text for word in words),
            "words": [_on_timeline(word, spec.utterance) for word in words],
            "applied": list(outcome.applied),
        }
    )


def rerank(spec: JobSpec, decodings: Sequence["Decoding"]) -> tuple[list[Rank], list[int]]:
    """The final ranking, and the decodings' numbers in its order.

    The shortlist scores from 0 to 1, and the healthy channels left out of it from -1 to 0.
    """
    ranking, count = spec.utterance.ranking, len(spec.biases)
    if not spec.measures:
        return ranking, list(range(len(decodings)))
    values = {
        name: np.array([rank.measures.get(name, np.nan) for rank in ranking[:count]])
        for name in SIGNAL_MEASURES
    }
    shortlist = Shortlist(decodings[:count], values)
    decoded = {n: DECODER_MEASURES[n].compute(shortlist) for n in spec.measures if n not in values}
    merit = merits(spec.measures, (values | decoded).__getitem__) * spec.biases
    merit /= max(merit.max(), 1)
    places: list[int] = np.argsort(-merit, kind="stable").tolist()
    listed = [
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
    return listed + rest, [*places, *range(count, len(decodings))]


def _on_timeline(word: "TimedWord", utterance: Utterance) -> Word:
    return Word(
        word=word.text,
        start=round(utterance.start + word.start_s, 3),
        end=min(round(utterance.start + word.end_s, 3), utterance.end),
        confidence=round(word.confidence, 3),
    )
