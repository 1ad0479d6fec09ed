"""The little that a store needs of a database. Each method raises StoreError."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

from ltlguard.store.address import StoreAddress


class Database(Protocol):
    """One connection, opened when it is needed. Only `interrupt` and `disown` may be called from other threads.

    A statement has `?` for each parameter, `$` before the name of each table, and `NOW_MS` for the database's clock.
    """

    clustered: str
    """What makes a table keep its rows in the order of their primary key, where that can be said."""
    survives_fork: bool
    """Whether a connection may be open, and even in use, while the process forks."""

    def transaction(self, *, writes: bool) -> AbstractContextManager[None]:
        """An error closes the connection."""

    def execute(self, statement: str, parameters: Sequence[object] = ()) -> list[tuple[Any, ...]]: ...

    def change(self, statement: str, parameters: Sequence[object] = ()) -> int:
        """Returns how many rows an UPDATE has changed."""

    def pairs(self, statement: str, parameters: Sequence[object]) -> list[tuple[bytes, bytes]]:
        """`execute` for many rows of the columns `key` and `data`."""

    def has_tables(self) -> bool:
        """Whether ours are there. Raises RefusedError if they are not, and must not be made here."""

    def prepare(self) -> None:
        """Outside any transaction, once the database is known to be ours to write."""

    def interrupt(self) -> None:
        """Make a statement that is under way fail soon."""

    def close(self) -> None: ...

    def disown(self) -> None:
        """In the child of a fork: never use or close the parent's connection."""


def database_at(address: StoreAddress) -> Database:
    """Imports the driver, and connects to nothing yet. Raises RefusedError."""
    if address.url:
        from ltlguard.store.postgres import Postgres

        return Postgres(address)
    from ltlguard.store.sqlite import Sqlite

    return Sqlite(address)
