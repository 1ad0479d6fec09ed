"""The wrapped methods of `Connection`. Each is given the method that it stands for."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from sqlalchemy.engine import Connection
from sqlalchemy.orm import SessionTransaction

from ltlguard.instrument import state
from ltlguard.instrument.libraries.sqlalchemy import around
from ltlguard.instrument.libraries.sqlalchemy_commits import hierarchy
from ltlguard.instrument.libraries.sqlalchemy_commits.driver import Driver
from ltlguard.instrument.libraries.sqlalchemy_commits.execution import Execution
from ltlguard.instrument.libraries.sqlalchemy_commits.plan import Plan
from ltlguard.instrument.libraries.sqlalchemy_commits.transaction import Transaction, caller
from ltlguard.instrument.patches import Patches

Method = Callable[..., Any]
_ENDS = re.compile(r"\s*(?:(COMMIT|END)|ROLLBACK)(?:\s+(?:WORK|TRANSACTION))?[\s;]*", re.IGNORECASE)

_patches: list[Patches] = []
_plans: WeakKeyDictionary[Any, Plan | None] = WeakKeyDictionary()
"""By compiled statement."""
_transactions: WeakKeyDictionary[Any, Transaction] = WeakKeyDictionary()
"""By connection, from its first statement that matters."""


def follow() -> None:
    """Put the hooks in place. Raises if this version of SQLAlchemy lacks one."""
    _plans.clear()
    if _patches:
        return
    hooks: dict[
        str, Method
    ] = {  # Those that end a transaction come first, so that no write outlives its own.
        "_rollback_impl": _rollback,
        "_rollback_twophase_impl": _rollback,
        "_rollback_to_savepoint_impl": _rollback_to,
        "_release_savepoint_impl": _release,
        "_savepoint_impl": _savepoint,
        "_commit_impl": _commit,
        "_commit_twophase_impl": _commit,
        "_exec_single_context": _execute,
        "_exec_insertmany_context": _execute,
    }
    for name, hook in hooks.items():
        _patches.append(around(Connection, name, hook))
    _patches.append(around(SessionTransaction, "commit", _commit_session))


def unfollow() -> None:
    while _patches:
        _patches.pop().undo()
    _plans.clear()
    _transactions.clear()
    hierarchy.forget()


def _execute(original: Method, connection: Any, dialect: Any, context: Any, *args: Any) -> Any:
    execute: Callable[[], Any] = partial(original, connection, dialect, context, *args)
    compiled = context.compiled
    if context.is_crud or getattr(compiled, "ctes", None):
        if (plan := _plan(compiled)) is not None and plan.matters:
            execute = _following(connection, context, plan, execute)
    elif connection not in _transactions:
        return execute()
    elif ending := _ENDS.fullmatch(context.statement):
        return (_commit if ending[1] else _rollback)(lambda _: execute(), connection)
    try:
        return execute()
    except BaseException:
        if (transaction := _transactions.get(connection)) is not None:
            transaction.has_failed = True
            _notice_rollback(connection)
        raise


def _plan(compiled: Any) -> Plan | None:
    try:
        if (plan := _plans[compiled]) is None or plan.is_current:
            return plan
    except KeyError:
        pass
    try:
        plan = Plan(compiled)
    except Exception as error:
        plan = None
        state.warn(("sqlalchemy", "plan"), f"cannot watch a statement of SQLAlchemy: {state.describe(error)}")
    _plans[compiled] = plan
    return plan


def _following(connection: Any, context: Any, plan: Plan, execute: Callable[[], Any]) -> Callable[[], Any]:
    transaction = _transaction(connection)
    if not plan.hidden:
        try:
            execution = Execution(transaction, context, plan)
            return partial(execution.run, execute) if execution else execute
        except Exception as error:
            reason = state.describe(error)
    else:
        reason = "the write is inside a WITH clause"

    def unseen() -> Any:
        is_commit = Driver(connection).commits_at_once(bool(context.compiled.ctes))
        result = execute()
        for model in plan.models:
            transaction.ledger.gap(model.table, reason, caller())
        return transaction.commit(lambda: result, connection.dialect) if is_commit else result

    return unseen


def _transaction(connection: Any) -> Transaction:
    return _transactions.get(connection) or _transactions.setdefault(connection, Transaction())


def _notice_rollback(connection: Any) -> None:
    """After an error, SQLite may or may not have ended the transaction."""
    is_gone = connection.invalidated or connection.closed
    if is_gone or (connection.dialect.name == "sqlite" and not Driver(connection).is_in_transaction()):
        _transactions.pop(connection, None)


def _commit(original: Method, connection: Any, *args: Any) -> Any:
    if (transaction := _transactions.get(connection)) is None:
        return original(connection, *args)
    if transaction.has_failed and connection.dialect.name == "postgresql" and Driver(connection).is_aborted():
        return _rollback(original, connection, *args)
    is_prepared = len(args) == 2 and args[1]
    try:
        result = transaction.commit(partial(original, connection, *args), connection.dialect, is_prepared)
    except BaseException:
        _notice_rollback(connection)
        raise
    transaction.commit(lambda: None, connection.dialect)  # What a listener for the commit has written.
    _transactions.pop(connection, None)
    return result


def _rollback(original: Method, connection: Any, *args: Any) -> Any:
    try:
        return original(connection, *args)
    finally:
        _transactions.pop(connection, None)


def _savepoint(original: Method, connection: Any, *args: Any, **kwargs: Any) -> Any:
    is_first = connection.dialect.name == "sqlite" and not connection.invalidated
    is_first = is_first and not Driver(connection).is_in_transaction()
    name = original(connection, *args, **kwargs)
    if is_first:
        _transaction(connection).opened_by = name
    if (transaction := _transactions.get(connection)) is not None:
        transaction.ledger.savepoint(name)
    return name


def _rollback_to(original: Method, connection: Any, name: str) -> Any:
    try:
        return original(connection, name)
    finally:
        if (transaction := _transactions.get(connection)) is not None:
            transaction.ledger.rollback_to(name)


def _release(original: Method, connection: Any, name: str) -> Any:
    if (transaction := _transactions.get(connection)) is not None and transaction.opened_by == name:
        return _commit(original, connection, name)
    result = original(connection, name)
    if transaction is not None:
        transaction.ledger.release(name)
    return result


def _commit_session(original: Method, session_transaction: Any, *args: Any, **kwargs: Any) -> Any:
    """A test may join its sessions to a transaction that it will roll back. Their commits then stand for real ones."""
    result = original(session_transaction, *args, **kwargs)
    if state.is_testing and session_transaction.parent is None:
        for connection, *_ in set(session_transaction._connections.values()):
            if (transaction := _transactions.get(connection)) is not None:
                transaction.commit(lambda: None, connection.dialect)
    return result
