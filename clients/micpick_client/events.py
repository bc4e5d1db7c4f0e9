"""The events of a room. Those with a `seq` are stored, and can be replayed."""

import json
from datetime import datetime
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, Field

from micpick_client.schemas import Controls, Gap, Listening, Meeting, Task, Utterance, Word, absent

_Line = TypeVar("_Line", bound=Utterance)


class PartialEvent(BaseModel):
    """The words so far. The utterance with this `id` replaces them; empty text withdraws them.

    `speaker` is absent until it is clear which of the known speakers it is.
    """

    type: Literal["partial"] = "partial"
    id: str
    start: float
    end: float
    channel: str
    text: str
    speaker: str | None = Field(None, exclude_if=absent)
    speaker_name: str | None = Field(None, exclude_if=absent)


class LevelsEvent(BaseModel):
    type: Literal["levels"] = "levels"
    at: float
    levels_db: dict[str, float]


class TalkEvent(BaseModel):
    """Someone has begun to talk, or has stopped. An `end` has the `id` of its `start`.

    A further `start` with that `id` corrects the `channel` or the `speaker`.
    """

    type: Literal["talk"] = "talk"
    id: str
    at: float
    state: Literal["start", "end"]
    channel: str
    speaker: str | None = Field(None, exclude_if=absent)
    speaker_name: str | None = Field(None, exclude_if=absent)


class UtteranceEvent(Utterance):
    type: Literal["utterance"] = "utterance"


class RevisionEvent(BaseModel):
    """The `utterance` with that id now has this text.

    Empty text withdraws it. If a person gives it text again, it is back.
    """

    type: Literal["revision"] = "revision"
    seq: int | None = None
    utterance: str
    text: str
    words: list[Word] = []
    by: Literal["machine", "person"]

    def applied_to(self, utterance: _Line) -> _Line:
        fields = {"text": self.text, "words": self.words, "revised_by": self.by}
        return utterance.model_copy(update=fields)


class GapEvent(Gap):
    type: Literal["gap"] = "gap"
    seq: int | None = None


class SwitchEvent(BaseModel):
    """The output stream went over to `channel`."""

    type: Literal["switch"] = "switch"
    seq: int | None = None
    at: float
    channel: str
    previous: str | None


class ChannelEvent(Controls):
    """A channel joined, or its health or its controls changed.

    `left`: it is offline on purpose. `forgotten`: it is no longer one of the room's.
    """

    type: Literal["channel"] = "channel"
    seq: int | None = None
    at: float
    channel: str
    health: str
    time: datetime | None = Field(None, exclude_if=absent)
    left: bool = False
    forgotten: bool = False


class ListeningEvent(Listening):
    """The room has begun to listen or has stopped, or was paused or resumed."""

    type: Literal["listening"] = "listening"
    seq: int | None = None
    time: datetime


class DeletionEvent(BaseModel):
    """The `count` utterances said from `since` up to `until` are gone. None is no limit."""

    type: Literal["deletion"] = "deletion"
    seq: int | None = None
    time: datetime
    since: datetime | None
    until: datetime | None
    count: int


class MeetingEvent(BaseModel):
    type: Literal["meeting"] = "meeting"
    seq: int | None = None
    change: Literal["started", "renamed", "ended", "deleted"]
    meeting: Meeting


class TaskEvent(BaseModel):
    """The task of the `meeting` with that id has got further, or is over."""

    type: Literal["task"] = "task"
    meeting: str
    task: Task


class SpeakerEvent(BaseModel):
    """Something changed about `speaker`, and so about the utterances that are theirs.

    `named`: they are now called `name`. `merged`: all of theirs now belong to `into`. `assigned`:
    the `utterances` now belong to them, or with no `speaker` to nobody. `deleted`: all of theirs
    now belong to nobody.
    """

    type: Literal["speaker"] = "speaker"
    seq: int | None = None
    change: Literal["appeared", "named", "merged", "assigned", "deleted"]
    speaker: str | None
    meeting: str | None = None
    name: str | None = None
    into: str | None = None
    utterances: list[str] = []


class NoticeEvent(BaseModel):
    """Something an operator should know: `code` is for programs, `message` for people."""

    type: Literal["notice"] = "notice"
    seq: int | None = None
    code: str
    message: str
    time: datetime | None = Field(None, exclude_if=absent)


class StreamWarning(BaseModel):
    """About one subscription, and no event of the room. `last_seq` is that of the room's latest."""

    type: Literal["warning"] = "warning"
    code: Literal["room-unknown", "cursor-ahead"]
    message: str
    last_seq: int


StoredEvent = (
    UtteranceEvent
    | RevisionEvent
    | GapEvent
    | SwitchEvent
    | ChannelEvent
    | MeetingEvent
    | SpeakerEvent
    | NoticeEvent
    | ListeningEvent
    | DeletionEvent
)
Event = StoredEvent | PartialEvent | LevelsEvent | TalkEvent | TaskEvent

_TYPES: dict[str, type[Event]] = {
    "partial": PartialEvent,
    "levels": LevelsEvent,
    "talk": TalkEvent,
    "utterance": UtteranceEvent,
    "revision": RevisionEvent,
    "gap": GapEvent,
    "switch": SwitchEvent,
    "channel": ChannelEvent,
    "meeting": MeetingEvent,
    "task": TaskEvent,
    "speaker": SpeakerEvent,
    "notice": NoticeEvent,
    "listening": ListeningEvent,
    "deletion": DeletionEvent,
}


class UnknownEventError(ValueError):
    """An event of a type that only a later release knows."""


def parse_event(text: str | bytes) -> Event:
    return event_of(json.loads(text))


def event_of(fields: dict[str, Any]) -> Event:
    if fields["type"] not in _TYPES:
        raise UnknownEventError(f"unknown event type {fields['type']!r}")
    return _TYPES[fields["type"]].model_validate(fields)
