"""The words that people have added to a room's `extra_words` while it runs."""

import asyncio

from micpick_models.errors import VocabularyError
from micpick_server.config.policy import Policy
from micpick_server.config.room_settings import RoomSettings
from micpick_server.errors import InputError, NotFoundError
from micpick_server.store.history import History


class RoomWords:
    """Attributes:
    added: They are stored, unlike those of the settings.
    """

    def __init__(self, policy: Policy, history: History) -> None:
        self._policy, self._configured, self._history = policy, policy.settings, history
        self._lock, self.added = asyncio.Lock(), list[str]()

    @property
    def settings(self) -> RoomSettings:
        """The room's, with them."""
        return self._policy.settings

    async def load(self) -> None:
        added = await self._history.words()
        self._use(added, await self._checked(added))

    async def add(self, word: str) -> None:
        async with self._lock:
            settings = await self._checked(added := sorted({*self.added, word}))
            await self._history.save_word(word, True)
            self._use(added, settings)

    async def remove(self, word: str) -> None:
        async with self._lock:
            if word not in self.added:
                raise NotFoundError(f"{word!r} is not among the words that people have added")
            await self._history.save_word(word, False)
            added = [each for each in self.added if each != word]
            self._use(added, await self._checked(added))

    async def _checked(self, added: list[str]) -> RoomSettings:
        try:
            return await asyncio.to_thread(self._configured.with_words, added)
        except VocabularyError as error:
            raise InputError(str(error)) from None

    def _use(self, added: list[str], settings: RoomSettings) -> None:
        self.added, self._policy.settings = added, settings
