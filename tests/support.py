"""Real servers, real speech, and ways to wait for them."""

import io
import json
import os
import re
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from urllib.parse import quote, urlencode

import httpx
import jiwer
import numpy as np
import psutil
import pytest
import soundfile
import soxr
from websockets.sync.client import connect

from micpick_client.events import SwitchEvent
from micpick_dsp.front.listener import Listener
from micpick_dsp.pcm import to_s16le
from micpick_server import simulation
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.devices.roster import channel_names
from micpick_server.engine.plan import plan, rank
from micpick_server.engine.room import Room
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.engine.talk.repeats import RepeatFilter
from micpick_server.evaluation.alternatives import scored_words
from micpick_server.jobs.process import process

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
BIN = Path(sys.executable).parent
PATIENCE_S = 90

TURNS = (
    simulation.Turn("two_cities.wav", 13.2, 17.0, "laptop"),
    simulation.Turn("two_cities.wav", 17.3, 20.7, "phone"),
    simulation.Turn("two_cities.wav", 21.0, 24.3, "tablet"),
)
TEXTS = (
    "It was the season of light, it was the season of darkness.",
    "It was the spring of hope, it was the winter of despair.",
    "We had everything before us, we had nothing before us.",
)
FRENCH = "Bonjour à tous. Nous allons parler de la semaine prochaine, et de notre nouvelle maison."
SPEAKERS = ["S1", "S2", "S3", "S1", "S2", "S3", "S2", "S1"]
MICROPHONES = list(simulation.MICROPHONES)

needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the public audio in ../shared is not here"
)


def need(program, path=None):
    if found := shutil.which(program, path=path):
        return found
    stop = pytest.fail if os.environ.get("MICPICK_TESTS_NEED_ALL") else pytest.skip
    return stop(f"{program} is not installed; .ci/run installs it")


@cache
def scene(turns=3, pause_s=1.0):
    """Four microphones; each turn is spoken beside the next of the first three."""
    audio = simulation.meeting(TURNS[:turns], pause_s)
    audio = np.rint(audio * 2**15) / np.float32(2**15)
    audio.flags.writeable = False
    return audio


@cache
def three_people():
    """The demo's meeting, whose turns are said by SPEAKERS."""
    audio = simulation.meeting()
    audio.flags.writeable = False
    return audio


@cache
def said_by(role, line=0):
    """(1, samples) of one of the long lines of a part in the demo, dry."""
    turns = [
        turn
        for turn in simulation.TURNS
        if simulation.ROLES[turn.seat] == role and turn.end_s - turn.start_s > 2
    ]
    return np.pad(simulation.speech(turns[line]) * np.float32(0.05), 12_000)[None]


@cache
def interrupted(early_s=1.6):
    """The second talker, beside the phone, begins before the first, beside the laptop, is done."""
    audio = simulation.meeting((TURNS[0], replace(TURNS[1], interrupts_s=early_s)))
    audio.flags.writeable = False
    return audio


@cache
def nested():
    """A few words from beside the phone, wholly within a long turn from beside the laptop."""
    aside = simulation.Turn("endgame_nagg_nell.wav", 20.1, 22.0, "phone", interrupts_s=4.2)
    return simulation.meeting((simulation.Turn("two_cities.wav", 0.4, 6.4, "laptop"), aside))


def tracks(*starts_s, noise=0.0):
    """A call: each of TURNS on a track of its own, with digital silence around it or else noise."""
    voices = [dry(turn)[4000:-4000] for turn in range(len(starts_s))]
    audio = np.zeros((len(voices), int((max(starts_s) + 5.5) * 16_000)), np.float32)
    for track, voice, start_s in zip(audio, voices, starts_s, strict=True):
        track[int(start_s * 16_000) :][: len(voice)] = voice
    return audio + noise * np.random.default_rng(0).standard_normal(audio.shape, np.float32)


def transcribe(audio, recognizer, **settings):
    """What `micpick transcribe` makes of one device's audio, or of a list of mono devices."""
    room, found = Room(RoomSettings(**settings), 128), []
    devices = (
        {"all": audio}
        if isinstance(audio, np.ndarray)
        else {str(n): x[None] for n, x in enumerate(audio, 1)}
    )
    feeds = {
        room.join(name, channel_names(None if name == "all" else name, len(x)), 16_000): x
        for name, x in devices.items()
    }
    without_repeats = RepeatFilter()

    def work():
        for job in [plan(excerpt, room.settings) for excerpt in excerpts(room.take())]:
            found.append(without_repeats(job.spec, process(job, recognizer).unwrap()))

    for start in range(0, len(audio[0]), 8000):
        for device, samples in feeds.items():
            room.push(device, np.asarray(samples[:, start : start + 8000], np.float32))
        work()
    for device in feeds:
        room.leave(device)
    work()
    return [u.model_dump() for u in sorted(found, key=lambda u: u.start) if u.text]


@cache
def dry(turn=1):
    return np.pad(simulation.speech(TURNS[turn]) * np.float32(0.05), 4000)


@cache
def synthetic(text, language):
    """(samples,) of a speech synthesizer, with silence around it."""
    command = [need("espeak-ng"), "-v", language, "-s", "150", "--stdout", text]
    audio, rate = soundfile.read(io.BytesIO(subprocess.check_output(command)), dtype="float32")
    audio = np.pad(soxr.resample(audio, rate, 16_000), 12_000)
    return audio + 1e-3 * np.random.default_rng(0).standard_normal(len(audio), np.float32)


def wer(reference, heard):
    return jiwer.wer(" ".join(scored_words(reference)), " ".join(scored_words(heard)))


def assert_heard(utterances, texts=TEXTS):
    assert len(utterances) == len(texts), utterances
    assert wer(" ".join(texts), " ".join(u["text"] for u in utterances)) <= 0.25, utterances


def play(audio, chunk=8000, room=None, **settings):
    """All that a room makes of one device's audio, with each excerpt's measures taken in time."""
    room = room or Room(RoomSettings(**settings), 128)
    room.wants_output = True
    device = room.join("all", channel_names(None, len(audio)), 16_000)
    products = []
    for start in range(0, audio.shape[1], chunk):
        room.push(device, np.asarray(audio[:, start : start + chunk], np.float32))
        products += room.take()
    room.leave(device)
    return products + room.take()


def excerpts(products):
    return [product for product in products if isinstance(product, Excerpt)]


def quality_db(heard, clean):
    target = clean * (heard @ clean) / (clean @ clean)
    return 10 * np.log10(np.square(target).sum() / np.square(heard - target).sum())


def listen(audio):
    listener = Listener(len(audio), keep_s=60)
    listener.hear(np.asarray(audio, np.float32))
    return listener.marks.read(0, listener.marks.end)


def winners(products):
    return [rank(excerpt)[0][0].channel for excerpt in excerpts(products)]


def spans(products):
    return [(excerpt.start_s, excerpt.end_s) for excerpt in excerpts(products)]


def stream(products):
    return np.concatenate([product for product in products if isinstance(product, np.ndarray)])


def switches(products):
    return [(event.at, event.channel) for event in products if isinstance(event, SwitchEvent)]


def until(condition, patience_s=PATIENCE_S):
    deadline = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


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

    def utterances(self, room):
        return self.get(room, "utterances", limit=1000)["utterances"]

    def speakers(self, room):
        """Of each utterance: the name, or else the id."""
        return [u.get("speaker_name") or u.get("speaker") for u in self.utterances(room)]

    def stored_bytes(self):
        return b"".join(path.read_bytes() for path in (self.folder / "data").iterdir())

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
