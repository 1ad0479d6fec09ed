"""A store in a SQLite file."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from ltlguard.store.address import StoreAddress
from ltlguard.store.errors import RefusedError, StoreError
from ltlguard.transport.descriptors import keep_for_ever

BUSY_S = 0.05
"""How long a statement waits for another connection's lock. A fork may wait as long."""
CHECKED_BYTES = 16 << 20
"""A file up to this size is read whole before a process first writes to it."""
_NOW_MS = "CAST((julianday('now') - 2440587.5) * 86400000 AS INTEGER)"
_REFUSALS = {
    "SQLITE_NOTADB": "it is not a SQLite database",
    "SQLITE_CORRUPT": "it is corrupt",
    "SQLITE_READONLY": "it is read-only",
    "SQLITE_ERROR": "it is corrupt",
}

_inherited: set[str] = set()
"""Files that were open at a fork. SQLite believes that this process has the parent's locks on them."""


class Sqlite:
    """A `Database`."""

    clustered = "WITHOUT ROWID"
    survives_fork = False

    def __init__(self, address: StoreAddress) -> None:
        try:
            import sqlite3
        except ImportError:
            raise RefusedError("this Python has no sqlite3 module") from None
        self._sqlite3, self._address = sqlite3, address
        self._connection: sqlite3.Connection | None = None
        self._is_checked = False

    @contextmanager
    def transaction(self, *, writes: bool) -> Iterator[None]:
        try:
            self.execute("BEGIN IMMEDIATE" if writes else "BEGIN")
            yield
            self.execute("COMMIT")
        except BaseException:
            self.close()
            raise

    def execute(self, statement: str, parameters: Sequence[object] = ()) -> list[tuple[Any, ...]]:
        try:
            connection = self._connection or self._connect()
            return connection.execute(
                statement.replace("$", "").replace("NOW_MS", _NOW_MS), parameters
            ).fetchall()
        except self._sqlite3.Error as error:
            name = "_".join(getattr(error, "sqlite_errorname", "").split("_")[:2])
            if name in _REFUSALS:
                raise RefusedError(f"{_REFUSALS[name]} ({self._address.scrub(error)})") from None
            raise StoreError(self._address.scrub(error)) from None

    def change(self, statement: str, parameters: Sequence[object] = ()) -> int:
        self.execute(statement, parameters)
        return int(self.execute("SELECT changes()")[0][0])

    def pairs(self, statement: str, parameters: Sequence[object]) -> list[tuple[bytes, bytes]]:
        # The module gives up the GIL for each row, and beside a busy thread it takes 5 ms to get it back.
        ((text,),) = self.execute(
            f"SELECT group_concat(hex(key) || ',' || hex(data)) FROM ({statement})", parameters
        )
        fields = list(map(bytes.fromhex, text.split(","))) if text else []
        return list(zip(fields[::2], fields[1::2], strict=True))

    def has_tables(self) -> bool:
        tables = {name for (name,) in self.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
        if tables and "ltlguard_node" not in tables:
            raise RefusedError("it is the database of another program; give ltlguard a file of its own")
        return bool(tables)

    def prepare(self) -> None:
        if not self._is_checked:
            self._is_checked = True  # Frequent forks could interrupt every attempt.
            ((size,),) = self.execute(
                "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
            )
            if size <= CHECKED_BYTES and self.execute("PRAGMA quick_check(1)") != [("ok",)]:
                raise RefusedError("it is corrupt (SQLite's quick_check fails)")
        self.execute("PRAGMA journal_mode = WAL")

    def interrupt(self) -> None:
        if connection := self._connection:
            with suppress(self._sqlite3.Error):
                connection.interrupt()

    def close(self) -> None:
        if self._connection:
            with suppress(self._sqlite3.Error):
                self._connection.close()
        self._connection = None

    def disown(self) -> None:
        if self._connection:
            _inherited.add(self._address.label)
            keep_for_ever(self._connection)

    def _connect(self) -> Any:
        path = self._address.label
        if path in _inherited:
            raise RefusedError("it was in use when this process was forked")
        if not os.path.isdir(os.path.dirname(path)):
            raise StoreError("its directory does not exist")
        if reason := _unfit(path):
            raise RefusedError(reason)
        # Tracing replaces `connect`, and leaves the class alone.
        connection = self._connection = self._sqlite3.Connection(
            path, timeout=BUSY_S, isolation_level=None, check_same_thread=False, cached_statements=32
        )
        try:
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute("PRAGMA journal_size_limit = 8388608")
        except self._sqlite3.Error:
            self.close()
            raise
        return connection


def _unfit(path: str) -> str | None:
    """SQLite says of these only that it cannot open the file, as it does when descriptors run short."""
    folder, exists = os.path.dirname(os.path.realpath(path)), os.path.exists(path)
    if exists and not os.path.isfile(path):
        return "it is not a SQLite database (it is a directory or a device)"
    may = partial(os.access, effective_ids=os.access in os.supports_effective_ids)
    if exists and not may(path, os.R_OK | os.W_OK):
        return "it is read-only (this user may not write to the file)"
    if not exists and os.path.isdir(folder) and not may(folder, os.W_OK | os.X_OK):
        return "it is read-only (this user may not write to its directory)"
    return None
