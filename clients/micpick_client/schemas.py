"""What the service says about rooms, channels, utterances and speakers.

Times are seconds on the room's timeline, except the wall-clock `time`, `started` and `ended`.
"""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field


def absent(value: Any) -> bool:
    return value is None


class Word(BaseModel):
    word: str
    start: float
    end: float
    confidence: float


class Rank(BaseModel):
    """A place in a ranking. `measures` holds raw values; `health` is "ok" or a fault.

    `pinned`, `muted` and `weight` are an operator's controls at the time, where they were set.
    """

    channel: str
    score: float
    measures: dict[str, float] = {}
    health: str = "ok"
    pinned: bool | None = Field(None, exclude_if=absent)
    muted: bool | None = Field(None, exclude_if=absent)
    weight: float | None = Field(None, exclude_if=absent)


class Utterance(BaseModel):
    """`ranking` lists every channel, best first. A service adds `seq`, `time` and `meeting`.

    `speaker` is None where it is unknown, and `speaker_name` until the speaker has one.
    `revised_by` is None while the text is the first.
    """

    id: str
    start: float
    end: float
    channel: str
    text: str = ""
    words: list[Word] = []
    ranking: list[Rank] = []
    applied: list[str] = []
    revised_by: Literal["machine", "person"] | None = Field(None, exclude_if=absent)
    speaker: str | None = Field(None, exclude_if=absent)
    speaker_name: str | None = Field(None, exclude_if=absent)
    seq: int | None = Field(None, exclude_if=absent)
    time: datetime | None = Field(None, exclude_if=absent)
    meeting: str | None = Field(None, exclude_if=absent)


class Gap(BaseModel):
    """Audio of a `device` that is missing from the transcript.

    `end` is None where nobody knows it, and `device` where lines of any were lost.
    """

    device: str | None
    start: float
    end: float | None
    time: datetime
    meeting: str | None = Field(None, exclude_if=absent)


class Speaker(BaseModel):
    """A person in one meeting, or in the talk outside meetings. `share` is of that one's talk."""

    id: str
    name: str | None
    meeting: str | None
    utterances: int
    talk_s: float
    share: float


class Ranking(BaseModel):
    """Of the latest turn, said at `time`, with each channel's health as it is now.

    `channel` is None before the first, and `utterance` for a turn that was not transcribed.
    """

    channel: str | None
    ranking: list[Rank]
    time: datetime | None = None
    utterance: str | None = None


class ChannelSummary(BaseModel):
    """How a microphone has done over some time.

    Attributes:
        share: Of the utterances, those that it won.
        score, snr_db, measures: Medians over the utterances that it heard.
        online_s, faulty_s: The time for which it sent audio, and that of it with a fault. Under a
            speaker, and in an upload, these count only the talk.
    """

    channel: str
    label: str | None = None
    share: float
    wins: int
    score: float | None
    snr_db: float | None
    measures: dict[str, float] = {}
    online_s: float
    faulty_s: float


class SpeakerSummary(BaseModel):
    """`channel` won most of their utterances; `snr_db` is the median of the winners'."""

    speaker: str
    name: str | None
    utterances: int
    channel: str
    snr_db: float | None
    channels: list[ChannelSummary]


class Finding(BaseModel):
    """A `channel` that adds nothing, or a `speaker` whose seat no microphone covers well."""

    code: Literal["adds-nothing", "poorly-covered"]
    channel: str | None = None
    speaker: str | None = None
    message: str


class RankingSummary(BaseModel):
    """`channels` come in order of share, and `speakers` in order of utterances.

    If `sampled`, there were too many utterances to read, and their figures are estimates.
    """

    since: datetime | None
    until: datetime | None
    utterances: int
    sampled: bool = False
    channels: list[ChannelSummary]
    speakers: list[SpeakerSummary]
    findings: list[Finding]


class Listening(BaseModel):
    """Whether talk is transcribed: not while `paused`, and only as the setting `listen` says."""

    listening: bool
    paused: bool
    listen: Literal["always", "meetings"]


class Environment(BaseModel):
    """What a channel's recent speech says about its surroundings; None where it cannot tell."""

    snr_db: float
    noise: str | None
    reverberation_s: float | None
    bandwidth_hz: float
    lossy: bool


class Controls(BaseModel):
    """What an operator has set for a channel."""

    pinned: bool = False
    muted: bool = False
    weight: float = 1.0
    label: str | None = None


class Channel(Controls):
    """`share` is of the utterances won; `offset_s` is added to its device's clock.

    `trouble` is `interrupted` or `unreachable` while a sender that can tell has no audio for us.
    One that is `offline` has been so `since` then. If it has `left`, on purpose, that is no fault.
    """

    name: str
    device: str
    health: str
    on_air: bool
    level_db: float
    snr_db: float | None
    offset_s: float
    drift_ppm: float | None  # None until it is known
    dropped_s: float
    share: float
    environment: Environment | None
    advice: list[str]
    trouble: str | None = None
    since: datetime | None = None
    left: bool = False


class Task(BaseModel):
    """Long work on a meeting. `done_s` and `total_s` are seconds of the meeting."""

    kind: Literal["upload", "transcribe", "summary"]
    state: Literal["waiting", "running", "done", "failed", "cancelled"] = "waiting"
    done_s: float = 0
    total_s: float = 0
    warnings: list[str] = []
    error: str | None = None

    @property
    def over(self) -> bool:
        return self.state not in ("waiting", "running")


class Meeting(BaseModel):
    """Attributes:
    start, end: On the room's timeline.
    uploaded: It was made from files, and has none of the room's live talk.
    recording: Its sound is being recorded now.
    audio_s: The length of its recording, which begins at `start`; None if it has none.
    task: The latest.
    """

    id: str
    name: str
    start: float
    started: datetime
    ended: datetime | None = None
    end: float | None = Field(None, exclude_if=absent)
    uploaded: bool = False
    recording: bool = False
    audio_s: float | None = Field(None, exclude_if=absent)
    task: Task | None = Field(None, exclude_if=absent)


class Hit(Utterance):
    """A line that a search has found. `matches` are the words that did, as `text` has them."""

    room: str
    meeting_name: str | None
    matches: list[str] = []


class Point(BaseModel):
    """One statement of a summary, with the ids of the `utterances` that it rests on."""

    text: str
    utterances: list[str]


class Summary(BaseModel):
    """Written by a language `model`, and checked by nobody."""

    draft: Literal[True] = True
    model: str
    summary: list[Point] = []
    decisions: list[Point] = []
    actions: list[Point] = []


class Room(BaseModel):
    """`seq` is that of the latest stored event."""

    name: str
    seq: int
    channels: int = 0
