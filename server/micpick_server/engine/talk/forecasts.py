"""How a turn will end if its talker, who has just paused, says no more."""

from collections.abc import Iterator
from dataclasses import dataclass

from micpick_dsp.talkers.turns import Turn
from micpick_server.engine.talk.conversation import Conversation
from micpick_server.engine.talk.excerpt import AFTER, Excerpt, utterance_id


@dataclass(frozen=True)
class Forecast:
    """It replaces the last one with its id. Without an excerpt, the talk has gone on."""

    id: str
    excerpt: Excerpt | None


class Forecaster:
    def __init__(self, conversation: Conversation) -> None:
        self._conversation = conversation
        self._told: dict[Turn, object] = {}

    def news(self) -> Iterator[Forecast]:
        told, self._told = self._told, {}
        for each in self._conversation.talking:
            for turn, stop in each.likely_stops().items():
                if stop is not None:
                    rivals = each.turns.rivals(turn)
                    starts = [other.start for other in rivals if other.start < stop + AFTER]
                    self._told[turn] = turn.start, stop, starts
                if self._told.get(turn) != told.get(turn):
                    excerpt = None if stop is None else each.excerpt_until(turn, stop)
                    yield Forecast(utterance_id(turn.number), excerpt)
