"""The Büchi automata of a formula and of its negation, built on demand, and their emptiness check.

Every subformula is kept as its *expansion*: a function of the present letter and of *obligations*, the
formulas that must hold from the next letter on. `a U b` expands to `b | a & next(a U b)`. Negation is pushed
down to the propositions, so expansions are monotone in the obligations.

A state of the Büchi automaton is a set of obligations. Putting off an eventuality also sets its *promise*
variable, and a run is accepting when no promise is made at every step from some point on.

The BDD variables are the propositions, then one left free for the caller, then each obligation followed by
its promise.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ltlguard.logic.bdd import FALSE, TRUE, Bdd
from ltlguard.logic.comparisons import Variable
from ltlguard.logic.fold import fold
from ltlguard.logic.formula import Formula
from ltlguard.logic.masks import members

_DUALS = {"U": "R", "R": "U", "W": "M", "M": "W"}


class Tableau:
    """Expansions and obligations of formulas over one list of variables."""

    def __init__(self, bdd: Bdd, variables: Sequence[Variable]) -> None:
        self._bdd = bdd
        self._variables = {variable: index for index, variable in enumerate(variables)}
        self._first_obligation = len(variables) + 1
        self._promises = 0
        self._expansions: dict[int, int] = {}  # By obligation.
        self._deferred = {FALSE: FALSE, TRUE: TRUE}  # By expansion: the same formula, one letter later.
        self._temporal: dict[tuple[str, int, int], int] = {}
        self._progressed = {FALSE: FALSE, TRUE: TRUE}
        self._unpromised = {FALSE: FALSE, TRUE: TRUE}
        self._unlettered = {FALSE: FALSE, TRUE: TRUE}
        self._least_sets: dict[int, list[int]] = {FALSE: [], TRUE: [0]}
        self._nonempty = {0: True}  # By state.

    def expand(self, formula: Formula) -> tuple[int, int]:
        """The expansions of a formula and of its negation. A Boolean formula expands to its guard."""
        return formula.fold(self._expand)

    def defer(self, expansion: int) -> int:
        """The function of obligations that says: this holds from the next letter on."""
        if expansion not in self._deferred:
            obligation = self._new_obligation()
            self._expansions[obligation] = expansion
            self._deferred[expansion] = self._bdd.var(obligation)
        return self._deferred[expansion]

    def progress(self, owed: int) -> int:
        """From what is owed now to what is owed after one letter, as a function of that letter."""
        bdd = self._bdd

        def keep(variable: int, low: int, high: int) -> int:
            return high if self._promises >> variable & 1 else bdd.node(variable, low, high)

        def substitute(obligation: int, low: int, high: int) -> int:
            expansion = bdd.rebuild(self._expansions[obligation], keep, self._unpromised)
            return bdd.or_(low, bdd.and_(expansion, high))

        return bdd.rebuild(owed, substitute, self._progressed)

    def satisfiable(self, owed: int) -> bool:
        """Whether some infinite word meets a function of obligations."""
        return any(self._is_nonempty(state) for state in self._least(owed))

    def _expand(self, formula: Formula, operands: list[tuple[int, int]]) -> tuple[int, int]:
        bdd, operator = self._bdd, formula.operator
        if operator == "name":
            variable = bdd.var(self._variables[formula.variable])
            return variable, bdd.not_(variable)
        if not operands:
            return (TRUE, FALSE) if operator == "true" else (FALSE, TRUE)
        (a, not_a), (b, not_b) = operands[0], operands[-1]
        match operator:
            case "!":
                return not_a, a
            case "&":
                return bdd.all_(f for f, _ in operands), bdd.any_(f for _, f in operands)
            case "|":
                return bdd.any_(f for f, _ in operands), bdd.all_(f for _, f in operands)
            case "->":
                return bdd.or_(not_a, b), bdd.and_(a, not_b)
            case "xor" | "<->":
                for a, not_a in reversed(operands[:-1]):
                    differ = bdd.or_(bdd.and_(a, not_b), bdd.and_(not_a, b))
                    b, not_b = differ, bdd.or_(bdd.and_(a, b), bdd.and_(not_a, not_b))
                return (b, not_b) if operator == "xor" else (not_b, b)
            case "X":
                return self.defer(a), self.defer(not_a)
            case "F":
                return self._binary("U", TRUE, a), self._binary("R", FALSE, not_a)
            case "G":
                return self._binary("R", FALSE, a), self._binary("U", TRUE, not_a)
            case _:
                return self._binary(operator, a, b), self._binary(_DUALS[operator], not_a, not_b)

    def _binary(self, operator: str, a: int, b: int) -> int:
        if (operator, a, b) in self._temporal:
            return self._temporal[operator, a, b]
        bdd = self._bdd
        outer, inner = (bdd.or_, bdd.and_) if operator in "UW" else (bdd.and_, bdd.or_)
        obligation = self._new_obligation()
        deferred = bdd.var(obligation)
        if b in self._deferred:
            # `b` implies `a U b`, and `a R b` implies `b`. Saying so makes equivalent states equal.
            deferred = outer(deferred, self._deferred[b])
        later = bdd.and_(deferred, bdd.var(obligation + 1)) if operator in "UM" else deferred
        expansion = outer(b, inner(a, later))
        self._expansions[obligation] = self._temporal[operator, a, b] = expansion
        self._deferred.setdefault(expansion, deferred)
        return expansion

    def _new_obligation(self) -> int:
        obligation = self._first_obligation + 2 * len(self._expansions)
        self._bdd.spend(len(self._expansions) // 4)  # Masks grow with the number of obligations.
        self._promises |= 2 << obligation
        return obligation

    def _least(self, monotone: int) -> list[int]:
        """The minimal sets of variables, as masks, that make a monotone function true."""
        bdd = self._bdd

        def combine(node: int, below: list[list[int]]) -> list[int]:
            variable, low, _ = bdd.nodes[node]
            without, with_variable = below
            bdd.spend(2 + len(without) + 2 * len(with_variable))
            return without + [mask | 1 << variable for mask in with_variable if not bdd.holds(low, mask)]

        return fold(monotone, lambda node: bdd.nodes[node][1:], combine, self._least_sets)

    def _successors(self, state: int) -> Iterator[tuple[int, int]]:
        """The promises and target of each transition that no other improves on; fewest promises first."""
        bdd = self._bdd

        def any_letter(variable: int, low: int, high: int) -> int:
            return bdd.or_(low, high) if variable < self._first_obligation else bdd.node(variable, low, high)

        expansion = bdd.all_(self._expansions[obligation] for obligation in members(state))
        masks = self._least(bdd.rebuild(expansion, any_letter, self._unlettered))
        bdd.spend(len(masks))
        moves = [(mask & self._promises, mask & ~self._promises) for mask in masks]
        return iter(sorted(moves, key=lambda move: (move[0].bit_count(), move[1].bit_count())))

    def _is_nonempty(self, start: int) -> bool:
        """Search depth first for a strongly connected component in which no promise is on every edge."""
        known = self._nonempty
        if start in known:
            return known[start]
        open_states = {start: 0}  # States of unfinished components, numbered in order of discovery.
        # For each such component: its first state's number, and the promises on the edge into it and on all
        # edges within it.
        components = [(0, -1, -1)]
        path = [(start, self._successors(start))]
        while path:
            state, moves = path[-1]
            if (move := next(moves, None)) is None:
                path.pop()
                if components[-1][0] == open_states[state]:
                    first = components.pop()[0]
                    while len(open_states) > first:
                        known[open_states.popitem()[0]] = False
                continue
            promises, target = move
            if target in open_states:
                while components[-1][0] > open_states[target]:
                    _, entering, within = components.pop()
                    promises &= entering & within
                first, entering, within = components[-1]
                components[-1] = (first, entering, within & promises)
                if not within & promises:
                    break
            elif target not in known:
                components.append((len(open_states), promises, -1))
                open_states[target] = len(open_states)
                path.append((target, self._successors(target)))
            elif known[target]:
                break
        known.update(dict.fromkeys(open_states, True))
        return known[start]
