"""Who is talking now, and how each channel hears them, long before their turns are over."""

from dataclasses import dataclass, field, replace

import numpy as np

from micpick_dsp.front import marks
from micpick_dsp.talkers.turns import Turn
from micpick_dsp.types import Features
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.devices.timeline import Channel
from micpick_server.engine.memory import RoomMemory
from micpick_server.engine.talk.conversation import Conversation
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.engine.talk.murmur import is_murmur
from micpick_server.engine.talk.stretches import Stretches
from micpick_server.jobs.selector import parse_selector

# In frames. A turn is ranked again when it is a third older, and at least this often. More often
# would follow a talker who walks more closely, at a millisecond of work each time.
_SLOWEST = 100
_LOOK_BACK = 400  # less follows a change of level sooner, and flattens a sentence's stress
# The lead that another channel needs in mid-turn, beyond `hysteresis`, once a turn is that old.
_LOYALTY, _LOYAL_AFTER = 0.15, 60
_LEAST_SNR_DB = 5  # with less, a fan that passes for a voice is brought to the level of speech
_PAUSE = 45  # frames without an onset, after which another's talk is no overlap


@dataclass(eq=False)
class Talker:
    """An open turn, as it was last ranked.

    Attributes:
        excerpt: Of its last few seconds.
        channels: Those that hear it and are not muted, best first.
        bands: (BANDS,) the mean energies of its speech on each channel, noise and all.
        frames: Of speech, from which those come.
        voiced: Its best channel has heard a pitch in it, and more than the noise.
        overlapped: Much of that speech is another talker's too.
        paused: Another talks on. It has most likely ended, but may only be drowned.
    """

    turn: Turn
    stretches: Stretches
    excerpt: Excerpt
    channels: list[Channel] = field(default_factory=list)
    bands: dict[Channel, Features] = field(default_factory=dict)
    frames: int = 0
    voiced: bool = False
    overlapped: bool = False
    paused: bool = False
    due: int = 0

    def rms(self, channel: Channel) -> float:
        return float(np.sqrt(self.bands[channel].sum() + 1e-18))


class Floor:
    """Attributes:
    talkers: Oldest first, but those who have paused last.
    """

    def __init__(
        self, settings: RoomSettings, conversation: Conversation, memory: RoomMemory
    ) -> None:
        self._conversation, self._memory = conversation, memory
        self._measures = parse_selector(settings.selector).first
        self._hysteresis = settings.hysteresis
        self._known: dict[Turn, Talker] = {}
        self.talkers: list[Talker] = []

    def clear(self) -> None:
        self._known, self.talkers = {}, []

    def step(self) -> None:
        now, before, self._known = self._conversation.at, self._known, {}
        going_on = {talker.turn.position: talker for talker in before.values()}
        for stretches in self._conversation.talking:
            for turn in stretches.turns.open:
                talker = before.get(turn)
                if talker is None or now >= talker.due or self._has_lost_its_channel(talker):
                    talker = self._ranked(turn, stretches, going_on.get(turn.position), now)
                self._known[turn] = talker
                talker.paused = _has_paused(talker, now)
        heard = (talker for talker in self._known.values() if talker.channels)
        self.talkers = sorted(heard, key=lambda talker: (talker.paused, talker.turn.first))

    @staticmethod
    def _has_lost_its_channel(talker: Talker) -> bool:
        return any(c.muted or not c.device.awaited for c in talker.channels[:1])

    def _ranked(self, turn: Turn, stretches: Stretches, before: Talker | None, now: int) -> Talker:
        excerpt = stretches.excerpt(replace(turn, start=max(turn.start, now - _LOOK_BACK)))
        age, speech = now - turn.first, excerpt.evidence.speech
        talker = Talker(turn, stretches, excerpt, due=now + min(age // 3, _SLOWEST))
        if not speech.any() or excerpt.voiceless or is_murmur(excerpt, self._memory.levels):
            return talker
        scores = {
            channel: score
            for row, score in zip(*excerpt.standings(self._measures), strict=True)
            if excerpt.hears[row] and not (channel := excerpt.channels[row]).muted
        }
        for holder in scores.keys() & (before.channels[:1] if before else ()):
            scores[holder] += self._hysteresis + _LOYALTY * (age >= _LOYAL_AFTER)
        talker.channels = sorted(scores, key=lambda channel: -scores[channel])
        bands = np.mean(excerpt.evidence.bands[..., speech], axis=2)
        talker.bands = dict(zip(excerpt.channels, bands, strict=True))
        talker.frames, span = int(speech.sum()), excerpt.span
        if talker.channels:
            heard = (best := talker.channels[0]).marks(max(span.start, turn.first), now)
            distinct = excerpt.measure("snr")[excerpt.channels.index(best)] >= _LEAST_SNR_DB
            talker.voiced = bool(distinct and (heard & marks.VOICE == marks.VOICE).any())
        talker.overlapped = len(speech) == len(span) and bool(excerpt.rivals)
        return talker


def _has_paused(talker: Talker, now: int) -> bool:
    last = talker.turn.last
    return now - last >= _PAUSE and any(other.last > last for other in talker.stretches.turns.open)
