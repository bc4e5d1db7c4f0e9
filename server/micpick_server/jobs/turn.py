"""The second stage of selection, done by a worker: decoder measures, enhancement and text."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from micpick_client.schemas import Rank, Utterance
from micpick_dsp.measures import SIGNAL_MEASURES
from micpick_dsp.types import RATE, Signal
from micpick_models.acoustics import Acoustics
from micpick_models.english import sounds_english
from micpick_models.measures import DECODER_MEASURES
from micpick_models.measures.posteriors import entropy
from micpick_models.measures.shortlist import Shortlist
from micpick_models.pace import fits_by_pace
from micpick_models.recognizers import BUILT_IN
from micpick_models.recognizers.interface import ENGLISH
from micpick_models.recognizers.loading import load
from micpick_models.recognizers.rewriting import Draft, hints_for, rewrite
from micpick_models.search.lexicon import FRAME_S
from micpick_models.timed_words import TimedWord, languages_of
from micpick_server.jobs.embedding import embeddings_of
from micpick_server.jobs.enhance import enhance
from micpick_server.jobs.job import Result, TurnJob
from micpick_server.jobs.selector import lowered, merits
from micpick_server.jobs.specs import TurnSpec
from micpick_server.jobs.stages import COMBINED_CHANNELS, SEPARATION, Recorded, Signals
from micpick_server.speakers.ownership import with_own_words

if TYPE_CHECKING:
    from micpick_models.built_in import BuiltIn
    from micpick_models.decoding import Decoding

# Of the entropy on the part that was judged. Higher skips the winner's full decoding more often,
# and may take a candidate that is worse on the whole.
_CLEARLY_SURER = 0.85


def transcribe_turn(job: TurnJob, built_in: "BuiltIn") -> Result:
    spec = job.spec
    channels = zip(job.audio[:, slice(*spec.decoded)], spec.recognition.states, strict=True)
    return decide(job, [decode(built_in, spec, audio, state) for audio, state in channels])


def decode(built_in: "BuiltIn", spec: TurnSpec, audio: Signal, state: bytes) -> "Decoding":
    neural = built_in.decode(audio, spec.recognition.vocabulary, spec.recognition.said)
    return BUILT_IN[spec.recognition.built_in].model.decoding(neural, state)


class _Decodings:
    """One for each signal that the stages make, so that none is computed twice.

    Args:
        ranked: Those of the channels, best first.
        judged: The winner's of only some `frames`, if the decoder measures have heard no more.
    """

    def __init__(
        self, ranked: Sequence["Decoding"], judged: "Decoding | None", frames: slice
    ) -> None:
        self._winner, self._judged, self._frames = ranked[0], judged, frames
        self._known = {id(each.acoustics.audio): each for each in ranked}

    def of(self, audio: Signal, condition: str | None = None) -> "Decoding":
        if id(audio) not in self._known:
            self._known[id(audio)] = self._winner.on(self._winner.acoustics.of(audio))
        known = self._known[id(audio)]
        return known if condition is None else known.on(known.acoustics.under(condition))

    def surer(self, candidate: Signals, plain: Signals) -> bool:
        """Where a part of the winner leaves no doubt, the rest of it is never decoded."""
        new, old = self.of(candidate.own).acoustics, self.of(plain.own).acoustics
        part = self._judged if old is self._winner.acoustics else None
        clearly = part and entropy(new, self._frames) < _CLEARLY_SURER * entropy(part.acoustics)
        return clearly or entropy(new) < entropy(old)


def decide(job: TurnJob, channels: Sequence["Decoding"]) -> Result:
    """`transcribe_turn`, for decodings of the job's audio that may already be partly computed."""
    spec, judged, part = job.spec, channels, job.spec.selection.judged
    if part != spec.decoded:
        parts = zip(channels, job.audio[:, slice(*part)], strict=True)
        judged = [each.on(each.acoustics.of(audio)) for each, audio in parts]
    ranking, places = rerank(spec, judged)
    ranked = [channels[place] for place in places]
    frames = slice(*(round((at - spec.decoded[0]) / RATE / FRAME_S) for at in part))
    decodings = _Decodings(ranked, None if judged is channels else judged[places[0]], frames)
    chain, clocks_ppm = spec.enhancement.chain, np.array(spec.enhancement.clocks_ppm)[places]
    recorded = Recorded(
        job.audio[places], spec.decoded, spec.enhancement.talk, clocks_ppm, spec.partial, ranking[0]
    )
    own, *others = (e.acoustics.audio for e in ranked[: min(chain.channels(), COMBINED_CHANNELS)])
    plain = Signals(own, others, recorded, ranked[0].acoustics.networks)
    signals = enhance(chain, plain, decodings.surer)
    decoding = decodings.of(signals.own, signals.condition)
    words = written(spec, decoding, [decodings.of(x, signals.condition) for x in signals.voters])
    applied = [*signals.applied, *decoding.applied]
    utterance = with_words(spec, words).model_copy(
        update={"channel": ranking[0].channel, "ranking": ranking, "applied": applied}
    )
    result = _result(spec, utterance, decoding, words)
    if (returns := spec.recognition.returns) is not None:
        if SEPARATION in applied or (returns == "enhanced" and signals.own is not own):
            result.signal = signals.own.astype("<f4").tobytes()
        # The Gaussians' frames say nothing of phones outside their grammar.
        neural = (
            Acoustics(plain.networks, signals.own) if decoding.first_pass.words.closed else None
        )
        result.onsets = (neural or decoding.acoustics).onsets.astype("<f4").tobytes()
    return result


def _result(
    spec: TurnSpec, utterance: Utterance, decoding: "Decoding", words: list[TimedWord]
) -> Result:
    recognition, embeddings = spec.recognition, []
    if spec.speakers is not None:
        zero_s = spec.audio_start_s + spec.decoded[0] / RATE
        embeddings = embeddings_of(utterance, spec.speakers, decoding.acoustics, zero_s)
    judges = recognition.language == ENGLISH and not (
        spec.partial or recognition.vocabulary.phrases
    )
    return Result(
        utterance=utterance,
        embeddings=embeddings,
        english=sounds_english(decoding, words) if judges else None,
        languages=languages_of(words),
        paces=fits_by_pace(decoding, words) if recognition.tries_paces else None,
        learned=decoding.learned() if len(embeddings) == 1 else None,
    )


def written(spec: TurnSpec, decoding: "Decoding", voters: Sequence["Decoding"]) -> list[TimedWord]:
    recognition, first_pass = spec.recognition, decoding.first_pass
    if recognition.model is not None:
        drafts, hints = [Draft(first_pass)], hints_for(first_pass.words)
        return rewrite(load(recognition.model), drafts, recognition.language, hints)[0] or []
    if recognition.language != ENGLISH:
        return []
    others = [voter.acoustics for voter in voters]
    return BUILT_IN[recognition.built_in].write(decoding, others, recognition.prior)


def with_words(spec: TurnSpec, timed: Sequence[TimedWord]) -> Utterance:
    """The spec's utterance with those words of its decoded audio that are its own."""
    zero_s, limit_s = (spec.audio_start_s + at / RATE for at in spec.decoded)
    return with_own_words(spec.utterance, timed, zero_s, limit_s)


def rerank(spec: TurnSpec, decodings: Sequence["Decoding"]) -> tuple[list[Rank], list[int]]:
    """The final ranking, and the decodings' numbers in its order.

    The shortlist scores from 0 to 1, and the healthy channels left out of it from -1 to 0.
    """
    ranking, count = spec.utterance.ranking, len(spec.selection.biases)
    if not (measures := spec.selection.measures):
        return ranking, list(range(len(decodings)))
    values = {
        name: np.array([rank.measures.get(name, np.nan) for rank in ranking[:count]])
        for name in SIGNAL_MEASURES
    }
    shortlist = Shortlist(decodings[:count], values)
    decoded = {n: DECODER_MEASURES[n].compute(shortlist) for n in measures if n not in values}
    merit = merits(measures, (values | decoded).__getitem__) * spec.selection.biases
    merit /= max(merit.max(), 1)
    places: list[int] = np.argsort(-merit, kind="stable").tolist()
    listed = [
        ranking[row].model_copy(
            update={
                "score": round(float(merit[row]), 4),
                "measures": ranking[row].measures
                | {name: round(float(v[row]), 4) for name, v in decoded.items()},
            }
        )
        for row in places
    ]
    rest = [
        rank.model_copy(update={"score": lowered(rank.score, 1)}) if rank.score >= 0 else rank
        for rank in ranking[count:]
    ]
    return listed + rest, [*places, *range(count, len(decodings))]
