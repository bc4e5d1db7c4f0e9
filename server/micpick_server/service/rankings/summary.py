"""How a room's microphones have done over a meeting or a span of time."""

import time
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from statistics import median

from micpick_client.events import ChannelEvent
from micpick_client.schemas import Channel, ChannelSummary, Meeting, RankingSummary, SpeakerSummary
from micpick_server.service.loop_share import LoopShare, taking_turns
from micpick_server.service.rankings.findings import uncovered_seats, useless_channels
from micpick_server.service.rankings.tally import ChannelTally, RankedLine, Tally
from micpick_server.service.rankings.uptime import Uptime
from micpick_server.speakers.changes import speaker_id
from micpick_server.store.filters import Filter
from micpick_server.store.rankings import RankingStore

MOST_SPEAKERS = 50
"""Each meeting has speakers of its own, so months have thousands."""


@dataclass
class _Talk:
    """Attributes:
    weight: How many lines each one that was read stands for.
    first_ranked, last_ranked: By channel: the `seq` of the first line for which it was online,
        and when the last was stored.
    """

    weight: float
    room: Tally = field(default_factory=Tally)
    speakers: defaultdict[str, Tally] = field(default_factory=lambda: defaultdict(Tally))
    names: dict[str, str] = field(default_factory=dict)
    first_ranked: dict[str, int] = field(default_factory=dict)
    last_ranked: dict[str, float] = field(default_factory=dict)


async def summarize(
    store: RankingStore, meeting: Meeting | None, wanted: Filter, channels: list[Channel]
) -> RankingSummary:
    """Of a meeting, or else of the room's live talk. `channels` are the room's, as they are now."""
    since, until = _span(meeting, wanted)
    talk, uptimes = await _talk(store, meeting, wanted), dict[str, Uptime]()
    if not (meeting and meeting.uploaded):  # its channels are files, whatever they are called
        uptimes = await _uptimes(store, since, until, talk, channels)
    events = {name: each.latest for name, each in uptimes.items() if each.latest}
    labels = {name: event.label for name, event in events.items()}
    labels |= {channel.name: channel.label for channel in channels if channel.name in uptimes}
    listed = {*talk.room.channels, *(name for name, each in uptimes.items() if each.online_s)}
    if until is None and meeting is None:
        listed |= {channel.name for channel in channels}

    def called(channel: str) -> str:
        return f'"{labels.get(channel) or channel}"'

    share = LoopShare()

    async def rows(tally: Tally, names: set[str]) -> list[ChannelSummary]:
        found = []
        for name in sorted(names):
            await share.give_way()
            own = tally.channels.get(name, ChannelTally())
            found.append(_row(name, labels.get(name), own, tally.utterances, talk.weight))
        return sorted(found, key=lambda row: -row.share)

    overall = await rows(talk.room, listed)
    for row in overall:
        if uptime := uptimes.get(row.channel):
            row.online_s, row.faulty_s = round(uptime.online_s, 1), round(uptime.faulty_s, 1)
    busiest = sorted(talk.speakers, key=lambda each: -talk.speakers[each].utterances)
    speakers = {speaker: talk.speakers[speaker] for speaker in busiest[:MOST_SPEAKERS]}
    forgotten = {name for name, event in events.items() if event.forgotten}
    useless = useless_channels(talk.room, talk.speakers, called)
    return RankingSummary(
        since=since,
        until=until,
        utterances=round(talk.room.utterances * talk.weight),
        sampled=talk.weight > 1,
        channels=overall,
        speakers=[
            SpeakerSummary(
                speaker=speaker,
                name=talk.names.get(speaker),
                utterances=round(own.utterances * talk.weight),
                channel=own.best_channel,
                snr_db=_median(own.snrs_db, 1),
                channels=await rows(own, {*own.channels}),
            )
            for speaker, own in speakers.items()
        ],
        findings=[
            *(finding for finding in useless if finding.channel not in forgotten),
            *uncovered_seats(speakers, talk.names, called),
        ],
    )


def _span(meeting: Meeting | None, wanted: Filter) -> tuple[datetime | None, datetime | None]:
    """None is no limit."""
    starts, ends = [wanted.since], [wanted.until]
    if meeting is not None:
        starts, ends = [*starts, meeting.started], [*ends, meeting.ended]
    return max(filter(None, starts), default=None), min(filter(None, ends), default=None)


async def _talk(store: RankingStore, meeting: Meeting | None, wanted: Filter) -> _Talk:
    sample = await store.sample(meeting.id if meeting else None, wanted)
    talk = _Talk(sample.weight)
    async for record in taking_turns(store.lines(sample.seqs)):
        line = RankedLine.model_validate_json(record.stored)
        talk.room.add(line)
        if record.speaker is not None:
            talk.speakers[speaker := speaker_id(record.speaker)].add(line)
            if record.speaker_name:
                talk.names[speaker] = record.speaker_name
        for rank in line.ranking:
            if rank.health != "offline":
                talk.first_ranked.setdefault(rank.channel, record.seq)
                talk.last_ranked[rank.channel] = record.time
    return talk


async def _uptimes(
    store: RankingStore,
    since: datetime | None,
    until: datetime | None,
    talk: _Talk,
    channels: list[Channel],
) -> dict[str, Uptime]:
    now = time.time()
    start = since.timestamp() if since else 0
    stop = min(until.timestamp(), now) if until else now
    uptimes = defaultdict[str, Uptime](lambda: Uptime(start, stop))
    async for record in taking_turns(store.channel_events(start, stop)):
        event = ChannelEvent.model_validate_json(record.stored)
        uptimes[event.channel].add(record, event)
    present = {channel.name for channel in channels if channel.health != "offline"}
    oldest = await store.oldest_time() or now
    for name in {*uptimes, *present, *talk.room.channels}:
        ranked = talk.first_ranked.get(name), talk.last_ranked.get(name, 0)
        uptimes[name].finish(oldest, name in present, *ranked)
    return dict(uptimes)


def _row(
    name: str, label: str | None, own: ChannelTally, utterances: int, weight: float
) -> ChannelSummary:
    return ChannelSummary(
        channel=name,
        label=label,
        share=round(own.wins / max(utterances, 1), 3),
        wins=round(own.wins * weight),
        score=_median(own.scores, 4),
        snr_db=_median(own.measures.get("snr", []), 1),
        measures={measure: round(median(values), 4) for measure, values in own.measures.items()},
        online_s=round(own.online_s * weight, 1),
        faulty_s=round(own.faulty_s * weight, 1),
    )


def _median(values: list[float], decimals: int) -> float | None:
    return round(median(values), decimals) if values else None
