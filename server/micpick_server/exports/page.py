"""What all formats share."""

import math
from dataclasses import dataclass, field
from datetime import datetime

from micpick_client.schemas import Gap, Summary, Utterance
from micpick_server.subtitles.cues import Cues

UNKNOWN_SPEAKER = "unknown"


@dataclass
class Page:
    """What an export knows beside the utterance in hand.

    Attributes:
        title: Of the meeting, the room or the recording.
        zero_s, end_s: The time that subtitles and minutes count from, and the recording's end.
        labelled: Speakers are shown in the formats that otherwise have none.
        named: If not, no format shows their names, and minutes do not show who spoke.
        started: In the reader's time zone.
        number: Of the utterance in hand, from 1.
        paragraph: The first and the latest utterance of Markdown's open paragraph.
        cues: The words that are not yet in a subtitle.
        gaps: Those not yet written, in order of start.
        lines: All so far, for a format that is written at the end.
    """

    title: str
    zero_s: float = 0
    labelled: bool = False
    named: bool = True
    end_s: float = math.inf
    started: datetime | None = None
    summary: Summary | None = None
    number: int = 0
    paragraph: tuple[Utterance, Utterance] | None = None
    cues: Cues | None = None
    cue_number: int = 0
    gaps: list[Gap] = field(default_factory=list)
    lines: list[Utterance] = field(default_factory=list)

    def label(self, utterance: Utterance) -> str:
        return one_line(who(utterance) or "") if self.labelled and self.named else ""

    def seconds(self, at: float) -> float:
        return round(max(at - self.zero_s, 0), 3)

    def stamp(self, at: float) -> str:
        """In whole seconds."""
        return clock(self.seconds(at), ".").partition(".")[0]


def who(utterance: Utterance) -> str | None:
    return utterance.speaker_name or utterance.speaker


def clock(seconds: float, separator: str) -> str:
    whole, milliseconds = divmod(round(seconds * 1000), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{separator}{milliseconds:03}"


def duration(seconds: float) -> str:
    hours, minutes = divmod(round(seconds / 60), 60)
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def gap_in_words(gap: Gap) -> str:
    what = "Lines are" if gap.device is None else f"Audio from {one_line(gap.device)} is"
    length = "from here" if gap.end is None else f"for {duration(max(gap.end - gap.start, 1))}"
    return f"[Gap: {what} missing {length}.]"


def one_line(text: str) -> str:
    return " ".join(text.split())
