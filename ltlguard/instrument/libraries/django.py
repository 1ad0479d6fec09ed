"""Django models under `on="write"`: follow the objects in memory."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from ltlguard.instrument.journal import UNSET
from ltlguard.instrument.libraries.rows import RowReader, comes_from, is_sql, not_loaded
from ltlguard.instrument.methods import Method, constructing, wrap
from ltlguard.instrument.reader import building


def is_model(cls: type) -> bool:
    return any(base.__module__ == "django.db.models.base" for base in cls.__mro__)


class DjangoReader(RowReader):
    @staticmethod
    def is_row(value: object) -> bool:
        return is_model(type(value))

    @staticmethod
    def is_field(found: object) -> bool:
        return comes_from(found, "django.db.", "django.contrib.contenttypes.")

    @staticmethod
    def loaded(obj: Any, name: str, field: Any) -> Any:
        held = obj.__dict__
        if name in held:
            if not is_sql(value := getattr(obj, name)):
                return value
        elif hasattr(field, "is_cached"):
            if field.is_cached(obj):
                return getattr(obj, name)
            if held.get(getattr(getattr(field, "field", None), "attname", ""), UNSET) is None:
                return None
        raise not_loaded(obj, name)

    def adapt(self) -> None:
        wrap(self, "refresh_from_db", _refreshing)


def _refreshing(original: Method) -> Method:
    """Django also loads a deferred field so. The object's other values are no newer for that, and are not read."""
    refresh_all = constructing(original)

    def refresh(obj: Any, /, *args: Any, **kwargs: Any) -> Any:
        fields = args[1] if len(args) > 1 else kwargs.get("fields")
        reader = getattr(type(obj), "__ltlguard__", None)
        if reader is None or not isinstance(fields, Collection) or id(obj) in building:
            return refresh_all(obj, *args, **kwargs)
        try:
            building.add(id(obj))
            result = original(obj, *args, **kwargs)
        finally:
            building.discard(id(obj))
        attrs = [attr for field in fields for attr in (field, f"{field}_id")]
        if any(source.key in attrs or not source.mentions.isdisjoint(attrs) for source in reader.sources):
            reader.read(obj, attrs)
        return result

    return refresh
