"""The propositions that follow one model's rows: which columns they read, and their truths for a row."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from typing import Any

from ltlguard.changes import Content
from ltlguard.instrument import advice, state
from ltlguard.instrument.arguments import always
from ltlguard.instrument.commits.row import Columns, MissingColumnError, OutOfReachError, Row, columns_read
from ltlguard.instrument.declarations import Declaration
from ltlguard.instrument.journal import UNSET
from ltlguard.instrument.keys import key_text
from ltlguard.instrument.patches import lookup


class Source:
    """A declaration, resolved against a model's columns."""

    def __init__(self, declaration: Declaration, cls: type, columns: Columns) -> None:
        self.name, self.on = declaration.name, declaration.on
        self.is_keyed = declaration.key is not None
        self.declaration = declaration
        self._cls = cls
        self._columns = columns
        self.inputs: set[str] = set()
        """The columns that its truth and its key are made of."""
        for code in (declaration.attr or declaration.when, declaration.key):
            if code is not None and code is not always:
                self.inputs |= columns_read(code, cls, columns)

    def read(self, values: Mapping[str, object]) -> tuple[str | None, Content] | None:
        """The key and the truth for a row, or None if it has no key."""
        declaration, key = self.declaration, None
        row: Any = Row(self._cls, self._columns, values)
        if (given := declaration.key) is not None:
            try:
                if (raw := getattr(row, given) if isinstance(given, str) else given(row)) is None:
                    return None
                key = key_text(raw)
            except Exception as error:
                self._failed("key", error)
                return None
        try:
            value = row if declaration.attr is None else getattr(row, declaration.attr)
            if declaration.is_method and callable(value):
                value = value()
            value = value if declaration.when is None else declaration.when(value)
            return key, state.content(self.name, value) if self.on == "commit" else bool(value)
        except Exception as error:
            self._failed("predicate", error)
            return key, None

    def _failed(self, part: str, error: Exception) -> None:
        if isinstance(error, MissingColumnError):
            self.inputs.add(error.args[1])
        if part == "key" and isinstance(error, OutOfReachError):  # The row has a key, whose write is missed.
            advice.doubt(self._cls, self.name)
        state.failed(self.name, part, error)


class Table:
    """`columns` maps each attribute that gives a column's value to the one name under which rows hold it."""

    def __init__(self, cls: type, declarations: Iterable[Declaration], columns: Columns) -> None:
        self.cls = cls
        self.sources = [
            Source(each, cls, columns) for each in declarations if _is_readable(each, cls, columns)
        ]
        self.follows_deletes = any(source.on == "delete" for source in self.sources)

    def inputs(self, *events: str, written: Collection[str] | None = None) -> set[str]:
        """The columns that the propositions with one of these `on` read; with `written`, those that it affects."""
        inputs: set[str] = set()
        for source in self.sources:
            if source.on in events and (written is None or not source.inputs.isdisjoint(written)):
                inputs |= source.inputs
        return inputs


def _is_readable(declaration: Declaration, cls: type, columns: Columns) -> bool:
    for attr in (declaration.attr, declaration.key):
        if not isinstance(attr, str) or attr in columns:
            continue
        found = lookup(cls, attr)
        is_relation = type(found).__module__.startswith(("django.db.", "sqlalchemy.orm."))
        if found is UNSET or is_relation:
            close = [f"{attr}_id"] if f"{attr}_id" in columns else get_close_matches(attr, list(columns), n=1)
            state.warn(
                (declaration.name, "column", attr),
                f"cannot watch proposition {declaration.name!r}: {cls.__name__} has no column {attr!r}"
                + (f"; did you mean {close[0]!r}?" if close else ""),
            )
            advice.doubt(cls, declaration.name)
            return False
    return True
