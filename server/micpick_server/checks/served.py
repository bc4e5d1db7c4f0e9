"""The microphones of a running service, which holds the sound cards: from its rankings."""

import time
from collections.abc import Iterator
from urllib.parse import quote

from micpick_client.schemas import Channel, Utterance
from micpick_dsp.front import marks
from micpick_dsp.measures.level import UNHEARD_DB
from micpick_server.checks.findings import Finding
from micpick_server.checks.listening import Progress
from micpick_server.checks.running import Service
from micpick_server.checks.verdicts import Heard, Microphone, verdicts
from micpick_server.config.room_settings import RoomSettings
from micpick_server.jobs.selector import LEAST_HEALTHY_SCORE

_BITS = {name: bit for bit, name in marks.FAULTS.items()}
_POLL_S = 0.25  # often enough for the progress bar to move smoothly
_MOST_LINES = 1000  # that one request gives


def check_served(
    service: Service, name: str, room: RoomSettings, seconds: float, progress: Progress
) -> Iterator[Finding]:
    """Only lines from now on count: what was heard before may have been put right since."""
    path = f"/v1/rooms/{quote(name, safe='')}"

    def connected() -> list[Channel]:
        return [*map(Channel.model_validate, service.get(f"{path}/channels")["channels"])]

    channels = connected()
    if len(devices := {channel.device for channel in channels}) < len(room.devices):
        text = f"the service has opened {len(devices)} of {len(room.devices)}; see its log"
        yield Finding("fault", "sound cards", text)
    if not channels:
        yield Finding("note", "microphones", "none is connected to the service")
        return
    latest = service.get(f"{path}/utterances", limit=1, newest=True)["utterances"]
    report, began = progress(seconds), time.monotonic()
    while (waited_s := time.monotonic() - began) < seconds:
        report(waited_s)
        time.sleep(_POLL_S)
    after = latest[0]["seq"] if latest else 0
    lines = service.get(f"{path}/utterances", after=after, limit=_MOST_LINES)["utterances"]
    yield from served_verdicts(connected(), [*map(Utterance.model_validate, lines)], seconds)


def served_verdicts(
    channels: list[Channel], lines: list[Utterance], listened_s: float
) -> Iterator[Finding]:
    microphones = {channel.name: Microphone(channel.name) for channel in channels}
    for line in lines:
        healthy = [r.measures.get("ev", 0) for r in line.ranking if r.score >= LEAST_HEALTHY_SCORE]
        for rank in (each for each in line.ranking if each.channel in microphones):
            faults, snr_db = _BITS.get(rank.health, 0), rank.measures.get("snr", 0)
            hears = not faults & marks.SILENT and snr_db > UNHEARD_DB
            ev = rank.measures.get("ev", 0) / (max(healthy, default=0) or 1)
            heard = Heard(line.end - line.start, hears, faults, snr_db, ev)
            microphones[rank.channel].turns.append(heard)
    for channel in channels:
        if channel.trouble or channel.health == "offline":
            text = f"offline. {' '.join(channel.advice)}"
            yield Finding("fault", microphones.pop(channel.name).name, text, "offline")
        elif channel.muted:
            text = "muted in the dashboard, and so not judged."
            yield Finding("note", microphones.pop(channel.name).name, text, "muted")
    if microphones:
        yield from verdicts([*microphones.values()], listened_s)
    if len(microphones) > 1:
        text = "a running service does not tell copies of a channel; to find those, stop it first"
        yield Finding("note", "microphones", text)
