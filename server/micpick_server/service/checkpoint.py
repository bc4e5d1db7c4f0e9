"""What is stored with a room's events, so that its next owner can go on where it stopped.

That owner goes back to the checkpoint, waits for the senders, and hears the rest again with some
context. Seats are not stored, and are learned anew.
"""

from pydantic import BaseModel, TypeAdapter

from micpick_client.schemas import Controls, Listening, Utterance
from micpick_dsp.pcm import FORMATS
from micpick_server.sources.stream import StreamFormat
from micpick_server.store.history import History
from micpick_server.transcription.lines import is_uploaded
from micpick_server.transcription.written import REMEMBERED_S, Written

ALL_CONTROLS = TypeAdapter(dict[str, Controls])
"""By channel, as they are stored."""
OFFLINE = "offline"
_MOST_LINES = 2000  # far more than are said in the time that is remembered


class Session(BaseModel):
    """A sender's count of its bytes, tied to the room's timeline.

    Attributes:
        stored: The text of all bytes before this is stored, and it need not send them again.
        written: The same, without the audio that is heard again only as context.
        position_s: Of the byte at `stored`.
        in_step: That is known from the audio, and not only from when it arrived.
        heard: When it was last heard from, as a Unix time.
        over: It has ended, or has been given up: nobody waits for it.
        lost_s: How much of its audio has never come.
        owner: Whose it is, if its sender has said so: only they get its name while it lasts.
    """

    device: str | None
    stated: StreamFormat
    actual: StreamFormat
    stored: int = 0
    written: int = 0
    position_s: float | None = None
    in_step: bool = False
    heard: float = 0
    over: bool = False
    lost_s: float = 0
    owner: str | None = None

    @property
    def written_s(self) -> float:
        return (self.position_s or 0) + self.seconds(self.written - self.stored)

    def seconds(self, size: int) -> float:
        """Of that many bytes."""
        return size / FORMATS[self.actual.format].width / self.actual.channels / self.actual.rate


class KnownChannel(BaseModel):
    """One that is offline has been so `since` that Unix time, and has `left` if on purpose."""

    device: str
    health: str = OFFLINE
    since: float | None = None
    left: bool = False


class Checkpoint(BaseModel):
    """Attributes:
    written_s: Every line that starts before this has been stored.
    time: The Unix time at that position.
    unkept: The devices that were on, and whose audio nobody would send again.
        saved: When this was written, as a Unix time.
        channels: None in one that an earlier release has written.
        pauses_s: Where pauses began and ended, by turns.
    """

    written_s: float = 0
    time: float | None = None
    sessions: dict[str, Session] = {}
    unkept: list[str] = []
    saved: float = 0
    channels: dict[str, KnownChannel] | None = None
    pauses_s: list[float] = []
    listening: Listening = Listening(listening=True, paused=False, listen="always")


async def restore_written(written: Written, checkpoint: Checkpoint, history: History) -> None:
    """The lines of the audio that senders may send again."""
    sessions = checkpoint.sessions.values()
    unfinished = [each for each in sessions if each.position_s is not None and not each.over]
    if unfinished:
        records = await history.lines_since(checkpoint.written_s - REMEMBERED_S, _MOST_LINES)
        lines = (Utterance.model_validate_json(record.body) for record in records)
        until_s = min(checkpoint.written_s, *(each.written_s for each in unfinished))
        written.restore(until_s, [line for line in lines if not is_uploaded(line.id)])
