"""Which ORM, if any, a class or an object belongs to."""

from __future__ import annotations

from typing import Any

from ltlguard.instrument.libraries import django, sqlalchemy
from ltlguard.instrument.libraries.models import ModelReader
from ltlguard.instrument.libraries.sqlalchemy_writes import SqlAlchemyReader


def is_model(cls: type) -> bool:
    """Whether a class is mapped to a table, or is about to be."""
    return django.is_model(cls) or sqlalchemy.is_model(cls)


def reader_type(cls: type) -> type[ModelReader] | None:
    """The reader for a model's objects; None if they are ordinary objects."""
    if django.is_model(cls):
        return django.DjangoReader
    is_schema = any(base.__module__ == "sqlmodel.main" for base in cls.__mro__) and not sqlalchemy.mapper_of(
        cls
    )
    return SqlAlchemyReader if sqlalchemy.is_model(cls) and not is_schema else None


def passive(value: Any) -> Any:
    """The value, with any model in it behind a view."""
    return django.Django.passive(value) if _is_django(value) else sqlalchemy.SqlAlchemy.passive(value)


def _is_django(value: Any) -> bool:
    return django.Django.is_row(value[0] if isinstance(value, list) and value else value)
