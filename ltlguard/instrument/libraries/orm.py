"""Which ORM, if any, a class or an object belongs to."""

from __future__ import annotations

from typing import Any

from ltlguard.instrument.libraries import django, sqlalchemy
from ltlguard.instrument.libraries.rows import RowReader


def is_model(cls: type) -> bool:
    """Whether a class is mapped to a table, or is about to be."""
    return django.is_model(cls) or sqlalchemy.is_model(cls)


def reader_type(cls: type) -> type[RowReader]:
    """The reader for a model."""
    return django.DjangoReader if django.is_model(cls) else sqlalchemy.SqlAlchemyReader


def passive(value: Any) -> Any:
    """The value, with any model in it behind a view."""
    first = value[0] if isinstance(value, list) and value else value
    return reader_type(type(first)).passive(value)
