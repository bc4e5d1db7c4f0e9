import numpy as np
import pytest
import soxr

from micpick_dsp import simulate
from micpick_models.measures import DECODER_MEASURES
from micpick_server.jobs.job import unpack
from micpick_server.jobs.process import process
from micpick_server.jobs.stages import STAGES
from support import TEXTS, dry, excerpts, job_of, play, scene, wer


def job_for(audio, **settings):
    return job_of(excerpts(play(audio))[0], **settings)


def test_every_measure_is_reported_from_one_encoding_a_channel(recognizer, monkeypatch):
    encode, calls = recognizer.networks.encoder, []
    monkeypatch.setattr(
        recognizer.networks, "encoder", lambda audio: calls.append(1) or encode(audio)
    )
    job = job_for(scene(1), selector=f"ev:2/{'+'.join(DECODER_MEASURES)}+energy", enhance="none")
    ranking = process(unpack(job.pack()), recognizer).unwrap().ranking
    assert len(calls) == 2
    assert [len(place.measures) for place in ranking] == [len(DECODER_MEASURES) + 3] * 2 + [3] * 2
    assert ranking[0].channel == "1"
    assert [place.score for place in ranking] == sorted(
        (place.score for place in ranking), reverse=True
    )


def test_auto_decodes_a_bounded_shortlist_of_many_microphones(rng):
    many = np.tile(scene(1), (8, 1))
    job = job_for(many + 0.003 * rng.standard_normal(many.shape))
    assert (len(job.spec.utterance.ranking), len(job.audio)) == (32, 4)
    assert len(job.spec.selection.biases) == 2


@pytest.mark.parametrize("stage", sorted(STAGES.keys() - {"room-filter"}))  # that one needs `adapt`
def test_each_stage_gives_good_text_and_says_that_it_ran(stage, recognizer):
    utterance = process(job_for(scene(1), selector="ev", enhance=stage), recognizer).unwrap()
    assert (utterance.channel, utterance.applied) == ("1", [stage])
    assert wer(TEXTS[0], utterance.text) < 0.3


def test_auto_combines_distant_microphones_only_if_they_are_coherent(recognizer, rng):
    distant = scene(1)[1:]
    assert "wpe" in process(job_for(distant), recognizer).unwrap().applied
    clocks = [
        soxr.resample(row, 16_000, rate)[:100_000]
        for row, rate in zip(distant, (16_000, 16_040, 15_950), strict=True)
    ]
    assert "wpe" not in process(job_for(np.array(clocks)), recognizer).unwrap().applied


def test_auto_leaves_clean_speech_alone(recognizer, rng):
    clean = np.pad(dry(), 16_000)
    assert (
        process(job_for((clean + 1e-4 * simulate.fan(rng, len(clean)))[None]), recognizer)
        .unwrap()
        .applied
        == []
    )


@pytest.mark.parametrize(
    "chain", ["multi-model+notch", "multi-model+wpe+mvdr", "notch+multi-model"]
)
def test_the_matched_network_scores_the_audio_that_a_chain_ends_with(
    chain, recognizer, monkeypatch
):
    adapter, used = recognizer.networks.adapter, []
    monkeypatch.setattr(recognizer.networks, "adapter", lambda n: used.append(n) or adapter(n))
    utterance = process(job_for(scene(1), selector="ev", enhance=chain), recognizer).unwrap()
    assert (len(used), utterance.applied) == (1, chain.split("+"))
