import subprocess
import time
from urllib.parse import quote

import httpx
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from micpick_server.api.access import Access
from micpick_server.api.server import _with_token
from micpick_server.config.service import Settings
from micpick_server.errors import UnauthorizedError
from programs import BIN, Server, receive
from support import dry

ADMIN, READER, SENDER = "admin-secret", "reader-secret", "sender-secret"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    tokens = [
        {"token": READER, "scopes": ["read"], "rooms": ["a"]},
        {"token": SENDER, "scopes": ["audio"]},
        {"token": "schön 100%41\n", "scopes": ["read"]},
    ]
    config = {
        "tokens": tokens,
        "allowed_origins": ["https://intranet.example"],
        "allowed_hosts": ["room.example:8443"],
        "public_url": "https://public.example:443/mic/",
    }
    server = Server(
        tmp_path_factory.mktemp("guarded"), config=config, env={"MICPICK_TOKEN": ADMIN}, token=ADMIN
    )
    for room in "ab":
        server.http.post(f"/v1/rooms/{room}/meetings")
    yield server
    server.stop()
    assert "secret" not in server.log
    assert "Traceback" not in server.log


def socket_status(server, room, route, token=None, **headers):
    try:
        with server.socket(
            room, route, {"additional_headers": headers}, **({"token": token} if token else {})
        ):
            return 101
    except InvalidStatus as error:
        return error.response.status_code


@pytest.mark.parametrize(
    ("method", "path", "statuses"),
    [
        ("GET", "/healthz", [200, 200, 200, 200, 200]),
        ("GET", "/metrics", [401, 401, 403, 403, 200]),
        ("GET", "/v1/rooms/a/transcript", [401, 401, 200, 403, 200]),
        ("GET", "/v1/rooms/b/utterances", [401, 401, 403, 403, 200]),
        ("POST", "/v1/rooms/a/meetings", [401, 401, 403, 403, 201]),
        ("POST", "/v1/rooms/a/invitation", [401, 401, 403, 403, 200]),
    ],
)
def test_scopes_and_rooms_limit_each_token(method, path, statuses, guarded):
    tokens = ("", "wrong.secret", READER, SENDER, ADMIN)
    assert [
        httpx.request(method, guarded.url + path, params={"token": t}).status_code for t in tokens
    ] == statuses


def test_sockets_need_their_scope_too(guarded):
    for route, statuses in {
        "events": [401, 101, 403],
        "output": [401, 101, 403],
        "audio": [401, 403, 101],
    }.items():
        assert [
            socket_status(guarded, "a", route, token) for token in (None, READER, SENDER)
        ] == statuses
    assert [socket_status(guarded, None, "vosk", token) for token in (None, READER, SENDER)] == [
        401,
        403,
        101,
    ]
    assert [
        room["name"] for room in httpx.get(f"{guarded.url}/v1/rooms?token={READER}").json()["rooms"]
    ] == ["a"]


def test_a_token_beyond_ascii_is_taken_however_a_client_sends_it(guarded):
    token, url = "schön 100%41", f"{guarded.url}/v1/rooms"
    sent = [token.encode(), token.encode("latin-1"), quote(token).encode(), b"sch\xf6n 100A"]
    answers = [httpx.get(url, headers={"Authorization": b"Bearer " + each}) for each in sent]
    answers.append(httpx.get(url, params={"token": "scho\u0308n 100%41"}))
    assert [answer.status_code for answer in answers] == [200, 200, 200, 401, 200]


def test_a_configured_address_matches_whatever_port_or_path_it_was_typed_with(guarded):
    for headers in ({"Host": "room.example:8443"}, {"Origin": "https://public.example"}):
        assert guarded.http.get("/v1/rooms", headers=headers).status_code == 200


def test_an_invitation_can_only_send_audio_to_its_room(guarded):
    token = guarded.http.post("/v1/rooms/a/invitation").json()["token"]
    tried = [("a", "audio"), ("b", "audio"), ("a", "events"), ("a", "output"), (None, "vosk")]
    assert [socket_status(guarded, room, route, token) for room, route in tried] == [
        101,
        403,
        403,
        403,
        403,
    ]
    assert socket_status(guarded, "a", "audio", "X" + token[1:]) == 401


def test_an_invitation_ends_with_its_time_or_a_change_of_token():
    access, changed = (Access(Settings(token=token), b"key") for token in (ADMIN, READER))
    with pytest.raises(UnauthorizedError, match="expired"):
        access.grant(access.invite("a", time.time() - 1))
    with pytest.raises(UnauthorizedError, match="not valid"):
        changed.grant(access.invite("a", time.time() + 60))


def test_another_site_cannot_listen_in_even_on_loopback(server, guarded):
    assert socket_status(server, "a", "output", Origin="https://other.example") == 403
    assert socket_status(server, "a", "output", Origin="http://127.0.0.1:1") == 403
    assert socket_status(server, "a", "output", Origin=server.url) == 101
    for headers in (
        {"Host": "rebound.example"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ):
        assert server.http.get("/v1/rooms", headers=headers).status_code == 403
    allowed = guarded.http.get(
        "/v1/rooms", headers={"Origin": "https://intranet.example", "Host": "room.example"}
    )
    assert allowed.headers["access-control-allow-origin"] == "https://intranet.example"


def test_listening_beyond_loopback_generates_a_private_token_and_keeps_it(tmp_path):
    settings, path = _with_token(Settings(host="0.0.0.0", data_dir=tmp_path))
    assert settings.token.get_secret_value() == path.read_text().strip()
    assert (len(path.read_text()) > 30, path.stat().st_mode & 0o077) == (True, 0)
    assert _with_token(Settings(host="0.0.0.0", data_dir=tmp_path))[0].token == settings.token
    assert Settings().host == "127.0.0.1"


def test_each_limit_refuses_and_names_itself(launch):
    limits = {
        "rooms": 1,
        "channels": 2,
        "connections": 3,
        "frame_bytes": 200_000,
        "upload_bytes": 2000,
        "transcriptions": 1,
    }
    server = launch(config={"limits": limits})

    def refusal(*args, **query):
        with server.socket(*args, **query) as refused:
            return receive(refused, "error")["message"]

    with server.socket("a", "audio", device="pair", channels=2) as sender:
        assert "limits.rooms" in refusal("b", "audio")
        assert "limits.channels" in refusal("a", "audio", device="third")
        with server.socket(None, "vosk") as speaking:
            speaking.send(bytes(2))  # a silent one holds no place
            assert speaking.recv(60) == '{"partial":""}'
            assert "limits.transcriptions" in refusal(None, "vosk")
            with server.socket("a", "events"):
                assert "limits.connections" in server.http.get("/v1/rooms").text
                assert server.http.get("/healthz").status_code == 200
        with pytest.raises(ConnectionClosed, match="1009"):
            sender.send(bytes(200_001))
            receive(sender, "never")
    form = b'--x\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n' + bytes(3000)
    for body in (form, iter([form])):  # with its length stated, and without
        response = server.http.post(
            "/v1/audio/transcriptions",
            content=body,
            headers={"Content-Type": "multipart/form-data; boundary=x"},
        )
        assert (response.status_code, "limits.upload_bytes" in response.text) == (413, True)
    assert server.send("a", dry()[None])


def test_schemathesis_finds_no_server_error(launch, tmp_path):
    server = launch(config={"limits": {"rooms": 5000}})
    server.send("known", dry()[None])
    (tmp_path / "schemathesis.toml").write_text(
        '[dictionaries.rooms]\nvalues = ["known"]\n'
        '[parameters]\n"path.room" = { dictionary = "rooms", probability = 0.7 }\n'
    )
    checks = "not_a_server_error,response_schema_conformance"
    options = [
        "--checks",
        checks,
        "--max-examples",
        "15",
        "--seed",
        "0",
        "--generation-database",
        "none",
        "--phases",
        "coverage,fuzzing",
        "--suppress-health-check",
        "filter_too_much",
    ]
    done = subprocess.run(
        [BIN / "schemathesis", "run", f"{server.url}/openapi.json", *options],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stdout[-4000:]
