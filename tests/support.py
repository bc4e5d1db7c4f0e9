"""Real speech, and what a room makes of it."""

import io
import shutil
import subprocess
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import jiwer
import numpy as np
import pytest
import soundfile
import soxr

from micpick_client.events import SwitchEvent
from micpick_dsp.front.listener import Listener
from micpick_server import simulation
from micpick_server.config.policy import Policy, checked_room
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.devices.roster import channel_names
from micpick_server.engine.output import OnAir
from micpick_server.engine.plan import rank
from micpick_server.engine.room import Room
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.evaluation.alternatives import scored_words
from micpick_server.sources.files import AudioFile
from micpick_server.sources.recordings import Recordings
from micpick_server.transcription.recording import RecordingTranscriber
from micpick_server.transcription.transcriber import Transcriber
from micpick_server.workers.command import CommandWorkers

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"

TURNS = (
    simulation.ScriptLine("two_cities.wav", 13.2, 17.0, "laptop"),
    simulation.ScriptLine("two_cities.wav", 17.3, 20.7, "phone"),
    simulation.ScriptLine("two_cities.wav", 21.0, 24.3, "tablet"),
)
TEXTS = (
    "It was the season of light, it was the season of darkness.",
    "It was the spring of hope, it was the winter of despair.",
    "We had everything before us, we had nothing before us.",
)
PHRASES = tuple(part.strip(" .").lower() for text in TEXTS for part in text.split(","))
SHOUTED = [text.upper() for text in TEXTS]
"""What a made-up reviser writes, so that its text can be told from the first."""
FRENCH = "Bonjour à tous. Nous allons parler de la semaine prochaine, et de notre nouvelle maison."
SPEAKERS = ["S1", "S2", "S3", "S1", "S2", "S3", "S2", "S1"]
MICROPHONES = list(simulation.MICROPHONES)

needs_shared = pytest.mark.shared


def need(program, path=None):
    if found := shutil.which(program, path=path):
        return found
    return pytest.skip(f"{program} is not installed; .ci/run installs it")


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
    aside = simulation.ScriptLine("endgame_nagg_nell.wav", 20.1, 22.0, "phone", interrupts_s=4.2)
    return simulation.meeting((simulation.ScriptLine("two_cities.wav", 0.4, 6.4, "laptop"), aside))


def tracks(*starts_s, noise=0.0):
    """A call: each of TURNS on a track of its own, with digital silence around it or else noise."""
    voices = [dry(turn)[4000:-4000] for turn in range(len(starts_s))]
    audio = np.zeros((len(voices), int((max(starts_s) + 5.5) * 16_000)), np.float32)
    for track, voice, start_s in zip(audio, voices, starts_s, strict=True):
        track[int(start_s * 16_000) :][: len(voice)] = voice
    return audio + noise * np.random.default_rng(0).standard_normal(audio.shape, np.float32)


def transcribe(audio, recognizer, /, **settings):
    """What `micpick transcribe` makes of one device's audio, or of a list of mono devices."""
    room, workers = Room(checked_room(**settings), 128), CommandWorkers(None, 0)
    workers.built_in = recognizer
    devices = (
        {"all": audio}
        if isinstance(audio, np.ndarray)
        else {str(n): x[None] for n, x in enumerate(audio, 1)}
    )
    feeds = {
        room.join(name, channel_names(None if name == "all" else name, len(x)), 16_000): x
        for name, x in devices.items()
    }
    transcriber = RecordingTranscriber(room.policy, {}, workers, 0, print)

    def work():
        for excerpt in excerpts(room.take()):
            transcriber.add(excerpt)

    for start in range(0, len(audio[0]), 8000):
        for device, samples in feeds.items():
            room.push(device, np.asarray(samples[:, start : start + 8000], np.float32))
        work()
    for device in feeds:
        room.leave(device)
    work()
    transcriber.finish()
    return [utterance.model_dump() for utterance in transcriber.release()]


def surveyed(audio, recognizer, /, **settings):
    """What is made of (channels, samples) in a file, which is heard through first."""
    room, workers = Room(checked_room(**settings), 128), CommandWorkers(None, 0)
    workers.built_in = recognizer
    transcriber = RecordingTranscriber(room.policy, {}, workers, 0, print)
    with tempfile.NamedTemporaryFile(suffix=".wav") as file:
        soundfile.write(file.name, np.transpose(audio), 16_000, "FLOAT")
        for product in Recordings([AudioFile(Path(file.name))]).play(room):
            if isinstance(product, Excerpt):
                transcriber.add(product)
    transcriber.finish()
    return [utterance.model_dump() for utterance in transcriber.release()]


def job_of(excerpt, **settings):
    return Transcriber(Policy(checked_room(**settings))).job_for(excerpt)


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
    room.output.rates = {16_000}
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


def level_db(audio):
    return 10 * np.log10(np.square(audio).mean(axis=-1) + 1e-20)


def gains_db(mixed, sources, start_s, end_s):
    """With which each of (sources, samples) is in (samples,) between two times."""
    span = slice(int(start_s * 16_000), int(end_s * 16_000))
    return 20 * np.log10(np.abs(np.linalg.lstsq(sources[:, span].T, mixed[span])[0]) + 1e-10)


def listen(audio):
    listener = Listener(len(audio), keep_s=60)
    listener.hear(np.asarray(audio, np.float32))
    return listener.marks.read(0, listener.marks.end)


def winners(products):
    return [rank(excerpt)[0][0].channel for excerpt in excerpts(products)]


def spans(products):
    return [(excerpt.start_s, excerpt.end_s) for excerpt in excerpts(products)]


def stream(products):
    pieces = [each.audio for each in products if isinstance(each, OnAir)]
    return np.concatenate([np.zeros(0, np.float32), *pieces])


def switches(products):
    return [(event.at, event.channel) for event in products if isinstance(event, SwitchEvent)]
