from dataclasses import replace

import numpy as np
import pytest

from micpick_dsp import simulate
from micpick_models import assets
from micpick_models.corpus import read_mono
from micpick_models.joint import Reading
from micpick_models.recognizers import BUILT_IN
from micpick_models.search.vocabulary import Vocabulary
from support import SHARED, TEXTS, dry, needs_shared, synthetic, transcribe, wer


def text(words):
    return " ".join(word.text for word in words)


def two_pass(decoding):
    return BUILT_IN["two-pass"].write(decoding, ())


@pytest.mark.parametrize("name", ["two-pass", "hmm"])
def test_speech_becomes_timed_words(name, recognizer):
    words = BUILT_IN[name].write(recognizer.decode(dry()), ())
    assert wer(TEXTS[1], text(words)) < 0.2
    times = [time for word in words for time in (word.start_s, word.end_s)]
    assert times == sorted(times)
    assert (times[0], times[-1]) == pytest.approx((0.5, 3.4), abs=0.25)
    assert np.median([word.confidence for word in words]) > 0.5
    assert text(words).islower() == (name == "hmm")


def test_the_longest_utterance_is_transcribed(recognizer):
    words = two_pass(recognizer.decode(read_mono(assets.sample_speech("two_cities.wav"))[:480_000]))
    assert "winter of despair" in text(words)


@pytest.mark.parametrize(
    "noise",
    [simulate.fan, simulate.typing, simulate.clinks, lambda rng, n: np.zeros(n, np.float32)],
)
def test_noise_gives_no_text(noise, recognizer, rng):
    assert [text(two_pass(recognizer.decode(noise(rng, 48_000)))) for _ in range(3)] == [""] * 3


@needs_shared
@pytest.mark.parametrize("name", ["dishes", "rain", "roomtone_2"])
def test_recorded_noise_that_training_left_out_gives_no_text(name, recognizer):
    noise = read_mono(SHARED / f"data/noise/{name}.opus")[: 8 * 32_000].reshape(8, -1)
    assert [text(two_pass(recognizer.decode(piece))) for piece in noise] == [""] * 8


@pytest.mark.parametrize(
    "answer", ["yeah", "no", "okay", "hmm", "[[V'hV]]"]
)  # the last is "uh-huh"
def test_a_short_answer_is_kept(answer, recognizer):
    assert 1 <= len(two_pass(recognizer.decode(synthetic(answer, "en-us")))) <= 2


def test_the_hmm_stops_a_decoder_that_would_say_more_than_was_said(recognizer):
    whole, half = recognizer.decode(dry()), dry() * (np.arange(len(dry())) < 30_000)
    misled = recognizer.decode(half)
    misled.acoustics.encoded = whole.acoustics.encoded
    misled.acoustics.log_posteriors = recognizer.decode(half).acoustics.log_posteriors
    assert "despair" in text(two_pass(whole))
    assert text(two_pass(misled)).endswith("of hope.")


@pytest.mark.parametrize("times", [2, 4])
def test_a_real_repetition_is_no_loop(times, recognizer):
    again = np.tile(dry()[4000:30_000], times)
    assert text(two_pass(recognizer.decode(again))).count("of hope") == times


def test_figures_are_kept_and_timed(recognizer):
    decoding = recognizer.decode(dry())
    said = TEXTS[1].replace("winter", "1984").split()
    decoding.reading = Reading(tuple(said), (-0.1,) * len(said), -0.1)
    figure = two_pass(decoding)[said.index("1984")]
    assert figure.text == "1984"
    assert figure.start_s == pytest.approx(
        decoding.first_pass.timed_words[said.index("1984")].start_s, abs=0.05
    )


def test_speech_outside_a_grammar_gives_no_text(recognizer):
    assert two_pass(recognizer.decode(dry(), Vocabulary(("lights off", "next slide")))) == []


def test_extra_words_reach_the_final_text_as_they_are_spelled(recognizer):
    extra = Vocabulary(extra_words=(("DESPAIR", ""),))
    assert "DESPAIR" in text(two_pass(recognizer.decode(dry(), extra)))


@needs_shared
def test_a_name_outside_the_dictionary_is_recognized_once_it_is_added(recognizer):
    audio = read_mono(SHARED / "data/speech/dev/2277/2277-149896-0010.opus")
    names = Vocabulary(extra_words=(("Drouet", "D R UW EY"),))
    assert "Drouet" not in text(two_pass(recognizer.decode(audio)))
    assert "Drouet" in text(two_pass(recognizer.decode(audio, names)))


@needs_shared
@pytest.mark.parametrize("name", ["clock_tick", "person_sneeze", "roomtone_2"])
def test_ticks_sneezes_and_a_murmur_give_no_line(name, recognizer):
    audio = read_mono(SHARED / f"data/noise/{name}.opus")
    assert transcribe(audio[None, -1_200_000:], recognizer, split_turns=False) == []


@pytest.mark.parametrize("kept", [slice(0, 6), slice(6, None)])
def test_a_clause_that_the_decoder_drops_is_put_back(kept, recognizer):
    decoding = recognizer.decode(dry(2))
    whole = decoding.reading
    short = {"words": whole.words[kept], "word_logps": whole.word_logps[kept]}
    decoding.reading = replace(whole, **short)
    assert wer(TEXTS[2], text(two_pass(decoding))) < 0.2
