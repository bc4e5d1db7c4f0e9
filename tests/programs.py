"""Real `micpick` processes, and ways to wait for them."""

import atexit
import json
import os
import re
import signal
import socket
import ssl
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.parse import quote, urlencode

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families
from websockets.sync.client import connect

from micpick_dsp.pcm import to_s16le

BIN = Path(sys.executable).parent
PATIENCE_S = 90


def until(condition, patience_s=PATIENCE_S):
    deadline = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return result


def free_port():
    """One that stays free, also while its program starts or restarts.

    It lies below those that the system gives to connections. Other processes of the tests leave
    it alone because this one holds the UDP port of that number.
    """
    for port in range(20_000, 32_000):
        with ExitStack() as held, suppress(OSError):
            held.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(("127.0.0.1", port))
            socket.create_server(("127.0.0.1", port)).close()
            atexit.register(held.pop_all().close)
            return port
    raise OSError("no port is free")


def answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def handshake(server_context, trusted, name):
    """The certificate that a client gets, if it trusts that file and asks for that name."""
    context = ssl.create_default_context(cafile=trusted)
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    client = context.wrap_bio(down, up, server_hostname=name)
    for side in (client, server_context.wrap_bio(up, down, server_side=True), client):
        with suppress(ssl.SSLWantReadError):
            side.do_handshake()
    return client.getpeercert(binary_form=True)


def micpick(*args, env=None, ok=True):
    done = subprocess.run(
        [BIN / "micpick", *map(str, args)],
        capture_output=True,
        text=True,
        timeout=300,
        env=os.environ | {"COLUMNS": "200"} | (env or {}),
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert (done.returncode == 0) == ok, done.stderr
    return done


def receive(connection, kind, **fields):
    """The next message of a type, with the given fields."""
    deadline = time.monotonic() + PATIENCE_S
    while True:
        message = json.loads(connection.recv(deadline - time.monotonic()))
        if message["type"] == kind and fields.items() <= message.items():
            return message


class Program:
    """A `micpick` process, whose log is kept in a folder."""

    def __init__(self, folder, args, env=None):
        self.folder, self.args, self.env = folder, [*map(str, args)], env or {}
        folder.mkdir(parents=True, exist_ok=True)
        self.start()

    def start(self):
        with (self.folder / "log").open("w") as log:
            self.process = subprocess.Popen(
                [BIN / "micpick", *self.args], stdout=log, stderr=log, env=os.environ | self.env
            )

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def logged(self, pattern):
        def found():
            assert self.process.poll() is None, self.log
            return re.search(pattern, self.log)

        return until(found)

    def children(self):
        return psutil.Process(self.process.pid).children()

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(PATIENCE_S)


class Server(Program):
    def __init__(self, folder, *args, config=None, env=None, token=None, tls=True):
        self.token, self.tls, self.port = token, tls, free_port()
        self.store = (config or {}).get("database_url", folder / "data/micpick.db")
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "config.yaml").write_text(json.dumps(config or {}))
        own = [
            "--port",
            self.port,
            "--data-dir",
            folder / "data",
            "--config",
            folder / "config.yaml",
        ]
        super().__init__(folder, ["serve", *own, *args], env)

    def start(self):
        super().start()
        self.url = f"{self.logged(r'listening on (https?)')[1]}://127.0.0.1:{self.port}"
        self.headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        self.http = httpx.Client(
            base_url=self.url, headers=self.headers, timeout=PATIENCE_S, verify=self.tls
        )

    def socket(self, room, route, options=None, **query):
        path = f"/v1/rooms/{quote(room, safe='')}/{route}" if room else f"/v1/{route}"
        options = {"additional_headers": self.headers, "max_queue": None, "proxy": None} | (
            options or {}
        )
        return connect(f"ws{self.url[4:]}{path}?{urlencode(query)}", **options)

    def get(self, room, route, **query):
        response = self.http.get(f"/v1/rooms/{quote(room, safe='')}/{route}", params=query)
        assert response.status_code == 200, response.text
        return response.json()

    def metric(self, name, **labels):
        """0 for a series that is not there yet."""
        return sum(
            sample.value
            for family in text_string_to_metric_families(self.http.get("/metrics").text)
            for sample in family.samples
            if (sample.name, sample.labels) == (f"micpick_{name}", labels)
        )

    def utterances(self, room):
        return self.get(room, "utterances", limit=1000)["utterances"]

    def speakers(self, room):
        """Of each utterance: the name, or else the id."""
        return [u.get("speaker_name") or u.get("speaker") for u in self.utterances(room)]

    def stored_bytes(self):
        return b"".join(path.read_bytes() for path in self.stored_files())

    def stored_files(self, folder=""):
        return sorted(filter(Path.is_file, (self.folder / "data" / folder).rglob("*")))

    def health(self, room):
        return {c["name"]: c["health"] for c in self.get(room, "channels")["channels"]}

    def send(self, room, audio, chunk=32_000, **query):
        """Send an array or bytes, and return the room's utterances once all are stored."""
        if not isinstance(audio, bytes):
            audio, query = to_s16le(audio), {"channels": len(audio)} | query
        with self.socket(room, "audio", **query) as sender:
            for start in range(0, len(audio), chunk):
                sender.send(audio[start : start + chunk])
            sender.send('{"type": "end"}')
            receive(sender, "done")
        return self.utterances(room)
