import pytest
import soundfile

from support import TEXTS, dry


@pytest.fixture
def manifest(tmp_path):
    for turn in range(3):
        soundfile.write(tmp_path / f"{turn}.wav", dry(turn), 16_000)
    rows = [f"{turn}.wav\t{text}\n" for turn, text in enumerate(TEXTS)]
    (tmp_path / "manifest.tsv").write_text("path\ttext\n" + "".join(rows))
    return tmp_path / "manifest.tsv"
