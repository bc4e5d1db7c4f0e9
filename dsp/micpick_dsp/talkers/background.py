"""Which positions are no talkers: music, or dishes beside one microphone."""

from dataclasses import dataclass

from micpick_dsp.types import Flags

# In blocks. With fewer, a "yeah" that the network misses silences a seat; with more, music
# has given its first line by then.
_VOICELESS, _VOICELESS_SEAT, _VOICED = 4, 7, 10
_BACKGROUND_SHARE = 0.2  # of all its blocks: music is heard in every pause, a talker in few
_REMEMBERED = 64  # positions. It bounds memory; with fewer, a silent seat is soon judged afresh


@dataclass
class _Count:
    """Blocks in which a position was heard: in all, with no voice, and alone with one."""

    heard: int = 0
    voiceless: int = 0
    voiced: int = 0


class Background:
    def __init__(self) -> None:
        self._counts: dict[int, _Count] = {}

    def note(self, position: int, heard: Flags, alone: Flags, voice: Flags) -> None:
        """Each is (blocks,), of blocks not noted before."""
        count = self._counts[position] = self._counts.pop(position, _Count())
        count.heard += int(heard.sum())
        count.voiceless += int((heard & ~voice).sum())
        count.voiced += int((heard & alone & voice).sum())
        if len(self._counts) > _REMEMBERED:
            del self._counts[next(iter(self._counts))]

    def has(self, position: int, seat: bool) -> bool:
        count = self._counts.get(position, _Count())
        least = _VOICELESS_SEAT if seat else _VOICELESS
        return count.voiceless >= max(least, _BACKGROUND_SHARE * count.heard, count.voiced / 2)

    def talks(self, position: int) -> bool:
        """Whether it is known to be a talker's, so that nobody need listen again."""
        count = self._counts.get(position, _Count())
        return count.voiced >= _VOICED + 2 * count.voiceless
