"""Follow what Django commits. Every write of its ORM passes one of three SQL compilers, so the hooks sit there."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

from django.db.backends.base.base import BaseDatabaseWrapper
from django.db.models import Model, QuerySet
from django.db.models.signals import class_prepared
from django.db.models.sql.compiler import SQLDeleteCompiler, SQLInsertCompiler, SQLUpdateCompiler
from django.db.transaction import Atomic

from ltlguard.instrument.commits import places
from ltlguard.instrument.libraries.django_commits import loads, tables, transactions
from ltlguard.instrument.libraries.django_commits.deletes import deleting
from ltlguard.instrument.libraries.django_commits.inserts import inserting
from ltlguard.instrument.libraries.django_commits.updates import updating
from ltlguard.instrument.patches import Patches, lookup

_HOOKS: list[tuple[type, str, Callable[[Any], Any]]] = [
    (SQLInsertCompiler, "execute_sql", inserting),
    (SQLUpdateCompiler, "execute_sql", updating),
    (SQLDeleteCompiler, "execute_sql", deleting),
    (BaseDatabaseWrapper, "commit", transactions.committing),
    (BaseDatabaseWrapper, "rollback", transactions.discarding),
    (BaseDatabaseWrapper, "connect", transactions.connecting),
    (BaseDatabaseWrapper, "set_autocommit", transactions.switching),
    (BaseDatabaseWrapper, "_savepoint", transactions.marking),
    (BaseDatabaseWrapper, "_savepoint_commit", transactions.releasing),
    (BaseDatabaseWrapper, "_savepoint_rollback", transactions.returning),
    (Atomic, "__exit__", transactions.leaving),
    (Model, "from_db", loads.loading),
    (Model, "refresh_from_db", loads.refreshing),
    (QuerySet, "bulk_update", loads.saving_many),
]
if hasattr(SQLUpdateCompiler, "execute_returning_sql"):  # Since Django 6.0.
    _HOOKS.append((SQLUpdateCompiler, "execute_returning_sql", updating))
_ASYNC = {
    Model: ("asave", "adelete"),
    QuerySet: (
        "acreate",
        "aget_or_create",
        "aupdate_or_create",
        "aupdate",
        "adelete",
        "abulk_create",
        "abulk_update",
    ),
}
_HOOKS += [(owner, name, places.awaited) for owner, names in _ASYNC.items() for name in names]
_NEEDED = [(SQLInsertCompiler, "pre_save_val"), (Model, "_do_update")]

_patches: list[Patches] = []


def follow() -> None:
    """Put the hooks in place. Raises if this version of Django lacks something that they rely on."""
    tables.forget()
    if _patches:
        return
    for owner, name in [*(hook[:2] for hook in _HOOKS), *_NEEDED]:
        if not hasattr(owner, name):
            raise AttributeError(f"this version of Django has no {owner.__name__}.{name}")
    if not hasattr(Atomic(None, True, False), "_from_testcase"):
        raise AttributeError("this version of Django has no Atomic._from_testcase")
    for owner, name, around in _HOOKS:
        found = lookup(owner, name)
        function = found.__func__ if isinstance(found, classmethod) else found
        wrapper = wraps(function)(around(function))
        _patches.append(patches := Patches(owner))
        patches.set(name, classmethod(wrapper) if isinstance(found, classmethod) else wrapper)
    class_prepared.connect(tables.forget)


def unfollow() -> None:
    class_prepared.disconnect(tables.forget)
    while _patches:
        _patches.pop().undo()
    tables.forget()
    transactions.forget()
