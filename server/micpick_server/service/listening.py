"""Whether a room listens."""

from micpick_client import schemas


class Listening:
    """Attributes:
    latest_ranking: Of the latest turn, if the room did not listen to it.
    """

    def __init__(self) -> None:
        self.latest_ranking: schemas.Ranking | None = None

    @property
    def state(self) -> schemas.Listening:
        return schemas.Listening(listening=True, paused=False, listen="always")
