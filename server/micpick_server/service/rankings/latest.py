"""The ranking of a room's latest turn."""

from datetime import UTC, datetime

from micpick_client.schemas import Ranking, Utterance
from micpick_server.service.journal import Journal
from micpick_server.service.live_room import LiveRoom
from micpick_server.transcription.lines import is_uploaded


async def latest_ranking(live: LiveRoom) -> Ranking:
    """With each channel's health as it is now. An upload's only if the room has no other."""
    stored, unheard = await _of_latest_line(live.journal), live.listening.latest_ranking
    uploaded = stored and is_uploaded(stored.utterance or "")
    known = [each for each in (unheard, None if unheard and uploaded else stored) if each]
    if not known:
        return Ranking(channel=None, ranking=[])
    latest = max(known, key=lambda each: each.time.timestamp() if each.time else 0)
    # A file's channel "1" is not the room's.
    present = [] if uploaded and latest is stored else live.channels()
    healths = {channel.name: channel.health for channel in present}
    ranks = [
        rank.model_copy(update={"health": healths.get(rank.channel, "offline")})
        for rank in latest.ranking
    ]
    return latest.model_copy(update={"ranking": ranks})


async def _of_latest_line(journal: Journal) -> Ranking | None:
    if not (records := await journal.read(0, 1, "utterance", newest=True)):
        return None
    line = Utterance.model_validate_json((record := records[0]).body)
    if is_uploaded(line.id) and (spoken := await journal.history.rankings.latest_live_line()):
        line = Utterance.model_validate_json((record := spoken).body)
    time = line.time or datetime.fromtimestamp(record.time, UTC)
    return Ranking(channel=line.channel, ranking=line.ranking, time=time, utterance=line.id)
