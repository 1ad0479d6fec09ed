"""The wrapped methods of `Connection`. Each is given the original first."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from sqlalchemy.engine import Connection
from sqlalchemy.orm import SessionTransaction

from ltlguard.instrument import state
from ltlguard.instrument.libraries.sqlalchemy import around, replace
from ltlguard.instrument.libraries.sqlalchemy_commits import hierarchy
from ltlguard.instrument.libraries.sqlalchemy_commits.driver import DIALECTS, Driver
from ltlguard.instrument.libraries.sqlalchemy_commits.execution import Execution
from ltlguard.instrument.libraries.sqlalchemy_commits.plan import Plan
from ltlguard.instrument.libraries.sqlalchemy_commits.transaction import Transaction, caller
from ltlguard.instrument.patches import Patches

Method = Callable[..., Any]
_ENDS = re.compile(r"\s*(?:(COMMIT|END)|ROLLBACK)(?:\s+(?:WORK|TRANSACTION))?[\s;]*", re.IGNORECASE)

_UNPLANNED: Any = object()
_patches: list[Patches] = []
_plans: WeakKeyDictionary[Any, Plan | None] = WeakKeyDictionary()
"""By compiled statement."""
_transactions: WeakKeyDictionary[Any, Transaction] = WeakKeyDictionary()
"""By connection, from its first statement that matters."""


def follow() -> None:
    """Put the hooks in place. Raises if this version of SQLAlchemy lacks one."""
    _plans.clear()
    hierarchy.forget(keep_models=True)
    if _patches:
        return
    # Those that end a transaction come first, so that no write outlives its own.
    hooks: dict[str, Method] = {
        "_rollback_impl": _rollback,
        "_rollback_twophase_impl": _rollback,
        "_rollback_to_savepoint_impl": _rollback_to,
        "_release_savepoint_impl": _release,
        "_savepoint_impl": _savepoint,
        "_commit_twophase_impl": _commit,
    }
    for name, hook in hooks.items():
        _patches.append(around(Connection, name, hook))
    _patches.append(replace(Connection, "_commit_impl", _committing))
    for name in ("_exec_single_context", "_exec_insertmany_context"):
        _patches.append(replace(Connection, name, _executing))
    if state.is_testing:
        _patches.append(around(SessionTransaction, "commit", _commit_session))


def unfollow() -> None:
    while _patches:
        _patches.pop().undo()
    _plans.clear()
    _transactions.clear()
    hierarchy.forget(keep_models=False)


def _executing(original: Method) -> Method:
    def execute(connection: Any, dialect: Any, context: Any, *args: Any) -> Any:
        plan = None
        if context.is_crud or getattr(context.compiled, "ctes", None):
            plan = _plans.get(context.compiled, _UNPLANNED)
            if plan is _UNPLANNED or (
                plan and plan.polymorphic and not all(h.is_current for h in plan.polymorphic)
            ):
                plan = _plans[context.compiled] = _plan(context.compiled)
        elif connection in _transactions and (ending := _ENDS.fullmatch(context.statement)):
            end = _commit if ending[1] else _rollback
            return end(lambda _: original(connection, dialect, context, *args), connection)
        try:
            if plan is None or not plan.matters:
                return original(connection, dialect, context, *args)
            return _follow(connection, context, plan, partial(original, connection, dialect, context, *args))
        except BaseException as error:
            if (transaction := _transactions.get(connection)) is not None:
                transaction.has_failed = True
                _notice_rollback(connection, error)
            raise

    return execute


def _committing(original: Method) -> Method:
    def commit(connection: Any, *args: Any) -> Any:
        return (
            _commit(original, connection, *args)
            if connection in _transactions
            else original(connection, *args)
        )

    return commit


def _plan(compiled: Any) -> Plan | None:
    try:
        return Plan(compiled)
    except Exception as error:
        state.warn("sqlalchemy", f"cannot watch the commits of this SQLAlchemy: {state.describe(error)}")
        return None


def _follow(connection: Any, context: Any, plan: Plan, execute: Callable[[], Any]) -> Any:
    transaction, problem = _transaction(connection), plan.problem
    if connection.dialect.name not in DIALECTS:
        problem = f"{connection.dialect.name} is not supported"
    if problem is None:
        try:
            execution = Execution(transaction, context, plan)
        except Exception as error:
            problem = state.describe(error)
        else:
            return execution.run(execute) if execution else execute()
    is_commit = Driver(connection).commits_at_once(bool(context.compiled.ctes))
    result = execute()
    for model in plan.models:
        transaction.ledger.gap(model.table, problem, caller())
    return transaction.commit(lambda: result, connection.dialect) if is_commit else result


def _transaction(connection: Any) -> Transaction:
    return _transactions.get(connection) or _transactions.setdefault(connection, Transaction())


def _notice_rollback(connection: Any, error: BaseException) -> None:
    if connection.invalidated or connection.closed or Driver(connection).has_rolled_back(error):
        _transactions.pop(connection, None)


def _commit(original: Method, connection: Any, *args: Any) -> Any:
    if (transaction := _transactions.get(connection)) is None:
        return original(connection, *args)
    is_postgres = connection.dialect.name == "postgresql"
    if connection.invalidated or (is_postgres and Driver(connection).is_aborted(transaction.has_failed)):
        return _rollback(original, connection, *args)
    is_prepared = len(args) == 2 and args[1]
    try:
        result = transaction.commit(partial(original, connection, *args), connection.dialect, is_prepared)
    except BaseException as error:
        _notice_rollback(connection, error)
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
    result = original(connection, name)  # It fails if the savepoint has gone with an earlier transaction.
    if (transaction := _transactions.get(connection)) is not None:
        transaction.ledger.rollback_to(name)
        transaction.has_failed = False
    return result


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
    if session_transaction.parent is None:
        for connection, *_ in set(session_transaction._connections.values()):
            if (transaction := _transactions.get(connection)) is not None:
                transaction.commit(lambda: None, connection.dialect)
    return result
