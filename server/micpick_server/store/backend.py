"""What differs between the databases."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from micpick_server.store.terms import Phrase

Rows = list[tuple[Any, ...]]
Sql = Callable[..., Rows]
"""Runs a statement with `?` for each further argument, and gives its rows."""


class Matching(NamedTuple):
    """Parts of a query. `said` is the column for `t.said_us` by which the index is quickest."""

    tables: str
    test: str
    value: str
    said: str


class Backend(Protocol):
    """One connection, opened when it is first needed. Only `sever` is for another thread.

    Attributes:
        name: For messages.
        errors: Those that its driver raises.
        may_freeze: It is another program, whose silence only a time limit ends.
        begin_writing, begin_reading: The statements that begin such a transaction.
        index_schema: Its own part of the schema: above all `terms`, with a full-text index.
        index_in_order: That gives its matches newest first, without reading them all.
    """

    name: str
    errors: tuple[type[Exception], ...]
    may_freeze: bool
    begin_writing: str
    begin_reading: str
    index_schema: tuple[str, ...]
    index_in_order: bool

    def connect(self, patience_s: float) -> None:
        """Be connected, with that long for each statement."""

    def execute(self, statement: str, *values: object) -> Rows:
        """With `?` for each value."""

    def execute_many(self, statement: str, rows: Sequence[Sequence[object]]) -> None: ...

    def recover(self) -> bool:
        """After one of its `errors`. True if the connection itself was lost."""

    def lock_schema(self) -> None:
        """Until the end of the transaction."""

    def matching(self, phrases: Sequence[Phrase], any_of: Sequence[str]) -> Matching:
        """The rows of `terms t` that may hold all the phrases, and one of some terms if given."""

    def json_text(self, column: str, key: str) -> str:
        """An expression for the string that a column's JSON object has under a key."""

    def sever(self) -> None:
        """Make whatever waits for it fail."""

    def release(self) -> None:
        """After each job. A connection that was borrowed for it is given back."""

    def close(self) -> None: ...
