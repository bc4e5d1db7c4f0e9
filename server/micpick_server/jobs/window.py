"""A reviser's job: the words of several turns at once, and whose each is."""

from typing import TYPE_CHECKING

from micpick_client.schemas import Utterance
from micpick_dsp.types import to_seconds
from micpick_models.recognizers.loading import load
from micpick_models.recognizers.rewriting import Draft, hints_for, rewrite
from micpick_models.timed_words import TimedWord, languages_of
from micpick_server.jobs.embedding import embeddings_of
from micpick_server.jobs.job import Result, Rewritten, WindowJob
from micpick_server.jobs.specs import WindowTurn
from micpick_server.speakers.ownership import with_own_words

if TYPE_CHECKING:
    from micpick_models.built_in import BuiltIn


def revise_window(job: WindowJob, built_in: "BuiltIn") -> Result:
    spec, drafts = job.spec, []
    for turn in spec.turns:
        first_pass = built_in.decode(job.audio[0, slice(*turn.samples)], spec.vocabulary).first_pass
        words = [TimedWord(w.word, w.start, w.end, w.confidence) for w in turn.words]
        drafts.append(
            Draft(first_pass, [word.moved(-turn.start_s) for word in words], turn.goes_on)
        )
    heard = [word.text for draft in drafts for word in draft.words]
    hints = hints_for(built_in.words(spec.vocabulary), spec.names, heard)
    found = rewrite(load(spec.model), drafts, spec.language, hints)
    languages = languages_of(word for words in found for word in words or ())
    return Result(turns=[*map(_rewritten, spec.turns, drafts, found)], languages=languages)


def _rewritten(turn: WindowTurn, draft: Draft, words: list[TimedWord] | None) -> Rewritten | None:
    if words is None:
        return None
    end_s = turn.start_s + to_seconds(turn.samples[1] - turn.samples[0])
    empty = Utterance(id=turn.id, start=turn.start_s, end=end_s, channel="")
    line = with_own_words(empty, words, turn.start_s, end_s)
    if turn.speakers is None or not line.words:
        return Rewritten(words=line.words)
    embeddings = embeddings_of(line, turn.speakers, draft.first_pass.acoustics, turn.start_s)
    return Rewritten(words=line.words, embeddings=embeddings)
