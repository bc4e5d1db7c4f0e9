import json

import numpy as np
import pytest
import soundfile

from micpick_dsp import simulate
from micpick_models import assets, conditions
from micpick_models.built_in import BuiltIn
from micpick_models.networks.acoustic import Network
from micpick_models.networks.room_filter import RoomFilter
from micpick_server.manifests import read_manifest
from programs import micpick
from support import TEXTS, dry, quality_db, wer

torch = pytest.importorskip("torch", reason="training needs the `train` extra")

from micpick_models.training import recipe  # noqa: E402
from micpick_models.training.export import restore  # noqa: E402


def test_an_exported_network_restores_to_the_same_scores(recognizer):
    encoded = recognizer.networks.encoder(dry())[:100]
    restored = restore(assets.weights_file("acoustic.onnx")).eval()(torch.tensor(encoded)[None])[0]
    assert (
        np.abs(restored.exp().detach().numpy() - np.exp(recognizer.networks.acoustic(encoded)))
        .sum(axis=1)
        .mean()
        < 0.05
    )


def recipe_for(manifest, folder, say=print):
    inputs = manifest, read_manifest(manifest), None, None, []
    return recipe.Recipe(*inputs, folder / "work", folder / "model", say)


def test_the_recipe_learns_and_resumes(manifest, tmp_path, monkeypatch):
    monkeypatch.setattr(recipe, "_ROOMS", 1)
    monkeypatch.setattr("micpick_models.training.data.batches._FRAMES", 600)
    said = []
    for steps, sequence_steps in ((3, 0), (12, 1)):
        recipe_for(manifest, tmp_path, said.append).acoustic(2, steps, sequence_steps)
    assert sum("encoded shard" in line for line in said) == 2
    early, late, _ = (float(line.split()[-1]) for line in said if "loss" in line)
    assert "word errors against" in said[-1]
    assert late < early / 2
    assert Network(tmp_path / "model/acoustic.onnx")(np.zeros((7, 288), np.float32)).shape == (
        7,
        79,
    )


def test_the_ranker_confidence_and_condition_networks_train(manifest, tmp_path, monkeypatch):
    monkeypatch.setattr(recipe, "_ROOMS", 1)
    monkeypatch.setattr("micpick_models.training.data.batches._FRAMES", 600)
    steps = recipe_for(manifest, tmp_path)
    steps.ranker(2)
    steps.conditions(2, 2)
    steps.confidence(3)
    for name in ("ranker.json", "confidence.json"):
        shipped = json.loads(assets.weights_file(name).read_text())
        assert json.loads((tmp_path / "model" / name).read_text()).keys() == shipped.keys()
    plain = BuiltIn(tmp_path / "model").decode(dry())
    matched = plain.on(plain.acoustics.under(conditions.condition_for(30, tmp_path / "model")))
    assert wer(TEXTS[1], " ".join(matched.first_pass.best.words)) < 0.2


def test_adapt_writes_a_folder_that_serve_loads(manifest, tmp_path, launch, rng):
    (tmp_path / "room").mkdir()
    soundfile.write(
        tmp_path / "room/1.wav", simulate.room_response(rng, 2, 0.5, 60), 16_000, "FLOAT"
    )
    (tmp_path / "noise").mkdir()
    soundfile.write(tmp_path / "noise/hum.wav", 0.1 * simulate.hum(rng, 64_000), 16_000)
    micpick(
        "adapt",
        manifest,
        "--noise",
        tmp_path / "noise",
        "--responses",
        tmp_path / "room",
        "--output",
        tmp_path / "model",
        "--steps",
        4,
    )
    assert (tmp_path / "model/acoustic.onnx").read_bytes() != assets.weights_file(
        "acoustic.onnx"
    ).read_bytes()
    server = launch("--model-dir", tmp_path / "model", "--enhance", "room-filter")
    (heard,) = server.send("room", dry()[None])
    assert wer(TEXTS[1], heard["text"]) < 0.2
    assert heard["applied"] == ["room-filter"]
    noisy = dry(2) + 0.03 * simulate.hum(rng, len(dry(2)))
    filtered = RoomFilter(tmp_path / "model/room.onnx")(noisy)
    assert quality_db(filtered, dry(2)) > quality_db(noisy, dry(2)) + 1


def test_a_room_can_teach_its_own_noises(tmp_path, rng):
    whine = np.sin(np.arange(64_000) * 1.1) + 0.1 * simulate.fan(rng, 64_000)
    soundfile.write(tmp_path / "projector_1.wav", 0.1 * whine, 16_000)
    micpick("train", "noise", tmp_path, "--output", tmp_path / "model")
    assert "projector" in conditions.noise_types(tmp_path / "model")
