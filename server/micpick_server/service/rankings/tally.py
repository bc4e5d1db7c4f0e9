"""How each channel did in some lines: all of a span of time, or one speaker's."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from statistics import median

from pydantic import BaseModel

from micpick_client.schemas import Rank
from micpick_dsp.front import marks
from micpick_dsp.measures.level import UNHEARD_DB
from micpick_server.jobs.selector import LEAST_HEALTHY_SCORE

_SILENT = {name for bit, name in marks.FAULTS.items() if bit & marks.SILENT}
_SHORTEST_JUDGED_S = 1.5  # a shorter turn says little about distance
_AS_GOOD = 0.9  # of the winner's `ev`. Higher blames the microphones of one array for bad luck
_SAME_EV, _SAME_SNR_DB = 0.003, 0.1  # microphones 5 cm apart differ by ten times as much


class RankedLine(BaseModel):
    """An utterance, without the words that take most of the time to read."""

    start: float
    end: float
    channel: str
    ranking: list[Rank] = []

    @cached_property
    def heard(self) -> dict[str, Rank]:
        """The channels that had its sound."""
        return {
            rank.channel: rank
            for rank in self.ranking
            if rank.channel == self.channel
            or (rank.health not in _SILENT and rank.measures.get("snr", 0) > UNHEARD_DB)
        }

    @cached_property
    def judged(self) -> bool:
        """Whether it shows which channels suit its talker. A pin overrules that."""
        long = self.end - self.start >= _SHORTEST_JUDGED_S
        return long and self.channel in self.heard and not any(r.pinned for r in self.ranking)

    @cached_property
    def healthy_evs(self) -> dict[str, float]:
        """The envelope variances of the winner, and of the healthy channels that heard it."""
        return {
            name: rank.measures.get("ev", 0)
            for name, rank in self.heard.items()
            if rank.score >= LEAST_HEALTHY_SCORE
        }

    @cached_property
    def twins(self) -> dict[str, str]:
        """For each channel with the very same measures as another, the first of their names."""
        found: dict[str, str] = {}
        measured = sorted(
            (rank.measures["ev"], rank.measures["snr"], name)
            for name, rank in self.heard.items()
            if rank.measures.keys() >= {"ev", "snr"}
        )
        groups = [[name] for _, _, name in measured[:1]]
        for (ev, snr_db, _), (next_ev, next_snr_db, name) in pairwise(measured):
            if next_ev - ev > _SAME_EV or abs(next_snr_db - snr_db) > _SAME_SNR_DB:
                groups.append([])
            groups[-1].append(name)
        for first, *others in map(sorted, groups):
            found |= dict.fromkeys(others, first)
        return found


@dataclass
class ChannelTally:
    """Attributes:
    online_s, faulty_s: Of the talk.
    scores, measures: From the lines that it heard.
    judged: The lines that could have shown its worth: it was online, and not muted.
    as_good: Those of them that it won, or heard about as well as the winner.
    healths, twins: How often in those it had each health, and each other channel's measures.
    """

    wins: int = 0
    online_s: float = 0
    faulty_s: float = 0
    scores: list[float] = field(default_factory=list)
    measures: defaultdict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    judged: int = 0
    as_good: int = 0
    healths: Counter[str] = field(default_factory=Counter)
    twins: Counter[str] = field(default_factory=Counter)

    def add(self, line: RankedLine, rank: Rank) -> None:
        name, seconds = rank.channel, line.end - line.start
        self.wins += name == line.channel
        if rank.health == "offline":
            return
        self.online_s += seconds
        self.faulty_s += seconds * (rank.health != "ok" and not rank.muted)
        if name in line.heard:
            self.scores.append(rank.score)
            for measure, value in rank.measures.items():
                self.measures[measure].append(value)
        if line.judged and not rank.muted:
            evs = line.healthy_evs
            self.judged += 1
            self.as_good += name in evs and evs[name] >= _AS_GOOD * evs.get(line.channel, 0)
            self.healths[rank.health] += 1
            if name in line.twins:
                self.twins[line.twins[name]] += 1


@dataclass
class Tally:
    """Attributes:
    snrs_db: The winner's in each line.
    judged_snrs_db: And in each that is `judged`.
    leads: In those, the winner's `ev` over the median of the other healthy channels'.
    """

    utterances: int = 0
    channels: defaultdict[str, ChannelTally] = field(
        default_factory=lambda: defaultdict(ChannelTally)
    )
    snrs_db: list[float] = field(default_factory=list)
    judged_snrs_db: list[float] = field(default_factory=list)
    leads: list[float] = field(default_factory=list)

    def add(self, line: RankedLine) -> None:
        self.utterances += 1
        for rank in line.ranking:
            self.channels[rank.channel].add(line, rank)
        if (winner := line.heard.get(line.channel)) is None:
            self.channels[line.channel].wins += 1
            return
        if (snr_db := winner.measures.get("snr")) is not None:
            self.snrs_db.append(snr_db)
            self.judged_snrs_db += [snr_db] * line.judged
        others = [ev for name, ev in line.healthy_evs.items() if name != line.channel and ev > 0]
        if line.judged and others:
            self.leads.append(winner.measures.get("ev", 0) / median(others))

    @property
    def best_channel(self) -> str:
        """The one that has won the most."""
        return max(self.channels, key=lambda name: self.channels[name].wins)
