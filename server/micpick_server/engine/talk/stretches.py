"""One zone's talk between two silences, and the turns within it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from micpick_dsp.front.activity import STEP_FRAMES
from micpick_dsp.front.segmenter import Segmenter, Span, quietest
from micpick_dsp.spectra import to_frames
from micpick_dsp.talkers.turns import Numbers, Turn, TurnKeeper
from micpick_server.config.policy import Policy
from micpick_server.engine.devices.timeline import Channel
from micpick_server.engine.layout import Layout
from micpick_server.engine.memory import RoomMemory
from micpick_server.engine.talk.excerpt import AFTER, SEAM, Excerpt, Withdrawn, utterance_id
from micpick_server.engine.talk.excerpting import make_excerpt
from micpick_server.engine.talk.places import Places
from micpick_server.engine.talk.voices import WITH_MANY, WITH_ONE, VoiceWatch
from micpick_server.engine.talk.zone import Zone

_SHORTEST_TURN = 12  # frames. Shorter is a click or the sliver of a cut; longer would lose a "no"
# In frames. Where the network puts a change or a pause is this uncertain.
_AROUND_A_CHANGE, _AROUND_A_PAUSE = 12, 30
_LEAST_CUT_OUT = 100  # less may be a soft beginning that the network has missed
_GAP, _BETWEEN_WORDS = 5, 15  # the silence to look for between two talkers, and within one's talk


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
        memory: RoomMemory,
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

    def cut(self) -> None:
        """End the open stretch here, and let no later one reach back."""
        self._end(self.segmenter.cut())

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
        self._hear_voices(None)
        self._onset = None
        self._places.end()
        for stretch in stretches:
            self._finish(self.turns.end(stretch.stop))
        self.abandon()

    def _follow(self, now: int) -> None:
        if self._settings.split_turns:
            self._places.step(now, self.turns.open[0].position)
            self._hear_voices(now)
        ended, absorbed = self.turns.follow(self._places.tracker, now, self.segmenter.last_speech)
        self._withdraw(absorbed)
        self._finish(ended)
        for turn in list(self.turns.open):
            turn = self._cut_at_new_pose(turn, now)
            if now - turn.start >= self._longest:
                within = Span(now - self._longest // 2, now - SEAM)
                self._cut(turn, self._quietest(turn, within, _BETWEEN_WORDS), in_mid_talk=True)
        if self.segmenter.speaking and self._settings.split_turns and not self._memory.surveying:
            cuts = (
                WITH_ONE
                if self._by_voice_alone(now)
                else WITH_MANY
                if self._always_segments
                else None
            )
            self.voices.ask(now, now - self.segmenter.last_speech, cuts, self._ranked)

    def _cut_at_new_pose(self, turn: Turn, now: int) -> Turn:
        """Separation and beamforming aim at one pose, and would take the other for noise."""
        tracker, blocks = self._places.tracker, (now - turn.first) // STEP_FRAMES
        if tracker is None or not (change := tracker.pose_change(turn.position, blocks)):
            return turn
        start, stop = (now - ago * STEP_FRAMES for ago in change)
        around = Span(start - _AROUND_A_CHANGE, stop + _AROUND_A_CHANGE)
        return self._cut(turn, self._quietest(turn, around, _GAP), stop - start < _BETWEEN_WORDS)

    def _by_voice_alone(self, now: int) -> bool:
        """Places say nothing on one channel, and little where music fills every pause."""
        tracker = self._places.tracker
        return tracker is None or self.turns.hears_background(now) or self.zone.is_mono(now)

    def _hear_voices(self, now: int | None) -> None:
        """Cut a turn where its voice changes, ends or begins."""
        if (answer := self.voices.answer(now)) is None:
            return
        turn, tracker = answer.turn, self._places.tracker
        if tracker is not None and now is not None:
            self.turns.vet(tracker, now, answer.voice, answer.at)
        changes = answer.changes if self._by_voice_alone(answer.at) or self._always_segments else []
        for span in sorted([*changes, *answer.pauses], key=lambda span: span.start):
            if span in answer.pauses:
                turn = self._cut_out(turn, span, ended=span.stop < answer.at)
            elif not any(span.meets(pause) for pause in answer.pauses):
                around = Span(span.start - _AROUND_A_CHANGE, span.stop + _AROUND_A_CHANGE)
                turn = self._cut(turn, self._quietest(turn, around, _GAP))

    def _cut_out(self, turn: Turn, pause: Span, ended: bool) -> Turn:
        """Sound with no voice becomes a turn of its own, in which words are hardly believed."""
        if pause.stop < turn.first + _LEAST_CUT_OUT:
            return turn
        if pause.start > max(turn.first, turn.voiceless):
            rest = self._cut(turn, pause.start + _AROUND_A_PAUSE)
            if rest is turn:
                return turn
            turn = rest
        turn.voiceless = pause.stop
        return self._cut(turn, pause.stop - _AROUND_A_PAUSE) if ended else turn

    def _quietest(self, turn: Turn, within: Span, width: int) -> int:
        energy = self._ranked(turn)[0].bands(within.start, within.stop).sum(axis=0)
        return within.start + quietest(energy, width)

    def _cut(self, turn: Turn, at: int, in_mid_talk: bool = False) -> Turn:
        """Unless no talk follows. Returns what is open."""
        if not turn.start + _SHORTEST_TURN <= at < turn.last:
            return turn
        rest = self.turns.cut(turn, at, in_mid_talk)
        self._finish([turn])
        return rest

    def _ranked(self, turn: Turn) -> list[Channel]:
        if len(self.zone.channels) == 1:
            return self.zone.channels
        excerpt = self.excerpt(turn)
        return [excerpt.channels[row] for row in excerpt.standings(("ev",)).rows]

    def _finish(self, turns: list[Turn]) -> None:
        for turn in turns:
            if len(turn.span(self.segmenter.at)) < _SHORTEST_TURN:
                self._withdraw([turn])
            else:
                self._emit(self.excerpt(turn, partial=False))

    def _withdraw(self, turns: list[Turn]) -> None:
        for turn in turns:
            self._emit(Withdrawn(utterance_id(turn.number)))
