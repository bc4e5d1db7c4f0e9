"""Notices when a room that is set to English hears another language."""

from collections import deque

from micpick_server.config.policy import OTHER_LANGUAGES, Policy
from micpick_server.jobs.job import Result

_REMEMBERED = 6  # utterances. With fewer a garbled one sways it, and with more it warns late
# The seconds and the share of foreign talk that give a warning; with less, a name or a quotation
# would. The share must fall far before the next, or mixed talk would warn again and again.
_LEAST_S, _FOREIGN_SHARE, _ENGLISH_AGAIN_SHARE = 6.0, 0.75, 0.25


class LanguageWatch:
    """One garbled turn is no other language, so it weighs the last few by their length."""

    def __init__(self, policy: Policy) -> None:
        advice = "set its code with `--language`" if policy.multilingual else OTHER_LANGUAGES
        self._warning = f"This does not sound like English. For another language, {advice}."
        self._recent: deque[tuple[bool, float]] = deque(maxlen=_REMEMBERED)
        self._warned = False

    def hear(self, result: Result) -> str | None:
        """A warning, once until English has been heard again."""
        if result.english is not None and (utterance := result.utterance):
            self._recent.append((result.english, utterance.end - utterance.start))
        return self._verdict(_LEAST_S)

    def end(self) -> str | None:
        """The same, for a recording that was too short to be sure."""
        return self._verdict(0)

    def _verdict(self, least_s: float) -> str | None:
        total_s = sum(seconds for _, seconds in self._recent)
        foreign_s = sum(seconds for english, seconds in self._recent if not english)
        if self._warned:
            self._warned = foreign_s > _ENGLISH_AGAIN_SHARE * total_s
            return None
        self._warned = foreign_s > max(least_s, _FOREIGN_SHARE * total_s)
        return self._warning if self._warned else None
