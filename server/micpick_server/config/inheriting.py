"""A room's settings from the defaults, its own table and the flags, before they are checked.

With `speakers = false` a room ignores the `voices` and `speaker_count` of `defaults`. Its own
`max_speakers` overrules a higher `speaker_count` of `defaults`.
"""

import logging
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from micpick_server.config.policy import WHISPER, with_implied
from micpick_server.config.room_settings import MOST_SPEAKERS

log = logging.getLogger(__name__)

Tree = dict[str, Any]
Value = TypeVar("Value", bool, int)

NEED_SPEAKERS = ("voices", "speaker_count")
# A key, and the choice without which it does nothing.
_IDLE_WITHOUT = {"reviser": ("quality", "best"), "whisper_model": ("recognizer", WHISPER)}


def merged(under: Mapping[str, Any], over: Mapping[str, Any]) -> Tree:
    both = dict(under)
    for key, value in over.items():
        tables = isinstance(value, dict) and isinstance(both.get(key), dict)
        both[key] = merged(both[key], value) if tables else value
    return both


def inherited(defaults: Tree, own: Tree, flags: Tree, where: str) -> Tree:
    """What is said of all rooms gives way in one that cannot use it. Its own mistakes stay."""
    room = with_implied(merged(merged(defaults, own), flags))
    if not _as(room.get("speakers"), True):
        room = {k: v for k, v in room.items() if k not in NEED_SPEAKERS or k in own}
    lowered = "max_speakers" in own | flags and "speaker_count" not in own | flags
    if lowered and _as(room.get("speaker_count"), 0) > _as(room["max_speakers"], MOST_SPEAKERS):
        del room["speaker_count"]
    for key, (other, needed) in _IDLE_WITHOUT.items():
        if own.get(key) and other not in own | flags and str(room[other]).lower() != needed:
            log.warning(
                "%s.%s does nothing, since `defaults` has another `%s`; give the room %s = %r",
                *(where, key, other, other, needed),
            )
    return room


def _as(value: object, otherwise: Value) -> Value:
    """YAML and the environment give text. What is wrong with it is said when all is checked."""
    try:
        return TypeAdapter(type(otherwise)).validate_python(value)
    except ValidationError:
        return otherwise
