"""Reduced, ordered binary decision diagrams: Boolean functions as integers, equal when equivalent.

Lower variables are nearer the root. No operation recurses.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from ltlguard.logic.errors import FormulaError
from ltlguard.logic.fold import fold

FALSE = 0
TRUE = 1
NO_VARIABLE = sys.maxsize
"""What the two constants test: it sorts after every variable."""
MAX_STEPS = 500_000
"""The work that one `Bdd.budget` allows. It bounds memory as well, since a step makes at most one node."""


class Bdd:
    """A table of nodes. A node means something only to the table that made it."""

    def __init__(self) -> None:
        self.nodes = [(NO_VARIABLE, FALSE, FALSE), (NO_VARIABLE, TRUE, TRUE)]
        """For each node: the variable it tests, and where it leads when that is false and true."""
        self._unique: dict[tuple[int, int, int], int] = {}
        self._conjunctions: dict[int, int] = {}
        self._disjunctions: dict[int, int] = {}
        self._negations = {FALSE: TRUE, TRUE: FALSE}
        self._supports = {FALSE: 0, TRUE: 0}
        self._steps_left = sys.maxsize

    @contextmanager
    def budget(self) -> Iterator[None]:
        """Raise FormulaError from any operation once the block has taken MAX_STEPS."""
        self._steps_left = MAX_STEPS
        try:
            yield
        finally:
            self._steps_left = sys.maxsize
            self._conjunctions.clear()
            self._disjunctions.clear()

    def spend(self, steps: int) -> None:
        """Count work against the budget."""
        self._steps_left -= steps
        if self._steps_left < 0:
            raise FormulaError(
                f"the property is too complex: compiling it passes the limit of {MAX_STEPS:,} steps. "
                "Split it into several properties."
            )

    def node(self, variable: int, low: int, high: int) -> int:
        """`high` if the variable is true, otherwise `low`. Both may test only later variables."""
        if low == high:
            return low
        content = (variable, low, high)
        node = self._unique.get(content)
        if node is None:
            node = self._unique[content] = len(self.nodes)
            self.nodes.append(content)
        return node

    def var(self, variable: int) -> int:
        return self.node(variable, FALSE, TRUE)

    def not_(self, f: int) -> int:
        if f in self._negations:
            return self._negations[f]
        return self.rebuild(f, self.node, self._negations)

    def and_(self, f: int, g: int) -> int:
        return self._apply(f, g, FALSE, self._conjunctions)

    def or_(self, f: int, g: int) -> int:
        return self._apply(f, g, TRUE, self._disjunctions)

    def all_(self, functions: Iterable[int]) -> int:
        result = TRUE
        for f in self._last_first(functions):
            result = self.and_(f, result)
        return result

    def any_(self, functions: Iterable[int]) -> int:
        result = FALSE
        for f in self._last_first(functions):
            result = self.or_(f, result)
        return result

    def implies(self, f: int, g: int) -> bool:
        """Whether `g` holds wherever `f` does."""
        return f == g or self.and_(f, self.not_(g)) == FALSE

    def holds(self, f: int, bits: int) -> bool:
        """The value of `f` when variable i is bit i of `bits`."""
        nodes = self.nodes
        while f > TRUE:
            variable, low, high = nodes[f]
            f = high if bits >> variable & 1 else low
        return f == TRUE

    def support(self, f: int) -> int:
        """The mask of the variables that `f` depends on."""
        if f in self._supports:
            return self._supports[f]
        return self.rebuild(f, lambda variable, low, high: 1 << variable | low | high, self._supports)

    def pick(self, f: int, near: int = 0) -> int:
        """Bits for which `f`, not FALSE, holds. Each in turn is as in `near` if it can be."""
        while f > TRUE:
            variable, low, high = self.nodes[f]
            if (high if near >> variable & 1 else low) == FALSE:
                near ^= 1 << variable
            f = high if near >> variable & 1 else low
        return near

    def restrict(self, f: int, variable: int, value: bool) -> int:
        """`f` with one variable fixed."""

        def children(node: int) -> tuple[int, ...]:
            return self.nodes[node][1:] if self.nodes[node][0] < variable else ()

        def combine(node: int, below: list[int]) -> int:
            self.spend(2)
            tested, low, high = self.nodes[node]
            if below:
                return self.node(tested, *below)
            return node if tested != variable else high if value else low

        return fold(f, children, combine)

    def rebuild(self, f: int, combine: Callable[[int, int, int], int], results: dict[int, int]) -> int:
        """Fold `f` with `combine(variable, low, high)`. `results` starts with the values of the constants."""
        nodes, known = self.nodes, len(results)
        stack = [] if f in results else [f]
        while stack:
            variable, low, high = nodes[stack[-1]]
            if low not in results:
                stack.append(low)
            elif high not in results:
                stack.append(high)
            else:
                results[stack.pop()] = combine(variable, results[low], results[high])
        self.spend(len(results) - known)
        return results[f]

    def _last_first(self, functions: Iterable[int]) -> list[int]:
        """Joining in this order adds nodes on top of the result, rather than copying it each time."""
        return sorted(functions, key=self.nodes.__getitem__, reverse=True)

    def _apply(self, f: int, g: int, absorbing: int, cache: dict[int, int]) -> int:
        nodes, steps_left = self.nodes, self._steps_left - 1
        tasks = [(f, g)]  # Two operands; or, once their halves are done, (~variable, cache key).
        results: list[int] = []
        while tasks and steps_left >= 0:
            f, g = tasks.pop()
            if f < 0:
                high = results.pop()
                results[-1] = cache[g] = self.node(~f, results[-1], high)
                continue
            if f > g:
                f, g = g, f
            if f <= TRUE or f == g:
                results.append(f if f == absorbing else g)
            elif (key := f << 32 | g) in cache:
                results.append(cache[key])
            else:
                steps_left -= 1
                f_variable, f_low, f_high = nodes[f]
                g_variable, g_low, g_high = nodes[g]
                if f_variable == g_variable:
                    tasks += (~f_variable, key), (f_high, g_high), (f_low, g_low)
                elif f_variable < g_variable:
                    tasks += (~f_variable, key), (f_high, g), (f_low, g)
                else:
                    tasks += (~g_variable, key), (f, g_high), (f, g_low)
        self.spend(self._steps_left - steps_left)
        return results[0]
