"""What to tell a reader who may be waiting for something that will not come."""

from micpick_client.events import StreamWarning
from micpick_server.service.live_room import LiveRoom

WARNINGS_HEADER = "X-Micpick-Warnings"


def warnings_for(live: LiveRoom, after: int) -> list[StreamWarning]:
    found, last = [], live.journal.seq
    if live.only_watched:
        message = (
            f"There is no room {live.name!r} yet. Check the name, or wait: "
            "it comes to be when a microphone joins it."
        )
        found.append(StreamWarning(code="room-unknown", message=message, last_seq=last))
    if after > last:
        message = (
            f"after={after} is beyond the room's last event, {last}. If its store has been "
            "replaced or restored, read its history again."
        )
        found.append(StreamWarning(code="cursor-ahead", message=message, last_seq=last))
    return found
