"""When a turn that is still going on is worth a partial result."""

from micpick_dsp.front.activity import STEP_FRAMES
from micpick_dsp.talkers.turns import Turn
from micpick_server.engine.talk.conversation import Conversation
from micpick_server.engine.talk.excerpt import Excerpt

_FIRST_PARTIAL, _PARTIAL_EVERY = 25, 20


class PartialPacer:
    def __init__(self, conversation: Conversation) -> None:
        self._conversation = conversation
        self._due: dict[Turn, int] = {}

    def next_due(self) -> Excerpt | None:
        """Of the open turn that has waited longest, if any is due."""
        now, talking = self._conversation.at, self._conversation.talking
        turns = {
            turn: each for each in talking if each.segmenter.speaking for turn in each.turns.open
        }
        self._due = {turn: self._due.get(turn, turn.first + _FIRST_PARTIAL) for turn in turns}
        # When someone pauses, the worker is kept free for their final text.
        if not turns or now - min(turn.last for turn in turns) >= 3 * STEP_FRAMES:
            return None
        turn = min(turns, key=self._due.__getitem__)
        if now < self._due[turn]:
            return None
        # Each partial encodes the turn from its start, so long ones get fewer.
        self._due[turn] = now + len(turns) * max(_PARTIAL_EVERY, (now - turn.start) // 5)
        return turns[turn].excerpt(turn)
