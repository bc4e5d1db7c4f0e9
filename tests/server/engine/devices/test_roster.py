import pytest

from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.room import Room
from micpick_server.errors import ConflictError, LimitError


@pytest.mark.parametrize(
    ("newcomer", "refusal"), [(["desk:1"], ConflictError), (["a", "b", "c"], LimitError)]
)
def test_a_device_that_returns_is_checked_like_a_new_one(newcomer, refusal):
    room = Room(RoomSettings(), most_channels=4)
    room.join("wall", ["wall"], 16_000)
    room.leave(room.join("desk", ["desk:1", "desk:2"], 16_000))
    room.join("newcomer", newcomer, 16_000)
    with pytest.raises(refusal):
        room.join("desk", ["desk:1", "desk:2"], 16_000)
    assert [channel.name for channel in room.timeline.channels] == ["wall", *newcomer]
