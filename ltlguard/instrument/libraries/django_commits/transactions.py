"""A ledger for each connection, and the hooks that tell it of savepoints, rollbacks and commits."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from django.db import Error, IntegrityError
from django.db.transaction import get_connection
from django.db.utils import DatabaseErrorWrapper

from ltlguard.instrument import state
from ltlguard.instrument.commits.ledger import Ledger
from ltlguard.instrument.flights import Flight
from ltlguard.instrument.libraries import mysql
from ltlguard.instrument.libraries.django_commits import queries, tables

Method = Callable[..., Any]

_ledgers: WeakKeyDictionary[Any, Ledger] = WeakKeyDictionary()


class Status(Enum):
    """What the driver knows of its transaction. Django's own view misses raw SQL, and errors that it did not see."""

    IDLE = 0
    OPEN = 2
    ABORTED = 3
    BROKEN = 4
    UNTOLD = 5


def status(connection: Any) -> Status:
    try:
        if connection.vendor == "sqlite":
            return Status.OPEN if connection.connection.in_transaction else Status.IDLE
        if connection.vendor == "postgresql":
            return Status(connection.connection.info.transaction_status)
    except Exception:
        return Status.BROKEN
    return Status.UNTOLD


def is_in_transaction(connection: Any) -> bool:
    if (known := status(connection)) is not Status.UNTOLD:
        return known is not Status.IDLE
    return mysql.is_in_transaction(partial(queries.run, connection))


def ledger_of(connection: Any) -> Ledger:
    if (ledger := _ledgers.get(connection)) is not None:
        return ledger
    if connection.vendor == "mysql":
        connection.wrap_database_errors = _RollbackNoticer(connection)
    return _ledgers.setdefault(connection, Ledger())


class _RollbackNoticer(DatabaseErrorWrapper):  # type: ignore[misc]
    """Every error of a connection passes through it, also that of a query which is not followed."""

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        ledger = _ledgers.get(self.wrapper) if error else None
        if error and ledger and mysql.has_rolled_back(error, partial(queries.run, self.wrapper)):
            ledger.rollback()
        super().__exit__(kind, error, traceback)


def forget() -> None:
    _ledgers.clear()


def is_test_level(connection: Any) -> bool:
    """Whether the only open blocks are a test case's own. To the application, that is autocommit."""
    blocks = connection.atomic_blocks
    return bool(blocks) and all(block._from_testcase for block in blocks)


def commit(connection: Any, send: Callable[[], Any]) -> Any:
    """Stamp the ledger, have `send` commit, and publish what came of it."""
    ledger, before = ledger_of(connection), status(connection)
    # PostgreSQL answers the COMMIT of an aborted transaction with a rollback, and no error.
    flight = None if before in (Status.ABORTED, Status.BROKEN) else stamp(ledger)
    if flight and before is Status.IDLE:  # Raw SQL has ended the transaction, one way or the other.
        flight.unknown()
    try:
        result = send()
        if flight:
            flight.committed()
    except BaseException as error:
        after = status(connection)
        has_answered = isinstance(error, Error) and after in (Status.IDLE, Status.OPEN)
        if flight:
            (flight.failed if has_answered or isinstance(error, IntegrityError) else flight.unknown)()
        if after not in (Status.OPEN, Status.ABORTED):  # Otherwise it may be tried again.
            ledger.rollback()
        raise
    ledger.rollback()
    return result


def stamp(ledger: Ledger) -> Flight | None:
    if (journal := state.journal) is None:
        return None
    errors = journal.errors
    try:
        return ledger.stamp()
    except Exception as error:
        state.warn("stamp", f"cannot follow a commit: {state.describe(error)}")
        journal.lose(1)
        return None
    finally:
        if journal.errors != errors:
            tables.review()


def committing(original: Method) -> Method:
    def hook(connection: Any) -> Any:
        return (
            commit(connection, partial(original, connection))
            if connection in _ledgers
            else original(connection)
        )

    return hook


def discarding(original: Method) -> Method:
    def hook(connection: Any) -> Any:
        result = original(connection)
        if (ledger := _ledgers.get(connection)) is not None:
            ledger.rollback()
        return result

    return hook


def connecting(original: Method) -> Method:
    def connect(connection: Any) -> Any:
        if (ledger := _ledgers.get(connection)) is not None:
            ledger.rollback()
        return original(connection)

    return connect


def switching(original: Method) -> Method:
    """SQLite and MySQL commit what is pending when autocommit is turned on."""

    def set_autocommit(connection: Any, /, autocommit: bool, *args: Any, **kwargs: Any) -> Any:
        is_pending = autocommit and not connection.in_atomic_block and _ledgers.get(connection)
        if is_pending and connection.vendor != "postgresql" and connection.connection is not None:
            with connection.wrap_database_errors:
                commit(connection, connection.connection.commit)
        return original(connection, autocommit, *args, **kwargs)

    return set_autocommit


def _telling(tell: Callable[[Ledger, object], None], original: Method) -> Method:
    def hook(connection: Any, sid: str) -> Any:
        result = original(connection, sid)
        if (ledger := _ledgers.get(connection)) is not None:
            tell(ledger, sid)
        return result

    return hook


marking = partial(_telling, Ledger.savepoint)
releasing = partial(_telling, Ledger.release)
returning = partial(_telling, Ledger.rollback_to)


def leaving(original: Method) -> Method:
    """Inside a test's transaction, the end of the application's outermost block stands for the commit."""

    def __exit__(block: Any, *exception: Any) -> Any:
        try:
            return original(block, *exception)
        finally:
            connection = get_connection(block.using)
            if _ledgers.get(connection) and is_test_level(connection):
                if connection.needs_rollback:
                    ledger_of(connection).rollback()
                else:
                    commit(connection, tuple)

    return __exit__
