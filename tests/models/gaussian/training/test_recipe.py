import pytest

from micpick_models.gaussian.adaptation import State
from micpick_models.gaussian.decoding import GaussianDecoding
from micpick_models.gaussian.model import FILE
from micpick_models.gaussian.training.recipe import Choices, Recipe
from micpick_models.networks.bundle import Networks
from micpick_models.search.vocabulary import Vocabulary
from micpick_server.manifests import read_manifest
from programs import micpick
from support import PHRASES, TEXTS, dry, wer


def heard(folder, recognizer):
    neural = recognizer.decode(dry(), Vocabulary(PHRASES, any_order=True))
    neural.acoustics.networks = Networks(folder, None)
    decoding = GaussianDecoding.in_place_of(neural, State(methods=("sla2",)))
    return " ".join(decoding.first_pass.best.words)


def test_the_command_trains_without_torch_and_resumes(manifest, tmp_path, recognizer):
    (tmp_path / "torch.py").write_text("raise ImportError('not installed')")
    with manifest.open("a") as file:
        file.write("0.wav\tchapter 12\n")
    command = "train", "gaussian", manifest, "--output", tmp_path / "model"
    first, again = (micpick(*command, env={"PYTHONPATH": str(tmp_path)}) for _ in range(2))
    assert "1 of 4 recordings are left out" in first.stderr
    assert "Aligning" in first.stderr
    assert "Aligning" not in again.stderr
    assert wer(TEXTS[1], heard(tmp_path / "model", recognizer)) == 0


@pytest.mark.parametrize(
    "choices",
    [
        Choices("ff", 200, 2),
        Choices("rasta", 200, 2, criterion="mmi"),
        Choices("lpc", 200, 2, criterion="mpe"),
        Choices("mfcc", 200, 8, subspace=True),
    ],
    ids=lambda choices: choices.features,
)
def test_each_choice_gives_a_model_that_knows_its_speech(choices, manifest, tmp_path, recognizer):
    Recipe(read_manifest(manifest), tmp_path, print).model(choices).save(tmp_path / FILE)
    assert wer(TEXTS[1], heard(tmp_path, recognizer)) < 0.1
