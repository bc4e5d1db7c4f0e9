"""From a transcript to what each person's stem is made of: which microphone, and when."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from micpick_client.schemas import Utterance
from micpick_dsp.front.segmenter import Span
from micpick_dsp.spectra import to_frames

_BRIDGED = 150  # frames of a pause that stay open. With fewer the room's sound comes and goes
_ECHO = 20  # frames for which a line still rings after its end. With fewer its decay is cut off


@dataclass(frozen=True)
class Part:
    """A line, in frames.

    Attributes:
        channels: The one to be used, and then the other healthy ones, best first.
    """

    person: str
    span: Span
    channels: tuple[str, ...]

    @property
    def heard(self) -> Span:
        return Span(self.span.start, self.span.stop + _ECHO)


def own_channels(lines: Sequence[Utterance]) -> dict[str, str]:
    """Of each speaker, the one that has won most of their talk."""
    won: dict[str, Counter[str]] = {}
    for line in lines:
        if line.speaker:
            won.setdefault(line.speaker, Counter())[line.channel] += to_frames(
                line.end - line.start
            )
    return {speaker: channels.most_common(1)[0][0] for speaker, channels in won.items()}


def parts_of(lines: Sequence[Utterance], own: Mapping[str, str]) -> list[Part]:
    """In order of start. One person's do not overlap.

    A line with no speaker goes to the person whose channel heard it best, so that none is lost.
    """
    parts, latest = list[Part](), dict[str, int]()
    for line in sorted(lines, key=lambda line: line.start):
        scores = {rank.channel: rank.score for rank in line.ranking}
        person = line.speaker or max(own, key=lambda each: scores.get(own[each], -99))
        # Scores below 0 are of channels that were faulty, or did not hear the line.
        channel = own[person] if scores.get(own[person], -1) >= 0 else line.channel
        healthy = [rank.channel for rank in line.ranking if rank.health == "ok"]
        start, stop = to_frames(line.start), to_frames(line.end)
        if person in latest:
            before = parts[latest[person]]
            if start - before.span.stop <= _BRIDGED * (latest[person] == len(parts) - 1):
                start = max(start, before.span.stop)
                parts[latest[person]] = replace(before, span=Span(before.span.start, start))
        if stop > start:
            latest[person] = len(parts)
            parts.append(Part(person, Span(start, stop), (*dict.fromkeys([channel, *healthy]),)))
    return parts
