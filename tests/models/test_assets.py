import pytest

from micpick_models import assets
from micpick_models.errors import ModelError
from micpick_models.search.lexicon import Lexicon
from micpick_models.search.trigram import read_trigrams


def test_the_shipped_weights_are_small():
    assert sum(path.stat().st_size for path in assets.weights_file("").iterdir()) < 10_000_000


def test_a_changed_model_file_is_refused(tmp_path):
    (tmp_path / assets.ENCODER).write_bytes(b"other weights")
    with pytest.raises(ModelError, match="wrong SHA-256"):
        assets.moonshine_file(assets.ENCODER, tmp_path)


def test_the_edition_for_pythons_without_pocketsphinx_is_read_too(monkeypatch):
    monkeypatch.setattr(assets, "sphinx_package", lambda: "SpeechRecognition")
    words, language = read_trigrams(assets.language_model_file())
    assert {"meeting", "déjà"} < {*words}
    assert language.first_arc[1] == len(words)
    assert Lexicon().entries["meeting"] == "M IY T IH NG"
