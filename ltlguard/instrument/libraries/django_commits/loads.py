"""Remember how an object's watched columns were loaded, to tell a write from a column that is written back."""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from contextvars import ContextVar
from copy import deepcopy
from typing import Any

from ltlguard.instrument.journal import UNSET
from ltlguard.instrument.libraries.django_commits.tables import plans

Method = Callable[..., Any]

_LOADED = "ltlguard_loaded"
"""On an object's `_state`, so that it survives `copy` and a cache. Copies share it, so it is only ever replaced."""
_bulk: ContextVar[dict[object, Any] | None] = ContextVar("ltlguard.bulk", default=None)
"""By primary key: the objects of the `bulk_update` that is running."""
MAX_SAVE_DEPTH = 20


def loading(original: Method) -> Method:
    def from_db(cls: type, /, *args: Any, **kwargs: Any) -> Any:
        obj = original(cls, *args, **kwargs)
        if (plan := plans[cls]) is not None:
            obj._state.ltlguard_loaded = _held(obj, plan.watched)
        return obj

    return from_db


def refreshing(original: Method) -> Method:
    def refresh_from_db(obj: Any, /, *args: Any, **kwargs: Any) -> Any:
        result = original(obj, *args, **kwargs)
        if (plan := plans[type(obj)]) is not None:
            names, fields = plan.watched, args[1] if len(args) > 1 else kwargs.get("fields")
            if fields is not None:
                names &= {name for field in fields for name in (field, f"{field}_id")}
            obj._state.ltlguard_loaded = getattr(obj._state, _LOADED, {}) | _held(obj, names)
        return result

    return refresh_from_db


def _held(obj: Any, names: Iterable[str]) -> dict[str, object]:
    held, values = obj.__dict__, {}
    for name in names:
        if (value := held.get(name, UNSET)) is not UNSET and (kind := type(value)) is not memoryview:
            if kind is dict or kind is list:
                with suppress(Exception):  # It may be nested too deeply. Saving it then counts as a write.
                    values[name] = deepcopy(value)
            else:
                values[name] = value
    return values


def saving_many(original: Method) -> Method:
    def bulk_update(queryset: Any, /, objs: Any, *args: Any, **kwargs: Any) -> Any:
        if queryset.model is None or plans[queryset.model] is None:
            return original(queryset, objs, *args, **kwargs)
        token = _bulk.set(_by_pk(objs := tuple(objs)))
        try:
            return original(queryset, objs, *args, **kwargs)
        finally:
            _bulk.reset(token)

    return bulk_update


def _by_pk(objs: Iterable[Any]) -> dict[object, Any] | None:
    try:
        return {obj.pk: obj for obj in objs}
    except (AttributeError, TypeError):  # It is for Django to refuse these.
        return None


def being_saved(model: Any, alias: str) -> Callable[[tuple[object, ...]], Any]:
    """By primary key: the object from that row whose values the running statement writes, or None."""
    objs = _bulk.get() or {}
    # A hook on `save` would also slow the saves that touch nothing watched.
    frame = sys._getframe()
    for _ in range(MAX_SAVE_DEPTH):
        frame = frame.f_back or frame
        if frame.f_code.co_name == "_do_update":
            objs = _by_pk([frame.f_locals.get("self")]) or {}
            break

    def find(pk: tuple[object, ...]) -> Any:
        obj = objs.get(pk[0] if len(pk) == 1 else pk)
        return obj if isinstance(obj, model) and obj._state.db == alias else None

    return find


def written_back(obj: Any, written: Collection[str], values: Mapping[str, object]) -> set[str]:
    """The columns that get the value with which they were loaded. The others never count as such again."""
    loaded = getattr(obj._state, _LOADED, {})
    same = {name for name in written if name in values and name in loaded and loaded[name] == values[name]}
    if any(name in loaded and name not in same for name in written):
        obj._state.ltlguard_loaded = {
            name: loaded[name] for name in loaded if name in same or name not in written
        }
    return same
