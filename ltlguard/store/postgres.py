"""A store in PostgreSQL. It leaves no state in the session, so a pooler in transaction mode may stand between."""

from __future__ import annotations

import _socket
import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any

from ltlguard.store.address import StoreAddress
from ltlguard.store.errors import RefusedError, StoreError
from ltlguard.telemetry.untraced import original
from ltlguard.transport.descriptors import keep_for_ever

_NOW_MS = "CAST(extract(epoch FROM clock_timestamp()) * 1000 AS BIGINT)"
_BEGIN = (
    "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = '1s'; "
    # A holder that is paused in mid-commit must not keep the store locked.
    "SET LOCAL idle_in_transaction_session_timeout = '3s'"
)
_DEFAULTS = {
    "application_name": "ltlguard",
    "connect_timeout": "5",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "keepalives_count": "3",
    "tcp_user_timeout": "10000",
}


class Postgres:
    """A `Database`."""

    clustered = ""
    survives_fork = True

    def __init__(self, address: StoreAddress) -> None:
        try:
            import psycopg
        except ImportError:
            raise RefusedError("it needs psycopg: pip install 'ltlguard[postgres]'") from None
        try:
            self._parameters: dict[str, Any] = _DEFAULTS | psycopg.conninfo.conninfo_to_dict(
                address.url or ""
            )
        except (psycopg.Error, ValueError):  # The message may quote any part of the URL.
            raise RefusedError("libpq cannot read the URL; check its parameters and its % signs") from None
        self._parameters["client_encoding"] = "UTF8"  # With SQL_ASCII, psycopg gives text as bytes.
        self._psycopg, self._address = psycopg, address
        self._prefix = f'"{address.schema}".' if address.schema else ""
        self._connection: psycopg.Connection[Any] | None = None
        self._descriptor = -1

    @contextmanager
    def transaction(self, *, writes: bool) -> Iterator[None]:
        try:
            self.execute(_BEGIN)
            yield
            self.execute("COMMIT")
        except BaseException:
            self.close()
            raise

    def execute(self, statement: str, parameters: Sequence[object] = ()) -> list[tuple[Any, ...]]:
        statement = statement.replace("?", "%s").replace("$", self._prefix).replace("NOW_MS", _NOW_MS)
        try:
            cursor = (self._connection or self._connect()).execute(statement, parameters or None)
            return cursor.fetchall() if cursor.description else []
        except (self._psycopg.Error, OSError, UnicodeError) as error:
            raise StoreError(self._address.scrub(error)) from None

    def execute_alone(self, statement: str, parameters: Sequence[object]) -> list[tuple[Any, ...]]:
        """A statement that is a transaction of its own."""
        try:
            return self.execute(statement, parameters)
        except BaseException:
            self.close()
            raise

    def local_host(self) -> str | None:
        """The IP address at this end of the connection."""
        with suppress(OSError), closing(_socket.socket(fileno=os.dup(self._descriptor))) as copy:
            if isinstance(name := copy.getsockname(), tuple):
                return str(name[0])
        return None

    def change(self, statement: str, parameters: Sequence[object] = ()) -> int:
        return len(self.execute(f"{statement} RETURNING 1", parameters))

    def pairs(self, statement: str, parameters: Sequence[object]) -> list[tuple[bytes, bytes]]:
        return self.execute(statement, parameters)

    def has_tables(self) -> bool:
        return self.execute("SELECT to_regclass(?)", [f"{self._prefix}ltlguard_node"]) != [(None,)]

    def prepare(self) -> None:
        # Creating it needs a right that using it does not.
        if self._prefix and self.execute("SELECT to_regnamespace(?)", [self._prefix[:-1]]) == [(None,)]:
            self.execute(f"CREATE SCHEMA IF NOT EXISTS {self._prefix[:-1]}")

    def interrupt(self) -> None:
        """A statement here holds up no fork, and so may take its time."""

    def close(self) -> None:
        connection, self._connection, self._descriptor = self._connection, None, -1
        if connection:
            connection.close()

    def disown(self) -> None:
        if self._connection:
            keep_for_ever(self._connection)
            if not self._connection.closed:  # Or the server would not notice the parent's death.
                with suppress(OSError):
                    os.close(self._descriptor)

    def _connect(self) -> Any:
        kind = self._psycopg.Connection
        connect = original(kind.connect)
        connection = connect(autocommit=True, prepare_threshold=None, **self._parameters)
        self._descriptor, self._connection = connection.fileno(), connection
        return connection
