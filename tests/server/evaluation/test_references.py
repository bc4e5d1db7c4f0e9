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


@pytest.mark.parametrize("name", ["MEETING_1", "Meeting_1.WAV", "audio/meeting_1.sph"])
def test_names_match_in_any_case_and_times_may_have_a_comma(name, tmp_path):
    lines = f"{name} A Bo 2,5 4 (uh) yes\nother A al 0 1 no\n{name.lower()} A BO 5 6 so\n"
    (tmp_path / "a.stm").write_text(lines)
    turns = read_reference(tmp_path / "a.stm", "meeting_1")
    assert [(t.start, t.speaker, t.words) for t in turns] == [
        (2.5, "Bo", ["uh", "yes"]),
        (5, "Bo", ["so"]),
    ]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("m A bo 0:02 4 words", "line 1: expected"),
        ("m A bo 0 1 a\nm A bo 2 4 { a / b", "line 2: a brace"),
        ("meting A bo 0 1 a\nother A bo 0 1 a", "did you mean 'meting'"),
    ],
)
def test_a_mistake_is_named(lines, message, tmp_path):
    (tmp_path / "a.stm").write_text(lines)
    with pytest.raises(InputError, match=message):
        read_reference(tmp_path / "a.stm", "meeting")
