import asyncio
import socket
import ssl
import threading
import time
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import httpx
import pytest
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse
from websockets.sync.client import connect

from micpick_server.api.network import listen
from micpick_server.api.server import Server
from micpick_server.api.tls import TRUSTED_FILE, OwnCertificate
from micpick_server.config.service import Limits
from programs import PATIENCE_S, until

POST = b"POST / HTTP/1.1\r\nHost: here\r\nContent-Length: 9000\r\n\r\n"


class App:
    """Reads a request, or a WebSocket's frames, once `open` is set."""

    def __init__(self):
        self.open, self.called, self.heard = threading.Event(), threading.Event(), []
        self.open.set()

    async def __call__(self, scope, receive, send):
        if scope["type"] == "websocket":
            await receive()
            await send({"type": "websocket.accept"})
        self.called.set()
        await asyncio.to_thread(self.open.wait)
        if scope["type"] == "websocket":
            while "code" not in (message := await receive()):
                self.heard.append(message["bytes"])
            return self.heard.append(message["code"])
        try:
            body = b"" if scope["path"] == "/early" else await Request(scope, receive).body()
        except ClientDisconnect:
            self.heard.append(body := b"gone")
        await PlainTextResponse(str(len(body)))(scope, receive, send)


@pytest.fixture(params=["http", "https"])
def serve(request, tmp_path, caplog):
    own = OwnCertificate(tmp_path, []) if request.param == "https" else None
    trust = own and ssl.create_default_context(cafile=tmp_path / TRUSTED_FILE)

    def start(**limits):
        app, listener = App(), listen("127.0.0.1", 0)
        address, loop = listener.getsockname(), asyncio.new_event_loop()
        server = Server(app, listener, own and own.context, Limits(**limits))
        (thread := threading.Thread(target=loop.run_until_complete, args=[server.serve()])).start()
        for step in (loop.close, thread.join, app.open.set):
            stack.callback(step)
        stack.callback(loop.call_soon_threadsafe, server.stopping.set)

        def dial(greeting=True):
            peer = stack.enter_context(socket.create_connection(address, PATIENCE_S))
            if trust and greeting:
                return stack.enter_context(trust.wrap_socket(peer, server_hostname="localhost"))
            return peer

        url = f"{request.param}://127.0.0.1:{address[1]}"
        return SimpleNamespace(app=app, dial=dial, url=url, trust=trust, server=server, loop=loop)

    with ExitStack() as stack:
        yield start
    assert [each for each in caplog.get_records("call") if each.levelname == "ERROR"] == []


def rest(peer):
    """What comes until it is closed."""
    data = b""
    with suppress(ConnectionError, ssl.SSLError):
        while more := peer.recv(1 << 16):
            data += more
    return data


def test_half_a_request_gets_a_stated_time(serve):
    served = serve(request_s=1)
    halves = b"GET / HT", POST + b"some", POST.replace(b"/", b"/early", 1), b""
    peers = []
    for half in halves:
        peers.append(served.dial())
        peers[-1].sendall(half)
    peers.append(served.dial(greeting=False))
    head, body, answered, *silent = map(rest, peers)
    for answer in (head, body):
        assert answer.startswith(b"HTTP/1.1 408")
        assert answer.endswith(b'for 1 s (limits.request_s)"}')
    assert (answered[:12], answered.count(b"HTTP/"), silent) == (b"HTTP/1.1 200", 1, [b"", b""])
    assert until(lambda: served.app.heard) == [b"gone"]


@pytest.mark.parametrize("serve", ["http"], indirect=True)
def test_a_trickle_gains_no_time_and_our_own_delay_costs_none(serve):
    served = serve(request_s=1)
    served.app.open.clear()
    with connect(f"ws{served.url[4:]}", sock=served.dial()) as quiet:
        (held := served.dial()).sendall(POST.replace(b"9000", b"100000") + bytes(99_999))
        (trickling := served.dial()).sendall(POST)
        trickling.settimeout(0.05)
        with suppress(ConnectionError):
            for _ in range(4000):
                with suppress(TimeoutError):
                    assert trickling.recv(12) == b"HTTP/1.1 408"
                    break
                trickling.sendall(b".")
            else:
                pytest.fail("it was never closed")
        held.sendall(b".")
        served.app.open.set()
        assert held.recv(12) == b"HTTP/1.1 200"
        assert quiet.ping().wait(PATIENCE_S)


@pytest.mark.parametrize("serve", ["http"], indirect=True)
def test_an_idle_socket_outlasts_the_time_for_which_clients_reuse_it(serve):
    peer = serve(request_s=3600).dial()
    for pause_s in (0, httpx.Limits().keepalive_expiry + 0.5):
        time.sleep(pause_s)
        peer.sendall(b"GET / HTTP/1.1\r\nHost: here\r\n\r\n")
        answer = b""
        while not answer.endswith(b"\r\n\r\n0"):
            more = peer.recv(1000)
            assert more, "it was closed"
            answer += more


def test_silent_sockets_make_way_for_those_that_speak(serve, caplog):
    served = serve(silent_sockets=3, request_s=3600)
    (uploading := served.dial()).sendall(POST)
    assert served.app.called.wait(PATIENCE_S)
    silent = [served.dial(greeting=number == 0) for number in range(3)]
    assert httpx.get(served.url, verify=served.trust or False, timeout=PATIENCE_S).text == "0"
    assert rest(silent[0]) == b""
    assert "3 sockets are silent (limits.silent_sockets)" in caplog.text
    uploading.sendall(bytes(9000))
    assert uploading.recv(12) == b"HTTP/1.1 200"


def test_a_websocket_that_breaks_gives_its_last_frame_and_its_end(serve):
    served = serve()
    served.app.open.clear()
    (peer := served.dial()).sendall(
        b"GET / HTTP/1.1\r\nHost: here\r\nConnection: upgrade\r\nUpgrade: websocket\r\n"
        b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
    )
    assert peer.recv(1000).startswith(b"HTTP/1.1 101")
    peer.sendall(b"\x82\x84\0\0\0\0last")
    (link,) = connections = served.server.server_state.connections
    until(lambda: link.read_paused)
    served.loop.call_soon_threadsafe(link.transport.abort)  # lost, with a frame unread
    until(lambda: not connections)
    served.app.open.set()
    until(lambda: not served.server.server_state.tasks)
    assert served.app.heard == [b"last", 1005]
