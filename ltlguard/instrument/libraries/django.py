"""Django models under `on="write"`."""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection, Mapping
from contextvars import ContextVar
from functools import cached_property, lru_cache, wraps
from typing import Any

from ltlguard.instrument.census import building
from ltlguard.instrument.frames import unblamed
from ltlguard.instrument.libraries.models import SAVED, ModelReader, memory_of, written_past
from ltlguard.instrument.libraries.rows import Orm, comes_from, is_sql, not_loaded
from ltlguard.instrument.methods import Method, wrap
from ltlguard.instrument.patches import Patches

_loading: ContextVar[type | None] = ContextVar("ltlguard.loading", default=None)
"""The model whose `from_db` is running."""


def is_model(cls: type) -> bool:
    return any(base.__module__ == "django.db.models.base" for base in cls.__mro__)


class Django(Orm):
    @staticmethod
    def is_row(value: object) -> bool:
        return is_model(type(value))

    @staticmethod
    def is_field(found: object) -> bool:
        return comes_from(found, "django.db.", "django.contrib.contenttypes.", "django_fsm")

    @staticmethod
    def loaded(obj: Any, name: str, field: Any) -> Any:
        held = obj.__dict__
        if name in held:
            if not is_sql(held[name]) and name not in memory_of(obj).stale:
                return getattr(obj, name)
        elif hasattr(field, "is_cached"):
            if field.is_cached(obj):
                return getattr(obj, name)
            if (key := getattr(field, "field", None)) is not None and key.attname in held:
                return None if held[key.attname] is None else _stand_in(key, held[key.attname])
        raise not_loaded(obj, name)

    @staticmethod
    def alias(found: Any) -> Callable[[Any], Any] | None:
        if type(found).__name__ == "CompositeAttribute":  # A primary key of several columns.
            return lambda view: tuple(getattr(view, attname) for attname in found.attnames)
        return None

    @staticmethod
    def inputs(obj: Any, name: str) -> Collection[str]:
        return _inputs(type(obj)._meta, name)


@lru_cache(maxsize=4096)
def _inputs(meta: Any, name: str) -> list[str]:
    for field in (*meta.fields, *meta.private_fields):
        if field.name != name:
            continue
        if hasattr(field, "fk_field"):  # A generic foreign key.
            return [field.fk_field, f"{field.ct_field}_id"]
        if getattr(field, "generated", False):
            used = sys.modules["django.db.models"].Q(field.expression).referenced_base_fields
            return [each.attname for each in meta.fields if each.name in used or each.attname in used]
        return [getattr(field, "attname", name)]
    return []


def _stand_in(foreign_key: Any, value: object) -> Any:
    """A related object that is not loaded: it exists, and only the field that points to it is known."""
    related: Any = object.__new__(foreign_key.related_model)
    related.__dict__["_state"] = sys.modules["django.db.models.base"].ModelState()
    related.__dict__[foreign_key.target_field.attname] = value
    return related


class DjangoReader(ModelReader):
    orm = Django

    def is_stored(self, found: Any) -> bool:
        """A relation, a generated field and a composite key each change through other names too."""
        if self.orm.is_field(found):
            field = getattr(found, "field", None)
            if (
                hasattr(found, "is_cached")
                or hasattr(found, "attnames")
                or getattr(field, "generated", False)
            ):
                return False
        return super().is_stored(found)

    def anchor(self, obj: Any) -> object:
        return obj.__dict__.get("_state")

    def is_new(self, obj: Any) -> bool:
        return bool(getattr(self.anchor(obj), "adding", True)) and _loading.get() is not type(obj)

    def computed(self, obj: Any) -> Mapping[str, Collection[str]]:
        return self._generated

    @cached_property
    def _generated(self) -> dict[str, list[str]]:
        meta = self.cls._meta  # type: ignore[attr-defined]
        return {f.name: _inputs(meta, f.name) for f in meta.fields if getattr(f, "generated", False)}

    @unblamed
    def adapt(self) -> None:
        super().adapt()
        wrap(self, "refresh_from_db", _refreshing)
        wrap(self, "save_base", _saving)
        owner: Any = self.cls
        own = vars(owner).get("from_db")

        def from_db(cls: Any, /, *args: Any, **kwargs: Any) -> Any:
            token = _loading.set(cls)
            try:
                return (super(owner, cls).from_db if own is None else own.__get__(None, cls))(*args, **kwargs)  # type: ignore[misc]
            finally:
                _loading.reset(token)

        self.patches.set("from_db", classmethod(wraps(owner.from_db.__func__)(from_db)))


@unblamed
def _saving(original: Method) -> Method:
    def save_base(obj: Any, /, *args: Any, **kwargs: Any) -> Any:
        if (reader := getattr(type(obj), "__ltlguard__", None)) is not None:
            reader.read(obj, (SAVED,))
        return original(obj, *args, **kwargs)

    return save_base


@unblamed
def _refreshing(original: Method) -> Method:
    """Django also loads a deferred field so. The object's other values are no newer for that."""

    def refresh(obj: Any, /, *args: Any, **kwargs: Any) -> Any:
        reader = getattr(type(obj), "__ltlguard__", None)
        if not isinstance(reader, ModelReader) or id(obj) in building:
            return original(obj, *args, **kwargs)
        try:
            building.add(id(obj))
            result = original(obj, *args, **kwargs)
        finally:
            building.discard(id(obj))
        fields = args[1] if len(args) > 1 else kwargs.get("fields")
        if isinstance(fields, Collection):
            reader.read_loaded(obj, [attr for field in fields for attr in (field, f"{field}_id")])
        else:
            reader.read_loaded(obj)
        return result

    return refresh


@unblamed
def hook_fsm(fsm: Any, patches: list[Patches]) -> None:
    """Follow django-fsm's transitions, which write to `__dict__`."""
    patches.append(patched := Patches(fsm.FSMFieldMixin))
    original = fsm.FSMFieldMixin.set_state

    @wraps(original)
    def set_state(field: Any, instance: Any, *args: Any, **kwargs: Any) -> Any:
        result = original(field, instance, *args, **kwargs)
        written_past(instance, field.attname)
        return result

    patched.set("set_state", set_state)
