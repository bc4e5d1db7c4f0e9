"""People's changes to lines, and to the words that a room knows."""

from typing import Annotated, Self

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field, model_validator

from micpick_client.schemas import Utterance, Word
from micpick_server.api.context import Managed, Readable, TheHub
from micpick_server.api.parameters import Spanned
from micpick_server.api.routes.history import Utterances
from micpick_server.config.room_settings import Strict
from micpick_server.errors import InputError
from micpick_server.service.deletion import delete_span

router = APIRouter(prefix="/rooms/{room}", tags=["corrections"])

_WAS = "The text that you saw. If another person has changed it since, the answer is 409."


class LineChange(Strict):
    """Only the keys given change."""

    text: str = Field("", description="Empty text strikes the line.")
    was: str | None = Field(None, description=_WAS)
    speaker: str | None = Field(None, description='An id, "new" for a further speaker, or null.')

    @model_validator(mode="after")
    def _something(self) -> Self:
        if self.model_fields_set.isdisjoint({"text", "speaker"}):
            raise ValueError("give `text` or `speaker`")
        return self


class FormerLine(BaseModel):
    """An utterance as it was. Its other fields are ignored."""

    text: str
    words: list[Word] = []
    speaker: str | None = None
    was: str | None = Field(None, description=_WAS)


class Replacement(Strict):
    old: str
    new: str


class Words(BaseModel):
    words: list[str]


class NewWord(Strict):
    word: str


class Deleted(BaseModel):
    deleted: int


@router.delete("/utterances")
async def delete(live: Managed, span: Spanned) -> Deleted:
    """For good: the lines that `GET` gives for that span, and the sound recorded in it."""
    if not (span.since or span.until):
        raise InputError("give `since`, `until` or both; to delete everything, give `until` as now")
    return Deleted(deleted=await delete_span(live, span))


@router.get("/utterances/{utterance}")
async def utterance(live: Readable, utterance: str) -> Utterance:
    return await live.corrections.line(utterance)


@router.patch("/utterances/{utterance}")
async def change(live: Managed, utterance: str, body: LineChange) -> Utterance:
    """Correct its text, or give it to someone else. The machine undoes neither."""
    if "speaker" not in body.model_fields_set:
        return await live.corrections.edit(utterance, body.text, body.was)
    if "text" in body.model_fields_set:
        await live.speakers.check_assignable(utterance, body.speaker)
        if not (line := await live.corrections.edit(utterance, body.text, body.was)).text:
            return line
    return await live.speakers.assign(utterance, body.speaker)


@router.delete("/utterances/{utterance}", status_code=204)
async def strike(
    live: Managed, utterance: str, was: Annotated[str | None, Query(description=_WAS)] = None
) -> None:
    """Its words are erased. The meeting's recording still has them."""
    await live.corrections.edit(utterance, "", was)


@router.put("/utterances/{utterance}")
async def restore(live: Managed, utterance: str, body: FormerLine) -> Utterance:
    """Undo a correction, or bring back a line that was struck."""
    return await live.corrections.restore(utterance, body.text, body.words, body.speaker, body.was)


@router.post("/meetings/{meeting}/replace")
async def replace(live: Managed, meeting: str, body: Replacement) -> Utterances:
    """Whole words, in any letter case. The answer has the lines that have changed."""
    found = await live.meetings.get(meeting)
    return Utterances(utterances=await live.corrections.replace(found.id, body.old, body.new))


@router.get("/words")
async def words(live: Readable) -> Words:
    """Those that people have added to the room's `extra_words`."""
    return Words(words=live.words.added)


@router.post("/words")
async def add_word(hub: TheHub, live: Managed, body: NewWord) -> Words:
    await live.words.add(" ".join(hub.settings.limits.checked_name("new", body.word).split()))
    return Words(words=live.words.added)


@router.delete("/words/{word:path}", status_code=204)
async def remove_word(live: Managed, word: str) -> None:
    await live.words.remove(word)
