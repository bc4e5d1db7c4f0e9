"""A real Mosquitto, and a webhook's receiver that verifies with the standard's own library."""

import base64
import os
import subprocess
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import standardwebhooks
from paho.mqtt import client as paho

from programs import PATIENCE_S, answers, free_port, until
from support import need

PASSWORD = "broker-*secret"
SECRET = "whsec_" + base64.b64encode(b"a key for the tests' webhooks").decode()
_RULES = """
user micpick
topic readwrite #
user guest
topic readwrite micpick/#
"""


class Mosquitto:
    """It keeps nothing over a restart. The user `guest` may not write to Home Assistant."""

    def __init__(self, folder, *options):
        self.port, self.folder, self.clients = free_port(), folder, []
        self.url = f"mqtt://micpick:{PASSWORD}@127.0.0.1:{self.port}"
        (folder / "passwords").write_text(f"micpick:{PASSWORD}\nguest:{PASSWORD}\n")
        subprocess.run([need("mosquitto_passwd"), "-U", folder / "passwords"], check=True)
        (folder / "rules").write_text(_RULES)
        own = [f"listener {self.port} 127.0.0.1", "password_file passwords", "acl_file rules"]
        (folder / "mosquitto.conf").write_text("\n".join(["user root", *own, *options, ""]))
        self.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        program = need("mosquitto", os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
        self.process = subprocess.Popen(
            [program, "-c", "mosquitto.conf"], cwd=self.folder, stderr=subprocess.DEVNULL
        )
        until(lambda: answers(self.port))

    def kill(self):
        while self.clients:
            (client := self.clients.pop()).disconnect()
            client.loop_stop()
        self.process.kill()
        self.process.wait()

    def listen(self):
        self.clients.append((listener := Listener(self.port)).client)
        return listener


class Listener:
    """`heard` has every (topic, payload); `retained` is what a late subscriber would be given."""

    def __init__(self, port):
        self.heard, self.retained, subscribed = [], {}, threading.Event()
        self.client = client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
        client.username_pw_set("micpick", PASSWORD)
        client.on_message, client.on_subscribe = self._take, lambda *_: subscribed.set()
        client.connect("127.0.0.1", port)
        client.subscribe("#", options=paho.SubscribeOptions(1, retainAsPublished=True))
        client.loop_start()
        assert subscribed.wait(PATIENCE_S)

    def _take(self, _, __, message):
        self.heard.append((message.topic, payload := message.payload.decode()))
        if message.retain:  # a new dict, since a test may be reading the old
            now = self.retained | {message.topic: payload}
            self.retained = {topic: kept for topic, kept in now.items() if kept}

    def payloads(self, topic):
        return [payload for each, payload in self.heard if each == topic]


class Inbox:
    """`requests` has the (headers, body) of each; `taken` the verified bodies, once for each id.

    `answer` is a status, or one with headers. None is given while `open` is cleared.
    """

    def __init__(self, tls=None):
        self.port, self.tls, self.secret, self.answer = free_port(), tls, SECRET, 204
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self.port}/path-secret"
        self.settings = {"url": self.url, "secret": SECRET}
        self.requests, self.taken, self.open = [], {}, threading.Event()
        self.open.set()
        self.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.open.set()
        self.stop()

    def start(self):
        self.server = server = ThreadingHTTPServer(("127.0.0.1", self.port), _Handler)
        if self.tls:
            server.socket = self.tls.wrap_socket(server.socket, server_side=True)
        server.inbox = self
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()

    def stop(self):
        self.server.shutdown()
        self.server.server_close()

    @property
    def events(self):
        return [body["data"] for body in list(self.taken.values())]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        inbox, data = self.server.inbox, self.rfile.read(int(self.headers["Content-Length"]))
        inbox.requests.append((self.headers, data))
        inbox.open.wait()
        status, headers = answer if isinstance(answer := inbox.answer, tuple) else (answer, {})
        try:
            body = standardwebhooks.Webhook(inbox.secret).verify(data, dict(self.headers))
        except standardwebhooks.WebhookVerificationError:
            status = 401
        if status < 300:
            inbox.taken.setdefault(self.headers["webhook-id"], body)
        with suppress(OSError):
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()

    def log_message(self, *_):
        pass
