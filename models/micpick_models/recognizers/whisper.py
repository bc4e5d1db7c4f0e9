"""Whisper, through faster-whisper: larger, slower, and for many languages."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from micpick_dsp.types import RATE
from micpick_models.errors import ModelError
from micpick_models.networks import whisper
from micpick_models.recognizers import hmm
from micpick_models.recognizers.interface import ANY_LANGUAGE, ENGLISH, Options
from micpick_models.recognizers.invention import without_inventions
from micpick_models.search.lexicon import FRAME_S

if TYPE_CHECKING:
    from faster_whisper import WhisperModel

    from micpick_models.decoding import Decoding, TimedWord

_DEFAULT_MODEL = "base"
_PHONES_TO_GO_ON = 6
_BEAM = 3
_RMS = 0.05
# Some scripts take several tokens a letter. With the hot words, all must fit in 448.
_TOKENS_A_SECOND, _SPARE_TOKENS, _MOST_TOKENS = 25, 15, 340
_HOT_LETTERS = 100


def prepare(options: Options) -> "WhisperModel":
    model = whisper.load(name := options.model or _DEFAULT_MODEL)
    if options.language not in (ANY_LANGUAGE, *model.supported_languages):
        raise ModelError(
            f"the Whisper model {name} does not know the language {options.language!r}; "
            f"it has: {', '.join(sorted(model.supported_languages))}"
        )
    return model


def write(
    decoding: "Decoding", others: Sequence["Decoding"], options: Options
) -> list["TimedWord"]:
    if decoding.words.closed:
        return hmm.write(decoding, others, options)
    if not decoding.has_speech:
        return []
    words = without_inventions(decoding, _transcribe(decoding, options), options.english)
    # The HMM times English more exactly, which the seams between long turns depend on.
    timed = decoding.time_text([word.text for word in words]) if options.english else []
    return [
        replace(t, confidence=w.confidence) for t, w in zip(timed, words, strict=False)
    ] or words


def _transcribe(decoding: "Decoding", options: Options) -> list["TimedWord"]:
    from micpick_models.decoding import TimedWord  # only workers load the search

    audio, seconds = decoding.audio - decoding.audio.mean(), len(decoding.audio) / RATE
    model = prepare(options)
    detect = options.language == ANY_LANGUAGE
    segments, _ = model.transcribe(
        audio * (_RMS / max(float(audio.std()), 1e-8)),
        language=ENGLISH if detect else options.language,
        # Unlike no language, this finds it from the one encoding that the text needs too.
        multilingual=detect and model.model.is_multilingual,
        beam_size=_BEAM,
        temperature=0,
        condition_on_previous_text=False,
        without_timestamps=True,
        word_timestamps=True,
        max_new_tokens=min(int(seconds * _TOKENS_A_SECOND) + _SPARE_TOKENS, _MOST_TOKENS),
        hotwords=_hot_words(decoding),
    )
    words: list[TimedWord] = []
    for segment in segments:
        words += [
            TimedWord(text, float(word.start), float(word.end), float(word.probability))
            for word in segment.words
            if (text := " ".join(word.word.split()))
        ]
        # It may stop after any sentence. Asked to go on in silence, it would find another there.
        if decoding.onsets[int(segment.end / FRAME_S) :].sum() < _PHONES_TO_GO_ON:
            break
    return words


def _hot_words(decoding: "Decoding") -> str | None:
    listed = ", ".join(decoding.words.extra).encode() + b","
    return listed[:_HOT_LETTERS].rpartition(b",")[0].decode() or None
