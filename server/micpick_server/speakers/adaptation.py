"""What a recognizer learns of the way each speaker talks. It is kept in memory only."""

from collections.abc import Callable

from micpick_models.hearing import Learner

_MOST_SPEAKERS = 8  # each one's transform goes with every job, and is tried on it


class Adaptation:
    def __init__(self, learner: Callable[[], Learner] | None) -> None:
        self._learner = learner
        self._latest: dict[int, tuple[Learner, bytes]] = {}

    @property
    def transforms(self) -> tuple[bytes, ...]:
        """Of those who spoke last."""
        return tuple(transform for _, transform in self._latest.values())

    def learn(self, voice: int | None, lesson: bytes | None) -> None:
        if self._learner is None or voice is None or lesson is None:
            return
        learner = self._latest.pop(voice)[0] if voice in self._latest else self._learner()
        self._latest[voice] = learner, learner.learn(lesson)
        if len(self._latest) > _MOST_SPEAKERS:
            del self._latest[next(iter(self._latest))]

    def forget(self) -> None:
        self._latest.clear()
