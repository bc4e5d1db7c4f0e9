import numpy as np
import pytest
from scipy.signal import oaconvolve

from micpick_dsp import responses, simulate
from micpick_dsp.filters import band_limit
from micpick_models.corpus import read_mono
from micpick_models.gaussian.adaptation import State
from micpick_models.gaussian.decoding import GaussianDecoding
from micpick_models.gaussian.fmllr import Speaker, unpacked
from micpick_models.search.vocabulary import Vocabulary
from micpick_server.manifests import read_manifest
from support import PHRASES, SHARED, dry, needs_shared, wer

SAID = "it was the spring of hope it was the winter of despair"


@pytest.fixture
def decode(recognizer):
    def decoded(audio, phrases=PHRASES, methods=(), decay=None, transforms=()):
        neural = recognizer.decode(audio.astype("f4"), Vocabulary(tuple(phrases)))
        state = State(methods=methods, decay=decay, transforms=transforms)
        return GaussianDecoding.in_place_of(neural, State.unpack(state.model_dump_json()))

    return decoded


def test_words_have_the_neural_recognizers_times_and_rivals(decode, recognizer):
    found, neural = (
        decode(dry()).first_pass,
        recognizer.decode(dry(), Vocabulary(PHRASES)).first_pass.timed_words,
    )
    assert found.has_speech
    assert " ".join(word.text for word in found.timed_words) == SAID
    gaps = [abs(a.start_s - b.start_s) for a, b in zip(found.timed_words, neural, strict=True)]
    assert np.mean(gaps) < 0.06
    assert np.mean([word.confidence for word in found.timed_words]) > 0.8
    rivals = decode(dry(), SAID.split()).first_pass.lattice.best(10)
    assert len({each.words for each in rivals}) == 10
    assert rivals == sorted(rivals, key=lambda each: -each.score)


@pytest.mark.parametrize("methods", [(), ("sla2",)])
def test_other_speech_noise_and_nothing_give_no_words(methods, decode, rng):
    commands = "lights on", "lights off", "next slide"
    for audio in (dry(), 0.02 * simulate.fan(rng, 32_000), np.zeros(16_000), np.zeros(1)):
        assert not decode(audio, commands, methods).first_pass.has_speech


@pytest.fixture(scope="module")
def spelled():
    recordings = read_manifest(SHARED / "data/speech/spelling/manifest.tsv")
    words = sorted({word for each in recordings for word in each.text.lower().split()})
    audio = [read_mono(each.path) for each in recordings]
    return [np.pad(x / x.std(), 3200) for x in audio], [each.text for each in recordings], words


def errors(decodings, texts):
    return wer(
        " ".join(texts), " ".join(word for each in decodings for word in each.first_pass.best.words)
    )


@needs_shared
def test_spelling_is_recognized(decode, spelled):
    audio, texts, words = spelled
    assert errors([decode(x, words, ("sla2",)) for x in audio], texts) <= 0.12


def test_where_sla_stands_aside_the_features_are_those_without_it(decode):
    plain, asked = (decode(np.pad(dry(), 8000), PHRASES, named) for named in ((), ("sla2",)))
    assert asked.applied == ()
    assert np.array_equal(asked.acoustics.log_likelihoods, plain.acoustics.log_likelihoods)


@needs_shared
def test_sla_takes_the_bands_that_a_telephone_cuts_off_for_noise(decode, spelled, rng):
    audio, texts, words = spelled
    cut = [rng.normal(band_limit(x, 300, 3400, order=8), 0.003) for x in audio[::4]]
    plain, adapted = ([decode(x, words, named) for x in cut] for named in ((), ("sla2",)))
    assert errors(adapted, texts[::4]) < 0.8 * errors(plain, texts[::4])


@needs_shared
@pytest.mark.parametrize("method", ["sla1", "sla2", "sla3"])
def test_sla_removes_most_errors_of_white_noise(method, decode, spelled, rng):
    audio, texts, words = spelled
    noisy = [x + rng.normal(0, 10**-0.5, len(x)) for x in audio[::4]]
    plain, adapted = ([decode(x, words, named) for x in noisy] for named in ((), (method,)))
    assert adapted[0].applied == (method,)
    assert errors(adapted, texts[::4]) < 0.6 * errors(plain, texts[::4])


@needs_shared
@pytest.mark.parametrize("method", ["remos", "remos-ff"])
def test_remos_removes_errors_of_reverberation(method, decode, spelled, rng):
    audio, texts, words = spelled
    response = np.trim_zeros(simulate.room_response(rng, 3, 0.8, 150))
    far, decay = [oaconvolve(x, response)[: len(x)] for x in audio[::4]], responses.decay(response)
    plain, dried = ([decode(x, words, named, decay) for x in far] for named in ((), (method,)))
    assert (dried[0].applied, decode(far[0], words, (method,)).applied) == ((method,), ())
    assert errors(dried, texts[::4]) < 0.8 * errors(plain, texts[::4])


def test_a_speakers_transform_fits_their_next_utterance_better(decode):
    learner = Speaker()
    for turn in (0, 2):
        transform = learner.learn(decode(dry(turn), PHRASES, ("fmllr",)).learned())
    plain, adapted = decode(dry()), decode(dry(), PHRASES, ("fmllr",), None, (transform,))
    assert (plain.learned(), adapted.applied) == (None, ("fmllr",))
    assert adapted.first_pass.best.words == plain.first_pass.best.words
    frames, _ = plain.first_pass.phone_frames()
    states = plain.first_pass.alignment.states[frames]
    before, after = (
        each.network.states.scores(each.adapted.features)[frames, states]
        for each in (plain.acoustics, adapted.acoustics)
    )
    volume = np.linalg.slogdet(unpacked(transform)[..., :-1]).logabsdet.sum()
    assert after.mean() + volume > before.mean() + 1
