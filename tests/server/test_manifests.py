import pytest

from micpick_models.errors import CorpusError
from micpick_server.manifests import read_manifest


@pytest.fixture
def manifest(tmp_path):
    (tmp_path / "clips").mkdir()
    (tmp_path / "clips/café.wav").touch()
    return tmp_path / "list.txt"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('path\ttext\nclips/café.wav\t"Yes, sir" he said\n', "utf-8"),
        ('Text \t Path\r\n"""Yes, sir"" he said"\tclips\\café.wav\r\n\t\r\n', "utf-16-le"),
        ('Monday\n\n"PATH";"TEXT";\nclips/CAFÉ.WAV;"""Yes, sir"" he said";\n', "cp1252"),
        ('path\ttext\nclips/café.wav\t"""Yes,\nsir""\the said"\n', "utf-8"),
        ('speaker,path,text\nAl,clips/cafe\u0301.wav, """Yes, sir"" he said"', "utf-8-sig"),
    ],
)
def test_a_manifest_is_read_as_spreadsheets_save_it(text, encoding, manifest):
    manifest.write_bytes(text.encode(encoding))
    (only,) = read_manifest(manifest)
    assert (only.path, only.text) == (manifest.parent / "clips/café.wav", '"Yes, sir" he said')


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("path\ttxet\n", "did you mean 'text'"),
        ("path\ttext\tText\n", "two columns 'text'"),
        ("path,text\nclips/café.wav,Yes, sir\n", "line 2, has more cells"),
        ("path\ttext\n\nnone.wav\tYes\n", "line 3, lists .*none.wav"),
        ("path\ttext\n", "no recordings"),
    ],
)
def test_a_mistake_is_named(text, message, manifest):
    manifest.write_text(text, "utf-8")
    with pytest.raises(CorpusError, match=message):
        read_manifest(manifest)
