"""A recording of one person, by which they are to be recognised."""

from typing import TYPE_CHECKING

import numpy as np

from micpick_dsp.spectra import FRAME, FRAMES_PER_S
from micpick_dsp.types import Features
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.plan import rank
from micpick_server.engine.room import Room
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.errors import InputError
from micpick_server.sources.files import AudioFile
from micpick_server.sources.recordings import Recordings
from micpick_server.speakers.embeddings import Embedding, packed

if TYPE_CHECKING:
    from micpick_models.networks.voiceprint import Voiceprinter

# Of speech. Less than the least gives no reliable voiceprint, and more than the most no better one.
# Pieces are about as long as the turns that they will be compared with.
_LEAST_S, _MOST_S, _PIECE_S = 1.0, 30, 5
_MOST_READ_S = 120  # a long file with little speech must not hold up the start


def embeddings_in(file: AudioFile, network: "Voiceprinter") -> list[Embedding]:
    """From the first of its speech, on its best channel."""
    from micpick_models.networks.voiceprint import filterbank  # slow to import

    room, speech = Room(RoomSettings(split_turns=False), file.channels), list[Features]()
    for excerpt in Recordings([file]).play(room):
        if isinstance(excerpt, Excerpt):
            channel, span = excerpt.channels[rank(excerpt)[1][0]], excerpt.span
            features = filterbank(channel.audio(span.start * FRAME, span.stop * FRAME))
            speech.extend(features[excerpt.evidence.speech])
        if len(speech) >= _MOST_S * FRAMES_PER_S or room.now_s > _MOST_READ_S:
            break
    if (seconds := len(speech) / FRAMES_PER_S) < _LEAST_S:
        raise InputError(
            f"{file.label} has {seconds:.1f} s of speech, too little to know a voice by; "
            "record about ten seconds of that person alone"
        )
    return [
        Embedding(
            network=network.name,
            seconds=len(piece) / FRAMES_PER_S,
            voiceprint=packed(network(piece)),
        )
        for piece in np.array_split(np.array(speech), max(1, int(seconds / _PIECE_S)))
    ]
