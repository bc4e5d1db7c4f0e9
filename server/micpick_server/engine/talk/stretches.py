"""Talk between two silences, found from what all channels hear."""

from itertools import pairwise

import numpy as np

from micpick_dsp.front import marks
from micpick_dsp.front.activity import STEP_FRAMES
from micpick_dsp.front.segmenter import Segmenter, Span, room_speech
from micpick_dsp.front.turns import talker_changes
from micpick_dsp.spectra import to_frames
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.devices.timeline import Timeline
from micpick_server.engine.layout import Layout
from micpick_server.engine.talk.excerpt import Excerpt, heard_by, make_excerpt


class Stretches:
    """Attributes:
    recent_speech: There was some in the last 50 ms, if too little to open a stretch.
    """

    def __init__(self, settings: RoomSettings, timeline: Timeline, layout: Layout, at: int) -> None:
        self._settings, self._timeline, self._layout = settings, timeline, layout
        times_s = settings.pre_roll_s, settings.hang_over_s, settings.longest_s
        self.segmenter = Segmenter(at, *map(to_frames, times_s))
        self.recent_speech = False

    def advance(self, stop: int) -> list[Excerpt]:
        """Judge the frames up to `stop`, and give what ends in them."""
        segmenter = self.segmenter
        if segmenter.at >= stop:
            return []
        heard = heard_by(self._timeline, segmenter.at, stop)
        speech, loudness = room_speech(heard), np.zeros(stop - segmenter.at)
        if segmenter.start is not None or speech.any():
            energy = self._timeline.bands(segmenter.at, stop).sum(axis=1)
            grades = marks.severity(heard)
            voters = grades == grades.min(axis=0)
            loudness = (np.log(energy + 1e-14) * voters).sum(axis=0) / voters.sum(axis=0)
        self.recent_speech = bool(speech[-STEP_FRAMES // 2 :].any())
        return [part for span in segmenter.push(speech, loudness) for part in self._split(span)]

    def flush(self) -> list[Excerpt]:
        return [part for span in self.segmenter.flush() for part in self._split(span)]

    def so_far(self) -> Excerpt:
        """Of the open stretch."""
        assert self.segmenter.start is not None
        return self._excerpt(Span(self.segmenter.start, self.segmenter.at), partial=True)

    def _split(self, span: Span) -> list[Excerpt]:
        whole = self._excerpt(span)
        if self._settings.split_turns:
            seen = whole.evidence
            clean = (whole.tiers == whole.tiers.min()) & (seen.present.mean(axis=1) > 0.95)
            if changes := talker_changes(seen.bands[clean], seen.speech):
                edges = [span.start, *(span.start + frame for frame in changes), span.stop]
                return [self._excerpt(Span(*pair)) for pair in pairwise(edges)]
        return [whole]

    def _excerpt(self, span: Span, partial: bool = False) -> Excerpt:
        geometry = self._layout.geometry([channel.name for channel in self._timeline.channels])
        weights = self._settings.ev_band_weights
        return make_excerpt(
            self._timeline, span, geometry, np.array(weights) if weights else None, partial
        )
