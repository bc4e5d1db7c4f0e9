"""What differs between the databases."""

from collections.abc import Sequence
from typing import Any, Protocol

Rows = list[tuple[Any, ...]]


class Backend(Protocol):
    """One connection, opened when it is first needed. Only `sever` is for another thread.

    Attributes:
        name: For messages.
        errors: Those that its driver raises.
        may_freeze: It is another program, whose silence only a time limit ends.
    """

    name: str
    errors: tuple[type[Exception], ...]
    may_freeze: bool

    def connect(self, patience_s: float) -> None:
        """Be connected, with that long for each statement."""

    def execute(self, statement: str, *values: object) -> Rows:
        """With `?` for each value."""

    def execute_many(self, statement: str, rows: Sequence[Sequence[object]]) -> None: ...

    def recover(self) -> bool:
        """After one of its `errors`. True if the connection itself was lost."""

    def lock_schema(self) -> None:
        """Until the end of the transaction."""

    def scrubbing(self, table: str | None) -> str | None:
        """The statement that overwrites what has been deleted, if one is needed and affordable."""

    def sever(self) -> None:
        """Make whatever waits for it fail."""

    def close(self) -> None: ...
