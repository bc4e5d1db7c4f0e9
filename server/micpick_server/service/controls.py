"""What an operator sets for a live room's channels."""

from typing import Any

from pydantic import TypeAdapter

from micpick_client.schemas import Controls
from micpick_server.errors import NotFoundError
from micpick_server.service.intake import Intake

ALL_CONTROLS = TypeAdapter(dict[str, Controls])
"""By channel, as they are stored."""


def set_controls(intake: Intake, room: str, channel: str, changes: dict[str, Any]) -> Controls:
    """Pin, mute, weight or label a channel. Only one can be pinned."""
    core, controls = intake.core, intake.core.roster.controls
    if channel not in controls and all(each.name != channel for each in core.timeline.channels):
        raise NotFoundError(f"the room {room!r} has no channel {channel!r}")
    if changes.get("pinned"):
        for name in [name for name, other in controls.items() if other.pinned and name != channel]:
            core.control(name, controls[name].model_copy(update={"pinned": False}))
    changed = controls.get(channel, Controls()).model_copy(update=changes)
    core.control(channel, changed, intake.present_s() if intake.connections else 0)
    return changed
