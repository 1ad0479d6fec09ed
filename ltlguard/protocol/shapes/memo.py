"""Does a piece of work once for each shape, and repeats it for the other keys.

The rules:

1. The first time, the ordinary code runs on a copy of the run that has stand-ins for its times and spans.
2. That gives a *recipe*: the run's new shape, which cells it keeps, and how to make the result.
3. The recipe's *guards* say how the times compared. It serves only keys whose times compare in the same way.
4. Where the code does more with a time than a stand-in can follow, the run is spelt out and takes the ordinary way.

So the work may change nothing but its run, and may read only its arguments and what the caller has `assume`d.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

from ltlguard.protocol.shapes.instants import Cells, Comparisons, Guard, Instant
from ltlguard.protocol.shapes.local_run import LocalRun
from ltlguard.protocol.shapes.results import Maker, maker
from ltlguard.protocol.shapes.shape import Pick, Shape, shape_of, stand_in

MAX_RECIPES = 1000
MAX_VARIANTS = 24
"""Recipes for one piece of work on one shape."""
MISSES_PER_RECIPE = 200
"""A full memo starts over after this many misses for each recipe, as its keys may have changed their ways."""

Work = Callable[..., Any]
Recipe = tuple[tuple[Guard, ...], tuple[Shape, Pick, Maker] | None]


class ShapeMemo:
    def __init__(self) -> None:
        self._recipes: dict[Hashable, list[Recipe]] = {}
        self._count = self._misses = 0
        self._assumed: Hashable = None

    def assume(self, conditions: Hashable) -> None:
        """Say what all work depends on."""
        if conditions != self._assumed:
            self._assumed = conditions
            self._clear()

    def apply(self, work: Work, run: LocalRun, fixed: tuple[Any, ...], inputs: Cells = ()) -> Any:
        """`work(run, *fixed, *inputs)`. Only the inputs may differ from key to key: times, spans and the key."""
        if shape := run.shape:
            cells, subject = run.cells + inputs, (shape.key, work, fixed)
            for guards, effect in self._recipes.get(subject, ()):  # noqa: B007
                for plus, minus, limit in guards:
                    if cells[plus] - cells[minus] > limit:
                        break
                else:
                    break
            else:
                effect = self._learn(subject, shape, cells)
            if effect:
                run.shape, pick, make = effect
                run.cells = pick(cells)
                return make(cells)
        return work(run, *fixed, *inputs)

    def _learn(
        self, subject: tuple[str, Work, tuple[Any, ...]], shape: Shape, cells: Cells
    ) -> tuple[Shape, Pick, Maker] | None:
        if self._count >= MAX_RECIPES or len(self._recipes.get(subject, ())) >= MAX_VARIANTS:
            self._misses += 1
            if self._misses > MISSES_PER_RECIPE * MAX_RECIPES:
                self._clear()
            return None
        _, work, fixed = subject
        comparisons, own = Comparisons(cells), 1 + shape.times + shape.spans
        stand_ins = tuple(_stand_in(comparisons, number, cell) for number, cell in enumerate(cells))
        copy = LocalRun(*shape.fill(stand_ins[:own]), 0)
        try:
            make = maker(work(copy, *fixed, *stand_ins[own:]), cells)
            effect = (*shape_of(copy, copy.history, cells), make)
        except (TypeError, AttributeError):
            effect = None
        self._recipes.setdefault(subject, []).append((comparisons.guards(), effect))
        self._count += 1
        return effect

    def _clear(self) -> None:
        self._recipes.clear()
        self._count = self._misses = 0


def _stand_in(comparisons: Comparisons, number: int, cell: object) -> object:
    if isinstance(cell, int):
        return Instant(comparisons, number)
    return stand_in(number) if isinstance(cell, bytes) else str(number)
