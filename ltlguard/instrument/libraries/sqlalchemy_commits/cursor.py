"""A cursor that can ask a statement for more columns than the application did, and hides them from it."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ltlguard.instrument.commits.ledger import MAX_STATEMENT_ROWS

_COMMENTS = re.compile(r"(?:\s+|/\*.*?\*/|--[^\n]*)*", re.DOTALL)


class Cursor:
    """Stands in for the driver's cursor. `handle(sql, parameters, is_many)` runs the statement that is followed."""

    def __init__(
        self, real: Any, statement: str, handle: Callable[[str, Any, bool], None], *, returns_count: bool
    ) -> None:
        """With `returns_count`, `execute` returns the row count, as MySQL's drivers do."""
        self.real, self._returns_count = real, returns_count
        self.was_used = False
        self.handle: Callable[[str, Any, bool], None] | None = handle
        self._opening = _opening(statement)
        self.count: int | None = None
        """The rows that were written, where the real cursor does not have their number."""
        self._description: Any = None
        self._rows: deque[Any] | None = None

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self.real)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.real, name)

    def execute(self, sql: Any, *args: Any, **kwargs: Any) -> Any:
        return self._execute(self.real.execute, False, sql, args, kwargs)

    def executemany(self, sql: Any, *args: Any, **kwargs: Any) -> Any:
        return self._execute(self.real.executemany, True, sql, args, kwargs)

    def _execute(self, plain: Any, is_many: bool, sql: Any, args: Sequence[Any], kwargs: Any) -> Any:
        self.count = self._rows = None
        # An event listener may use the cursor for a statement of its own.
        if self.handle is None or kwargs or not isinstance(sql, str) or _opening(sql) != self._opening:
            return plain(sql, *args, **kwargs)
        self.was_used = True
        self.handle(sql, args[0] if args else None, is_many)
        return self.rowcount if self._returns_count else self

    def run(self, sql: str, parameters: Any, extra: int = 0, keeps: bool = True) -> list[Sequence[Any]]:
        """Execute to the end. Returns the last `extra` columns, of one row more than the limit at most.

        With `keeps`, the other columns are the application's.
        """
        self.count = self._rows = None
        self.real.execute(sql, *(() if parameters is None else (parameters,)))
        if (description := self.real.description) is None:
            return []
        own = len(description) - extra
        if keeps:
            rows = self.real.fetchall()
            self._rows = deque(tuple(row)[:own] for row in rows) if extra else deque(rows)
            self._description = description[:own]
        else:
            rows = self.real.fetchmany(MAX_STATEMENT_ROWS + 1)
            while len(rows) > MAX_STATEMENT_ROWS and self.real.fetchmany(MAX_STATEMENT_ROWS):
                pass
            self._rows, self._description = deque(), None
        return [tuple(row)[own:] for row in rows[: MAX_STATEMENT_ROWS + 1]] if extra else []

    @property
    def description(self) -> Any:
        return self.real.description if self._rows is None else self._description

    @property
    def rowcount(self) -> Any:
        return self.real.rowcount if self.count is None else self.count

    def fetchone(self) -> Any:
        return self.real.fetchone() if self._rows is None else next(iter(self.fetchmany(1)), None)

    def fetchmany(self, *size: int) -> Any:
        if (rows := self._rows) is None:
            return self.real.fetchmany(*size)
        return [rows.popleft() for _ in range(min(size[0] if size else self.real.arraysize, len(rows)))]

    def fetchall(self) -> Any:
        return self.real.fetchall() if self._rows is None else self.fetchmany(len(self._rows))

    def close(self) -> None:
        self.count = self._rows = None
        self.real.close()

    def __iter__(self) -> Iterator[Any]:
        return iter(self.fetchone, None)


def _opening(sql: str) -> list[str]:
    """The first words, which name the kind of statement and its table."""
    start = match.end() if (match := _COMMENTS.match(sql)) else 0
    return sql[start : start + 500].split(None, 3)[:3]
