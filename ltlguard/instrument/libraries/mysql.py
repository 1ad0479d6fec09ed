"""What the drivers of MySQL and MariaDB do not say of a transaction. `run` executes SQL, and returns its rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

Run = Callable[[str], Any]

_LOCK_TIMEOUT = 1205
_ROLLBACKS = (1020, 1206, 1213)
"""A row that is newer than the snapshot, too many locks, and a deadlock."""
_REFUSALS = (1054, 1064, 1142, 1143)
"""No such column, bad syntax, and no privilege for the table or the column."""
_NO_SAVEPOINT = 1305


def is_in_transaction(run: Run) -> bool:
    """Under autocommit. Outside a transaction, a savepoint is gone at once."""
    run("SAVEPOINT ltlguard")
    try:
        run("RELEASE SAVEPOINT ltlguard")
    except Exception as error:
        if _code(error) != _NO_SAVEPOINT:
            raise
        return False
    return True


def has_rolled_back(error: BaseException, run: Run) -> bool:
    """Whether the error has undone the whole transaction. The next statement then begins a new one, without a word."""
    if _code(error) != _LOCK_TIMEOUT:
        return _code(error) in _ROLLBACKS
    try:
        return bool(run("SELECT @@innodb_rollback_on_timeout")[0][0])
    except Exception:  # The connection is lost, and the transaction with it.
        return True


def is_refusal(error: BaseException) -> bool:
    return _code(error) in _REFUSALS


def _code(error: BaseException) -> object:
    """SQLAlchemy wraps the driver's error. Django's wrapper has the same arguments."""
    cause = getattr(error, "orig", None) or error
    return getattr(cause, "errno", None) or next(iter(cause.args), None)
