"""Changes to the text of a room's lines. A person outranks the reviser."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from micpick_client.events import RevisionEvent
from micpick_client.schemas import Utterance, Word
from micpick_server.errors import ConflictError, InputError, NotFoundError
from micpick_server.service.journal import Journal
from micpick_server.service.speakers import Speakers
from micpick_server.transcription.edits import as_line, replaced, retimed


class Corrections:
    """`was` is the text that a change was made to. It is refused if another person's came first.

    Attributes:
        corrected: The ids of the lines that people have changed since the room was opened.
    """

    def __init__(self, room: str, journal: Journal, speakers: Speakers) -> None:
        self._room, self._journal, self._speakers = room, journal, speakers
        self._lock, self.corrected = asyncio.Lock(), set[str]()

    async def by_machine(self, revision: RevisionEvent, meeting: str | None) -> bool:
        """False if it was refused."""
        async with self._lock:
            if wanted := revision.utterance not in self.corrected:
                await self._post(revision, meeting)
            return wanted

    async def line(self, utterance_id: str, even_withdrawn: bool = False) -> Utterance:
        record = await self._journal.history.utterance(utterance_id, even_withdrawn)
        if record is None:
            raise NotFoundError(f"the room {self._room!r} has no utterance {utterance_id!r}")
        return Utterance.model_validate_json(record.body)

    async def edit(self, utterance_id: str, text: str, was: str | None) -> Utterance:
        """Empty text strikes it."""
        text = as_line(text)
        async with self._correcting():
            line = _unchanged(await self.line(utterance_id), was)
            await self._revise(line, text, retimed(line, text))
        return await self.line(utterance_id, even_withdrawn=True)

    async def restore(
        self, utterance_id: str, text: str, words: list[Word], speaker: str | None, was: str | None
    ) -> Utterance:
        """As it once was. One that has been struck comes back, with that speaker."""
        if not (text := as_line(text)):
            raise InputError("a line cannot be restored without its text")
        async with self._correcting():
            line = _unchanged(await self.line(utterance_id, even_withdrawn=True), was)
            inside = (line.start - 1 <= word.start <= word.end <= line.end + 1 for word in words)
            if not all(inside) or not all(0 <= word.confidence <= 1 for word in words):
                raise InputError("`words` must lie within the line, with confidences from 0 to 1")
            words = [word.model_copy(update={"word": as_line(word.word)}) for word in words]
            await self._revise(line, text, words or retimed(line, text))
        if speaker is not None and not line.text:
            with suppress(NotFoundError):  # they may have been erased since
                return await self._speakers.assign(utterance_id, speaker)
        return await self.line(utterance_id)

    async def replace(self, meeting: str, old: str, new: str) -> list[Utterance]:
        """Returns the lines that have changed."""
        if not (old := as_line(old)) or not (new := as_line(new)):
            raise InputError("give both the words to replace and those to put in their place")
        async with self._correcting():
            lines = [line async for line in self._journal.transcript(meeting)]
            texts = [as_line(replaced(line.text, old, new)) for line in lines]
            return [
                await self._revise(line, text, retimed(line, text))
                for line, text in zip(lines, texts, strict=True)
                if text != as_line(line.text)
            ]

    @asynccontextmanager
    async def paused(self) -> AsyncIterator[None]:
        """Meanwhile the store has every line's text, and none changes."""
        async with self._lock:
            await self._journal.stored("try again once it is back")
            yield

    @asynccontextmanager
    async def _correcting(self) -> AsyncIterator[None]:
        async with self.paused():
            yield
            await self._journal.stored("the change will be saved once it is back")
        await self._journal.history.erase_words()

    async def _revise(self, line: Utterance, text: str, words: list[Word]) -> Utterance:
        self.corrected.add(line.id)
        revision = RevisionEvent(utterance=line.id, text=text, words=words, by="person")
        await self._post(revision, line.meeting)
        return revision.applied_to(line)

    async def _post(self, revision: RevisionEvent, meeting: str | None) -> None:
        if not revision.text:
            await self._speakers.withdraw(revision.utterance, meeting)
        self._journal.post(revision, meeting, revision=revision)


def _unchanged(line: Utterance, was: str | None) -> Utterance:
    if was not in (None, line.text) and line.revised_by == "person":
        now = f"it now reads {line.text!r}" if line.text else "it is now struck"
        raise ConflictError(f"someone else has changed this line meanwhile: {now}")
    return line
