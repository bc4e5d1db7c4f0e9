"""Who spoke, and people's corrections to that."""

from typing import Self

from fastapi import APIRouter
from pydantic import BaseModel, model_validator

from micpick_client.schemas import Speaker
from micpick_server.api.context import Managed, Readable, TheHub
from micpick_server.config.room_settings import Strict

router = APIRouter(prefix="/rooms/{room}", tags=["speakers"])


class Speakers(BaseModel):
    speakers: list[Speaker]


class SpeakerChange(Strict):
    """One of the two. A null name takes the name away."""

    name: str | None = None
    merge_into: str = ""

    @model_validator(mode="after")
    def _one(self) -> Self:
        if len(self.model_fields_set) != 1:
            raise ValueError("give either `name` or `merge_into`")
        return self


@router.get("/speakers")
async def speakers(live: Readable, meeting: str | None = None) -> Speakers:
    """Of the room's whole history, or of one meeting."""
    if meeting is not None:
        await live.meetings.get(meeting)
    return Speakers(speakers=await live.speakers.all(meeting))


@router.patch("/speakers/{speaker}")
async def change_speaker(
    hub: TheHub, live: Managed, speaker: str, change: SpeakerChange
) -> Speaker:
    """Name a speaker, or merge them into another, who is then the answer."""
    if "merge_into" in change.model_fields_set:
        return await live.speakers.merge(speaker, change.merge_into)
    if change.name is not None:
        hub.settings.limits.checked_name("speaker", change.name)
    return await live.speakers.name(speaker, change.name)


@router.delete("/speakers/{speaker}", status_code=204)
async def delete_speaker(live: Managed, speaker: str) -> None:
    """Erases their name and voiceprints. Their utterances stay, with no speaker."""
    await live.speakers.delete(speaker)
