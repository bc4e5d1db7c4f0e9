"""The second stage of selection, done by a worker: decoder measures, enhancement and text."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from micpick_client.schemas import Rank, Utterance, Word
from micpick_dsp.measures import SIGNAL_MEASURES
from micpick_dsp.types import RATE, Signal
from micpick_models.english import sounds_english
from micpick_models.hearing import Hearing
from micpick_models.measures import DECODER_MEASURES
from micpick_models.measures.shortlist import Shortlist
from micpick_models.recognizers import RECOGNIZERS
from micpick_models.search.lexicon import FRAME_S
from micpick_server.jobs.embedding import embeddings_of
from micpick_server.jobs.enhance import Glimpse, enhance
from micpick_server.jobs.job import Job, JobSpec, Result
from micpick_server.jobs.selector import merits
from micpick_server.jobs.stages import SEPARATION, Surroundings
from micpick_server.words import text_of

if TYPE_CHECKING:
    from micpick_models.built_in import BuiltIn
    from micpick_models.decoding import Decoding, TimedWord


# The sides of a cut time a word a little differently. The second keeps what the first may lack.
_SEAM_SLACK_S = 0.15


def process(job: Job, recognizer: "BuiltIn") -> Result:
    """With the finished utterance; its text is empty if there was only noise."""
    spec, decoded = job.spec, enumerate(job.audio[:, slice(*job.spec.decoded)])
    return decide(job, [decode(recognizer, spec, audio, spec.hearing(n)) for n, audio in decoded])


def decode(recognizer: "BuiltIn", spec: JobSpec, audio: Signal, hearing: Hearing) -> "Decoding":
    plain = recognizer.decode(audio, spec.vocabulary)
    return RECOGNIZERS[spec.recognizer].decoding(plain, hearing) if spec.recognizer else plain


def decide(job: Job, decodings: Sequence["Decoding"]) -> Result:
    """`process`, for decodings of the job's audio that may already be partly computed."""
    spec, judged = job.spec, decodings
    if spec.alone != spec.decoded:
        judged = [each.of(job.audio[n, slice(*spec.alone)]) for n, each in enumerate(decodings)]
    ranking, places = rerank(spec, judged)
    ranked = [decodings[place] for place in places]
    glimpse = None if judged is decodings else Glimpse(judged[places[0]], _alone_frames(spec))
    outcome = enhance(spec.enhance, ranking[0], ranked, _surroundings(job, places), glimpse)
    outcome.decoding.said = spec.said
    words = written(spec, outcome.decoding, outcome.voters)
    applied = [*outcome.applied, *outcome.decoding.applied]
    utterance = with_words(spec, words).model_copy(
        update={"channel": ranking[0].channel, "ranking": ranking, "applied": applied}
    )
    wanted = spec.wants_audio and SEPARATION in outcome.applied
    separated = outcome.decoding.audio.astype("<f4").tobytes() if wanted else None
    embeddings = [] if spec.place is None else embeddings_of(spec, utterance, outcome.decoding)
    judges = spec.options.english and not (spec.partial or spec.vocabulary.phrases)
    english = sounds_english(outcome.decoding, words) if judges else None
    lesson = outcome.decoding.lesson() if len(embeddings) == 1 else None
    return Result(
        utterance=utterance,
        separated=separated,
        embeddings=embeddings,
        english=english,
        lesson=lesson,
    )


def written(spec: JobSpec, decoding: "Decoding", voters: Sequence["Decoding"]) -> list["TimedWord"]:
    if spec.recognizer is None:
        return []
    return RECOGNIZERS[spec.recognizer].write(decoding, voters, spec.options)


def _alone_frames(spec: JobSpec) -> slice:
    return slice(*(round((at - spec.decoded[0]) / RATE / FRAME_S) for at in spec.alone))


def _surroundings(job: Job, places: list[int]) -> Surroundings:
    spec = job.spec
    clocks_ppm = np.array(spec.clocks_ppm)[places]
    return Surroundings(job.audio[places], spec.decoded, spec.talk, clocks_ppm, spec.partial)


def with_words(spec: JobSpec, timed: Sequence["TimedWord"]) -> Utterance:
    """The spec's utterance with those words that are its own. One that a cut falls in is."""
    utterance = spec.utterance
    zero_s, limit_s = (spec.audio_start_s + at / RATE for at in spec.decoded)
    words = [
        Word(
            word=word.text,
            start=round(zero_s + word.start_s, 3),
            end=round(min(zero_s + word.end_s, limit_s), 3),
            confidence=round(word.confidence, 3),
        )
        for word in timed
    ]
    words = [
        w for w in words if w.start < utterance.end and w.end > utterance.start - _SEAM_SLACK_S
    ]
    return utterance.model_copy(
        update={
            "end": max([utterance.end, *(word.end for word in words)]),
            "text": text_of(words),
            "words": words,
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
