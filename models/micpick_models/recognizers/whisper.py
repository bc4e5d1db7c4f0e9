"""Whisper, through faster-whisper: larger, slower, and for many languages."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from micpick_dsp.front.segmenter import quietest
from micpick_dsp.spectra import FRAME
from micpick_dsp.types import RATE, Signal
from micpick_models.errors import ModelError, needs_extra
from micpick_models.recognizers.interface import ANY_LANGUAGE, ENGLISH
from micpick_models.timed_words import TimedWord, whole_words

if TYPE_CHECKING:
    from faster_whisper.tokenizer import Tokenizer

# Without the second, faster-whisper would ask the hub for one at each start.
FILES = "model.bin", "tokenizer.json"
_HEARD = 30 * RATE  # samples that it encodes, however few it is given
_POSITIONS = 448  # for the prompt and the text together
_BEAM = 4  # a wider one is slower for little gain, and a greedy search errs and loops more
# Where a text is stopped, as it may be a loop. Quick English has 7 tokens a second; scripts that
# take several tokens a letter have over 25.
_TOKENS_A_SECOND, _TOKENS_A_SECOND_ELSEWHERE, _SPARE_TOKENS = 9, 40, 15
# A text that reaches its limit is written again in halves, each at the cost of a whole encoding. In
# audio shorter than this it is most likely a loop, which is removed later.
_SHORTEST_HALVED = 6 * RATE
# Told that English talk has been like this, it writes the short answers and false starts of a
# meeting, and goes on past a change of talker; otherwise it often stops at the first.
_MEETING_TALK = " Okay. So, um, I, I think that we, we could. Yeah. Right, yeah."
_HINT_TOKENS = 80  # more leave less room for the text, and slow every step


class Whisper:
    """A faster-whisper folder, run in 8 bits on one core."""

    def __init__(self, folder: Path) -> None:
        with needs_extra("Whisper", "whisper"):
            from faster_whisper import WhisperModel
        logging.getLogger("faster_whisper").setLevel(logging.ERROR)
        try:
            self._model = WhisperModel(str(folder), "cpu", compute_type="int8", cpu_threads=1)
        except Exception as error:  # its libraries' errors share no base class
            raise ModelError(
                f"cannot load the Whisper model {folder}: {error}; delete it, and fetch it again"
            ) from error
        self._folder = folder

    def recognize(self, audio: Signal, language: str, hints: Sequence[str]) -> list[TimedWord]:
        if language not in (ANY_LANGUAGE, *(known := self._model.supported_languages)):
            raise ModelError(
                f"the Whisper model {self._folder} does not know the language {language!r}; "
                f"it has: {', '.join(sorted(known))}"
            )
        if len(audio) < 2 * FRAME:
            return []
        if len(audio) <= _HEARD and (words := self._at_once(audio, language, hints)) is not None:
            return words
        cut = _pause_near_the_middle(audio)
        later = self.recognize(audio[cut:], language, hints)
        return self.recognize(audio[:cut], language, hints) + [w.moved(cut / RATE) for w in later]

    def _at_once(
        self, audio: Signal, language: str, hints: Sequence[str]
    ) -> list[TimedWord] | None:
        """None if the text has not come to its end."""
        from faster_whisper.transcribe import get_suppressed_tokens

        model = self._model
        features = model.feature_extractor(np.pad(audio, (0, _HEARD - len(audio))))
        encoded = model.encode(features[:, : _HEARD // FRAME])
        tokenizer = self._tokenizer(language, encoded)
        prompt = model.get_prompt(tokenizer, _context(tokenizer, hints), without_timestamps=True)
        pace = _TOKENS_A_SECOND if language == ENGLISH else _TOKENS_A_SECOND_ELSEWHERE
        most = min(len(audio) * pace // RATE + _SPARE_TOKENS, _POSITIONS - len(prompt))
        (result,) = model.model.generate(
            encoded,
            [prompt],
            beam_size=_BEAM,
            # CTranslate2 writes half of this, and no more than it leaves after the prompt.
            max_length=max(2 * most, len(prompt) + most),
            suppress_tokens=list(get_suppressed_tokens(tokenizer, [-1])),
        )
        tokens = result.sequences_ids[0]
        if len(tokens) >= most and len(audio) >= _SHORTEST_HALVED:
            return None
        if not (tokens := [token for token in tokens if token < tokenizer.eot]):
            return []
        (timed,) = model.find_alignment(tokenizer, [tokens], encoded, len(audio) // FRAME)
        code = tokenizer.language_code
        return whole_words(
            TimedWord(w["word"], float(w["start"]), float(w["end"]), float(w["probability"]), code)
            for w in timed
        )

    def _tokenizer(self, language: str, encoded: Any) -> "Tokenizer":
        from faster_whisper.tokenizer import Tokenizer

        network = self._model.model
        if language == ANY_LANGUAGE and network.is_multilingual:
            language = network.detect_language(encoded)[0][0][0].strip("<|>")
        return Tokenizer(self._model.hf_tokenizer, network.is_multilingual, "transcribe", language)


def _context(tokenizer: "Tokenizer", hints: Sequence[str]) -> list[int]:
    """What it is told was said before."""
    tokens: list[int] = []
    for hint in hints:
        more = [token for token in tokenizer.encode(f" {hint},") if token < tokenizer.eot]
        if len(tokens) + len(more) > _HINT_TOKENS:
            break
        tokens += more
    tokens = tokens and [*tokens[:-1], *tokenizer.encode(".")]
    return (
        [*tokens, *tokenizer.encode(_MEETING_TALK)]
        if tokenizer.language_code == ENGLISH
        else tokens
    )


def _pause_near_the_middle(audio: Signal) -> int:
    third = len(audio) // 3 // FRAME
    energy = np.square(audio[third * FRAME : 2 * third * FRAME]).reshape(-1, FRAME).sum(axis=1)
    return (third + quietest(energy)) * FRAME
