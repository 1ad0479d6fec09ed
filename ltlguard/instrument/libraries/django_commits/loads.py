"""Remember how an object's watched columns were loaded, to tell a write from a column that is written back."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from contextvars import ContextVar
from copy import deepcopy
from typing import Any

from ltlguard.instrument.journal import UNSET
from ltlguard.instrument.libraries.django_commits.tables import plans

Method = Callable[..., Any]

_LOADED = "ltlguard_loaded"
"""On an object's `_state`, so that it survives `copy` and a cache. Copies share it, so it is only ever replaced."""
_saved: ContextVar[Any] = ContextVar("ltlguard.saved", default=None)
"""The object that is being saved or, for many, a dict of them by primary key."""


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
            values[name] = deepcopy(value) if kind is dict or kind is list else value
    return values


def saving(original: Method) -> Method:
    def _do_update(obj: Any, /, *args: Any, **kwargs: Any) -> Any:
        if plans[type(obj)] is None:
            return original(obj, *args, **kwargs)
        token = _saved.set(obj)
        try:
            return original(obj, *args, **kwargs)
        finally:
            _saved.reset(token)

    return _do_update


def saving_many(original: Method) -> Method:
    def bulk_update(queryset: Any, /, objs: Any, *args: Any, **kwargs: Any) -> Any:
        if queryset.model is None or plans[queryset.model] is None:
            return original(queryset, objs, *args, **kwargs)
        token = _saved.set(_by_pk(objs := tuple(objs)))
        try:
            return original(queryset, objs, *args, **kwargs)
        finally:
            _saved.reset(token)

    return bulk_update


def _by_pk(objs: Iterable[Any]) -> dict[object, Any] | None:
    try:
        return {obj.pk: obj for obj in objs}
    except (AttributeError, TypeError):  # It is for Django to refuse these.
        return None


def being_saved(model: Any, alias: str, pk: tuple[object, ...]) -> Any:
    """The object from this row whose values the running statement writes, or None."""
    key, obj = pk[0] if len(pk) == 1 else pk, _saved.get()
    obj = obj.get(key) if type(obj) is dict else obj
    return obj if isinstance(obj, model) and obj.pk == key and obj._state.db == alias else None


def written_back(obj: Any, written: Collection[str], values: Mapping[str, object]) -> set[str]:
    """The columns that get the value with which they were loaded. The others never count as such again."""
    loaded = getattr(obj._state, _LOADED, {})
    same = {name for name in written if name in values and name in loaded and loaded[name] == values[name]}
    if any(name in loaded and name not in same for name in written):
        obj._state.ltlguard_loaded = {
            name: loaded[name] for name in loaded if name in same or name not in written
        }
    return same
