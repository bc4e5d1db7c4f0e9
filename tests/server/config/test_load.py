import pytest

from micpick_server.config.load import load_settings
from micpick_server.errors import InputError

TOML = """
port = 9000
data_dir = "data"
[defaults]
selector = "ev"
[rooms."Salle été"]
devices = ["USB", {device = 3, name = "desk"}]
grammar = ["no", "on"]
"""
YAML = """
port: 9000
data_dir: data
defaults: {selector: ev}
rooms:
  Salle été:
    devices: [USB, {device: 3, name: desk}]
    grammar: [no, on]
"""


@pytest.mark.parametrize(("name", "text"), [("a.toml", TOML), ("a.yaml", YAML)])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_both_formats_mean_the_same_however_they_are_saved(name, text, encoding, tmp_path):
    (tmp_path / name).write_text(text, encoding, newline="\r\n")
    settings = load_settings(tmp_path / name)
    room = settings.room("Salle été")
    assert (settings.port, settings.data_dir) == (9000, tmp_path / "data")
    assert (room.selector, room.grammar, [card.device for card in room.devices]) == (
        "ev",
        ["no", "on"],
        ["USB", "3"],
    )


def test_flags_beat_the_environment_which_beats_the_file(tmp_path, monkeypatch):
    (tmp_path / "a.toml").write_text(TOML)
    for name, value in {
        "PORT": "1",
        "WORKERS": "3",
        "LIMITS__ROOMS": "7",
        "DEFAULTS__SELECTOR": "snr",
    }.items():
        monkeypatch.setenv(f"MICPICK_{name}", value)
    settings = load_settings(
        tmp_path / "a.toml", {"workers": 2, "host": None}, {"recognizer": "hmm"}
    )
    room = settings.room("Salle été")
    assert (settings.port, settings.workers, settings.limits.rooms) == (1, 2, 7)
    assert (room.selector, room.recognizer) == ("snr", "hmm")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rooms: {a: {selctor: ev}}", "rooms.a.selctor: unknown key"),
        ("rooms: {a: {selector: best}}", "rooms.a.selector: unknown selector 'best'"),
        ("rooms: {a: {selector: rir}}", "needs `places`"),
        ("rooms: {a: {grammar: [room 12]}}", "rooms.a: cannot tell how '12'"),
        ("rooms: {a: 3}", "rooms.a: "),
        ("port: 1\nport: 2", "line 2 repeats the key port"),
        ("port: [", "line 1"),
        ("- a", "must hold keys and values"),
        ("tokens: [{token: hush, scopes: [read]}]", "tokens.0.token: .*at least 8"),
        ("# café".encode("cp1252"), "line 1, is not UTF-8"),
    ],
)
def test_a_mistake_is_named(text, message, tmp_path):
    (tmp_path / "a.yml").write_bytes(text if isinstance(text, bytes) else text.encode())
    with pytest.raises(InputError, match=message) as caught:
        load_settings(tmp_path / "a.yml")
    assert "hush" not in str(caught.value)
