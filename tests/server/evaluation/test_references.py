import pytest

from micpick_server.errors import InputError
from micpick_server.evaluation.references import read_reference


def test_stm_references_are_read(tmp_path):
    lines = ";; comment\nm A bo 2.5 4 <o,f0> Two words\nother A bo 0 1 no\nm A al 0 1 first\n"
    (tmp_path / "a.stm").write_text(lines, "utf-16")
    assert [(t.start, t.text.strip()) for t in read_reference(tmp_path / "a.stm", "m")] == [
        (0, "first"),
        (2.5, "Two words"),
    ]
    (tmp_path / "a.stm").write_text("m A bo 2,5 4 words")
    with pytest.raises(InputError, match="line 1"):
        read_reference(tmp_path / "a.stm", "m")
