"""One zone's talk between two silences, and the turns within it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from micpick_dsp.front.activity import STEP_FRAMES
from micpick_dsp.front.segmenter import Segmenter, Span, quietest
from micpick_dsp.spectra import to_frames
from micpick_dsp.talkers.seats import SeatMemory
from micpick_dsp.talkers.turns import Numbers, Turn, TurnKeeper
from micpick_server.config.policy import Policy
from micpick_server.engine.devices.timeline import Channel
from micpick_server.engine.layout import Layout
from micpick_server.engine.talk.excerpt import AFTER, SEAM, Excerpt, Withdrawn, utterance_id
from micpick_server.engine.talk.excerpting import make_excerpt
from micpick_server.engine.talk.places import Places
from micpick_server.engine.talk.voices import VoiceWatch
from micpick_server.engine.talk.zone import Zone

_SHORTEST_TURN = 12
_AROUND_A_CHANGE = 15


class Stretches:
    """Attributes:
    recent_speech: There was some in the last 50 ms, if too little to open a stretch.
    """

    def __init__(
        self,
        policy: Policy,
        zone: Zone,
        layout: Layout,
        numbers: Numbers,
        memory: SeatMemory,
        at: int,
        emit: Callable[[Excerpt | Withdrawn], None],
    ) -> None:
        settings, self._always_segments = policy.settings, policy.always_segments
        self._settings, self.zone, self._layout, self._emit = settings, zone, layout, emit
        margins = to_frames(settings.pre_roll_s), to_frames(settings.hang_over_s)
        self.segmenter, self.turns = Segmenter(at, *margins), TurnKeeper(*margins, numbers)
        self._longest = to_frames(settings.longest_s)
        self._places = Places(zone, numbers, memory)
        self.voices = VoiceWatch(self.turns, settings.segmentation_model)
        self._memory = memory
        self._onset: int | None = None
        self.recent_speech = False

    def step(self, now: int) -> None:
        """Judge the step that ends at frame `now`."""
        self._segment(now)
        if self.turns.open:
            self._follow(now)

    def flush(self, stop: int) -> None:
        """End the open stretch at frame `stop`, less than a step ahead."""
        if stop > self.segmenter.at:
            self._segment(stop)
        self._end(self.segmenter.flush())

    def abandon(self) -> None:
        """Give up the open turns."""
        self._withdraw(self.turns.abandon())

    def likely_stops(self) -> dict[Turn, int | None]:
        """Where each open turn will end unless its talker says more; None while they do."""
        segmenter, found = self.segmenter, {}
        stops = self.turns.stops(segmenter.stop)
        for turn, stop in stops.items():
            complete = stop + AFTER * (stop < max(stops.values())) <= segmenter.at
            counts = segmenter.speaking and stop - turn.start >= _SHORTEST_TURN
            found[turn] = stop if complete and counts else None
        return found

    def excerpt_until(self, turn: Turn, stop: int) -> Excerpt:
        return self.excerpt(replace(turn, stop=stop), partial=False)

    def excerpt(self, turn: Turn, partial: bool = True) -> Excerpt:
        channels, weights = self.zone.timeline.channels, self._settings.ev_band_weights
        return make_excerpt(
            self.zone,
            self.turns,
            turn,
            self.segmenter.at,
            self._layout.geometry([channel.name for channel in channels]),
            np.array(weights) if weights else None,
            partial,
        )

    def _segment(self, stop: int) -> None:
        segmenter = self.segmenter
        speech = self.zone.speech(segmenter.at, stop)
        self.recent_speech = bool(speech[-STEP_FRAMES // 2 :].any())
        ended = segmenter.push(speech, self.zone.echo(segmenter.at, stop) if speech.any() else None)
        onset = None if segmenter.start is None else segmenter.onset
        if onset != self._onset:
            self._end(ended)
        if segmenter.start is not None and self._onset is None:
            self._onset = onset
            self.turns.begin(segmenter.start, segmenter.onset)
            self._places.begin(segmenter.start)

    def _end(self, stretches: list[Span]) -> None:
        """With no span, the stretch was only a knock."""
        self._cut_at_voices(None)
        self._onset = None
        self._places.end()
        for stretch in stretches:
            self._finish(self.turns.end(stretch.stop))
        self.abandon()

    def _follow(self, now: int) -> None:
        if self._settings.split_turns:
            self._places.step(now, self.turns.open[0].position)
            self._cut_at_voices(now)
        ended, absorbed = self.turns.follow(self._places.tracker, now, self.segmenter.last_speech)
        self._withdraw(absorbed)
        self._finish(ended)
        for turn in list(self.turns.open):
            if now - turn.start >= self._longest:
                self._cut(turn, Span(now - self._longest // 2, now - SEAM))
        alone, settings = len(self.zone.channels) == 1, self._settings
        listens = settings.split_turns if alone else self._always_segments
        if self.segmenter.speaking and listens and not self._memory.surveying:
            self.voices.ask(now, now - self.segmenter.last_speech, alone, self._best_channel)

    def _cut_at_voices(self, now: int | None) -> None:
        if (found := self.voices.changes(now)) is not None:
            turn, changes = found
            for change in changes:
                around = Span(change.start - _AROUND_A_CHANGE, change.stop + _AROUND_A_CHANGE)
                turn = self._cut(turn, around)

    def _cut(self, turn: Turn, within: Span) -> Turn:
        """Cut at the quietest point of a span, unless no talk follows. Returns what is open."""
        channel = self._best_channel(turn)
        energy = channel.device.bands(within.start, within.stop, channel.row).sum(axis=0)
        at = within.start + quietest(np.log(energy + energy.max() * 1e-6 + 1e-14))
        if not turn.start < at < turn.last:
            return turn
        rest = self.turns.cut(turn, at)
        self._finish([turn])
        return rest

    def _best_channel(self, turn: Turn) -> Channel:
        if len(self.zone.channels) == 1:
            return self.zone.channels[0]
        excerpt = self.excerpt(turn)
        return excerpt.channels[excerpt.standings(("ev",)).rows[0]]

    def _finish(self, turns: list[Turn]) -> None:
        for turn in turns:
            if len(turn.span(self.segmenter.at)) < _SHORTEST_TURN:
                self._withdraw([turn])
            else:
                self._emit(self.excerpt(turn, partial=False))

    def _withdraw(self, turns: list[Turn]) -> None:
        for turn in turns:
            self._emit(Withdrawn(utterance_id(turn.number)))
