"""Instants that note how they are compared, so that work on one key shows which other keys it also holds for.

Code may shift an instant by a number, subtract another, and compare the results. Anything else raises TypeError. A
table whose keys are instants must be sorted before it is read: only that shows that two of them differ.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from operator import sub
from typing import Any, NoReturn

Cells = tuple[Any, ...]
"""The times and spans of one key. The first is 0, so that a constant is a cell plus an offset too."""
Guard = tuple[int, int, int]
"""`(plus, minus, limit)`: `cells[plus] - cells[minus]` is at most `limit`."""


def holds(guards: Iterable[Guard], columns: Sequence[Iterable[Any]]) -> bool:
    """For all the keys, whose cells come in columns."""
    return all(max(map(sub, columns[plus], columns[minus])) <= limit for plus, minus, limit in guards)


class Comparisons:
    """The outcomes of all comparisons between the instants of these cells."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self._limits: dict[tuple[int, int], int] = {}

    def is_at_most(self, plus: int, minus: int, limit: int) -> bool:
        if not (outcome := bool(self.cells[plus] - self.cells[minus] <= limit)):
            plus, minus, limit = minus, plus, -limit - 1
        if plus != minus:
            self._limits[plus, minus] = min(limit, self._limits.get((plus, minus), limit))
        return outcome

    def guards(self) -> tuple[Guard, ...]:
        """Other cells give the same outcomes exactly if these hold. Those that follow from two others are left out."""
        cells, limits = self.cells, self._limits.copy()
        for plus, minus in sorted(limits, key=lambda pair: limits[pair] - cells[pair[0]] + cells[pair[1]])[
            ::-1
        ]:
            limit = limits.pop((plus, minus))
            detours = (
                first + limits[via, minus]
                for (start, via), first in limits.items()
                if start == plus and (via, minus) in limits
            )
            if all(detour > limit for detour in detours):
                limits[plus, minus] = limit
        return tuple((*pair, limit) for pair, limit in limits.items())


class Instant:
    """Stands for the integer `cells[plus] - cells[minus] + offset`."""

    __slots__ = ("_comparisons", "minus", "offset", "plus")

    def __init__(self, comparisons: Comparisons, plus: int, minus: int = 0, offset: int = 0) -> None:
        self._comparisons, self.plus, self.minus, self.offset = comparisons, plus, minus, offset

    def __add__(self, other: object) -> Instant:
        if isinstance(other, int):
            return Instant(self._comparisons, self.plus, self.minus, self.offset + other)
        if not isinstance(other, Instant) or (self.plus and other.plus) or (self.minus and other.minus):
            raise TypeError("only the difference of two instants can be followed")
        return Instant(
            self._comparisons, self.plus or other.plus, self.minus or other.minus, self.offset + other.offset
        )

    __radd__ = __add__

    def __neg__(self) -> Instant:
        return Instant(self._comparisons, self.minus, self.plus, -self.offset)

    def __sub__(self, other: Instant | int) -> Instant:
        return self + -other

    def __rsub__(self, other: int) -> Instant:
        return -self + other

    def __abs__(self) -> Instant:
        return self if self >= 0 else -self

    def __le__(self, other: Instant | int) -> bool:
        difference = self - other
        return self._comparisons.is_at_most(difference.plus, difference.minus, -difference.offset)

    def __lt__(self, other: Instant | int) -> bool:
        return self + 1 <= other

    def __ge__(self, other: Instant | int) -> bool:
        return not self < other

    def __gt__(self, other: Instant | int) -> bool:
        return not self <= other

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instant | int) and self <= other and self >= other

    def __bool__(self) -> bool:
        return self != 0

    def __hash__(self) -> int:
        cells = self._comparisons.cells
        return hash(cells[self.plus] - cells[self.minus] + self.offset)

    def __repr__(self) -> NoReturn:
        raise TypeError("an instant in a text cannot be followed")
