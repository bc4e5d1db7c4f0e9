import pytest

from micpick_server.config.load import load_settings
from micpick_server.config.policy import Policy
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
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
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


def test_a_line_that_is_not_utf_8_is_named_and_the_others_keep_their_letters(tmp_path, caplog):
    (tmp_path / "a.yml").write_bytes("rooms:\n  Łódź:\n".encode() + "  café:\n".encode("cp1252"))
    assert [*load_settings(tmp_path / "a.yml").rooms] == ["Łódź", "café"]
    assert "a.yml, line 3: not UTF-8, so read as Windows-1252" in caplog.text


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.yaml", "```yaml\nrooms:\n\ta:\n\t\tselector:\xa0ev\n```\n"),
        ("a.toml", '```toml\n[rooms.a]\n\xa0selector\xa0=\xa0"ev"\n```'),
    ],
)
def test_settings_copied_from_a_page(name, text, tmp_path):
    (tmp_path / name).write_text(text, "utf-8")
    assert load_settings(tmp_path / name).room("a").selector == "ev"


def test_keys_and_choices_are_taken_in_any_case(tmp_path, monkeypatch, caplog):
    (tmp_path / "a.toml").write_text(
        'Log-Format = "JSON"\n[[TOKENS]]\nToken = "Secret-Words"\nScopes = ["Read"]\n'
        '[Defaults]\nSelector = "EV + NBest"\nEnhance = "None"\nRECOGNIZER = "Two_Pass"\n'
        '[Rooms.Board]\nDevices = [{Device = "USB"}]\nExtra_Words = ["Priyanka"]\n'
    )
    monkeypatch.setenv("micpick_rooms__board__output_mode", "LookAhead")
    monkeypatch.setenv("MICPICK_WORKER", "2")
    settings = load_settings(tmp_path / "a.toml", {}, {"recognizer": "HMM"})
    (token,), room = settings.tokens, settings.rooms["Board"]
    assert (token.token.get_secret_value(), token.scopes) == ("Secret-Words", {"read"})
    assert (settings.log_format, room.selector, room.enhance) == ("json", "ev+nbest", "none")
    assert (settings.defaults.recognizer, room.output_mode) == ("hmm", "lookahead")
    assert (room.devices[0].device, [*room.extra_words]) == ("USB", ["Priyanka"])
    assert "MICPICK_WORKER is no setting (did you mean MICPICK_WORKERS?)" in caplog.text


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
        ("rooms: {a: {enhance: wep}}", "did you mean 'wpe'"),
        ("defaults: {output_mode: lookahed}", "output_mode: .*did you mean 'lookahead'"),
        ("defaults: {quality: good}", "quality: .*choose from fast, best"),
        ("defaults: {reviser: 'http://'}", "defaults.reviser"),
        ("token: ${HUSH_UNSET}", "token: the environment variable HUSH_UNSET is not set"),
        ("token: $MICPICK_SECRET", "token: this is the name of a variable"),
        ("token: '{{ hush_token }}'", "token: this is the name of a variable"),
        ('token: "hush    \\n"', "token: .*at least 8"),
        ("defaults: {chat: {url: 'http://a.test', model: m, api_key: hushö}}", "beyond ASCII"),
        ("public_url: ws://mic.test", "public_url: write it as in"),
        ("public_url: 'https://mic.test:port'", "public_url: it names no host"),
        ("rooms: {a: {speakers: no, voices: {Ada: a.wav}}}", "`voices` can name nobody"),
        ("prot: 1", "did you mean 'port'"),
        ("selector: ev", "belongs under `defaults`"),
        ("port: 1\nPort: 2", "given twice"),
        ("port: 1".encode("utf-16")[:-1], "starts as UTF-16"),
    ],
)
def test_a_mistake_is_named(text, message, tmp_path):
    (tmp_path / "a.yml").write_bytes(text if isinstance(text, bytes) else text.encode())
    with pytest.raises(InputError, match=message) as caught:
        load_settings(tmp_path / "a.yml")
    assert "hush" not in str(caught.value)


@pytest.mark.parametrize(
    ("room", "flags", "reviser"),
    [
        ("{}", {}, None),
        ("{Quality: Best}", {}, "openai/whisper-small"),
        ("{reviser: tiny}", {}, "tiny"),
        ("{reviser: tiny}", {"quality": "fast"}, None),
        ("{reviser: ./mine}", {}, "{folder}/mine"),
        ("{quality: best, grammar: [lights on]}", {}, None),
        ("{remote: {url: 'http://a.test/v1'}}", {"reviser": "Remote"}, "http://a.test/v1"),
        ("{}", {"reviser": "https://b.test/v1"}, "https://b.test/v1"),
    ],
)
def test_who_revises(room, flags, reviser, tmp_path):
    (tmp_path / "a.yml").write_text(f"rooms: {{a: {room}}}")
    policy = Policy(load_settings(tmp_path / "a.yml", {}, flags).room("a"))
    assert getattr(policy.reviser, "url", policy.reviser) == (
        reviser and reviser.format(folder=tmp_path)
    )
    assert policy.remote is None


def loaded(folder, text, **room_flags):
    (folder / "a.toml").write_text(text, "utf-8")
    return load_settings(folder / "a.toml", {}, room_flags)


@pytest.mark.parametrize(
    "key", ["retention_days", "port", "limits.rooms", "rooms.a.max_speakers", "defaults.hysteresis"]
)
def test_true_is_no_number(key, tmp_path):
    with pytest.raises(InputError, match=f"{key}: it takes a number, not true"):
        loaded(tmp_path, f"{key} = true")


def test_a_file_takes_values_from_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("SECRET", 'a "long" # text\n')
    settings = loaded(
        tmp_path,
        'token = "${SECRET}"\nport = "${UNSET_PORT:-81}"\ndata_dir = "$${SECRET}"\n'
        'database_url = "postgresql://me:pa$$word@${UNSET_HOST:-db}/x"',
    )
    assert (settings.token.get_secret_value(), settings.port) == ('a "long" # text', 81)
    assert settings.data_dir.name == "${SECRET}"
    assert settings.database_url.get_secret_value() == "postgresql://me:pa$$word@db/x"
    monkeypatch.setenv("MICPICK_TOKEN", "${SECRET}")
    with pytest.raises(InputError, match="the name of a variable"):
        load_settings()


def test_addresses_become_what_a_browser_sends(tmp_path, caplog):
    settings = loaded(
        tmp_path,
        'public_url = "mic.test:8443/talk/"\nadvertise_url = "one.test:8000"\n'
        'allowed_hosts = ["A.test:8000", "https://büro.test./x", "::1", "*", "*.b.test", "a, b"]\n'
        'allowed_origins = ["HTTPS://Wiki.test:443/page", "http://[::1]:81/", "*", "c.test"]',
    )
    assert settings.public_url == "https://mic.test:8443/talk"
    assert settings.advertise_url == "http://one.test:8000"
    assert settings.allowed_hosts == ["a.test", "xn--bro-hoa.test", "::1", "*"]
    assert settings.allowed_origins == ["https://wiki.test", "http://[::1]:81"]
    assert (caplog.text.count("allows nothing"), caplog.text.count("is taken for")) == (4, 2)


def test_what_a_room_inherits_and_cannot_use_gives_way(tmp_path, caplog):
    text = (
        '[defaults]\nvoices = {Ada = "ada.wav"}\nspeaker_count = 4\nquality = "fast"\n'
        '[rooms]\nprivate.speakers = "no"\npair.max_speakers = 2\nboard.reviser = "tiny"'
    )
    private, pair, board = loaded(tmp_path, text, voices={"Bo": "bo.wav"}).rooms.values()
    assert (private.speakers, private.voices, private.speaker_count) == (False, {}, None)
    assert (Policy(pair).most_speakers, Policy(board).most_speakers) == (2, 4)
    assert [*board.voices] == ["Ada", "Bo"]
    assert [message.split(",")[0] for message in caplog.messages] == [
        "rooms.board.reviser does nothing"
    ]
    loaded(tmp_path, "defaults.speakers = false", speaker_count=2)
    assert "`speaker_count` does nothing" in caplog.text
