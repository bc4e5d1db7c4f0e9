"""Takes note of what the engine's own room makes of each microphone."""

from collections import Counter
from collections.abc import Iterable
from itertools import combinations

import numpy as np

from micpick_dsp import sniffing
from micpick_dsp.front import marks
from micpick_dsp.spectra import FRAME, FRAMES_PER_S
from micpick_dsp.talkers.duplicates import COMPARED, one_signal
from micpick_models.networks.segmentation import SAMPLES, load_segmentation
from micpick_server.checks.verdicts import Heard, Microphone
from micpick_server.engine.room import Product, Room
from micpick_server.engine.talk.excerpt import Excerpt

_LEAST_VOICE = 50  # frames, in a turn that is talk and not a door or a cough
_SHORTEST_COMPARED = 150  # frames. To tell a copy takes both talk and some pause
# Below the loudest speech. A room shuns a channel only at -17 dB, but a listener minds sooner.
_AUDIBLE_HUM = 10 ** (-33 / 10)
_LEAD = 2  # by so many turns, those that find a pair alike or unlike settle it


class Hearing:
    def __init__(self, room: Room) -> None:
        self._room, self._microphones = room, dict[str, Microphone]()
        self._alike, self._sounded = Counter[tuple[str, str]](), set[str]()

    def add(self, products: Iterable[Product]) -> None:
        """Each must be given as soon as the room has made it."""
        for turn in products:
            if isinstance(turn, Excerpt) and self._is_talk(turn):
                self._note(turn)
                self._compare(turn)

    def microphones(self) -> list[Microphone]:
        found = []
        for channel in self._room.timeline.channels:
            name, now = channel.name, self._room.now
            found.append(each := self._microphone(name))
            flat = (channel.marks(now - COMPARED, now) & marks.FLAT).all()
            each.silent = bool(flat) and name not in self._sounded
            alike = (one for (one, other), n in self._alike.items() if other == name and n > 0)
            # While one person talks, a mix is their track's very signal.
            each.copy_of = next((a for a in alike if not self._room.memory.repeats(a, name)), None)
        return found

    def _microphone(self, name: str) -> Microphone:
        """One that is found to repeat a track starts afresh, since that talk was not its own."""
        repeats = sorted(track for copy, track in self._room.memory.echoes if copy == name)
        if name not in self._microphones or self._microphones[name].repeats != repeats:
            self._microphones[name] = Microphone(name, repeats=repeats)
        return self._microphones[name]

    def _is_talk(self, turn: Excerpt) -> bool:
        """A room leaves it to the recognizer to find no words in a noise."""
        best = turn.channels[turn.standings(("ev",)).rows[0]]
        network = load_segmentation(self._room.settings.segmentation_model)
        stop = turn.span.stop * FRAME
        voice = network(best.audio(stop - SAMPLES, stop))[:, -len(turn.span) :]
        return bool(voice.any(axis=0).sum() >= _LEAST_VOICE)

    def _note(self, turn: Excerpt) -> None:
        evidence, ev = turn.evidence, turn.measure("ev")
        clearest = ev[evidence.trusted].max() or 1
        echoes_s = [
            sniffing.reverberation_s(bands[:, present]) if hears else None
            for bands, present, hears in zip(
                evidence.bands, evidence.present, turn.hears, strict=True
            )
        ]
        for row, channel in enumerate(turn.channels):
            if evidence.present[row].any():
                self._sounded.add(channel.name)
            hums = (
                turn.hears[row] and channel.device.listener.health.hum[channel.row] > _AUDIBLE_HUM
            )
            heard = Heard(
                seconds=np.count_nonzero(evidence.speech) / FRAMES_PER_S,
                hears=bool(turn.hears[row]),
                faults=int(turn.faults[row] | marks.HUM * hums),
                snr_db=turn.measure("snr")[row],
                ev=ev[row] / clearest,
                echo_s=echoes_s[row],
                least_echo_s=min(filter(None, echoes_s), default=np.inf),
            )
            self._microphone(channel.name).turns.append(heard)

    def _compare(self, turn: Excerpt) -> None:
        if len(turn.span) < _SHORTEST_COMPARED:
            return
        start = turn.span.start * FRAME
        stop = start + min(len(turn.span), COMPARED) * FRAME
        hearers = [channel for row, channel in enumerate(turn.channels) if turn.hears[row]]
        for one, other in combinations(hearers, 2):
            if abs(self._alike[pair := (one.name, other.name)]) < _LEAD:
                same = one_signal(one.audio(start, stop), other.audio(start, stop))
                self._alike[pair] += 1 if same else -1
