"""The minimal LTL3 monitor of a formula.

The construction is that of Bauer, Leucker and Schallhart, "Runtime Verification for LTL and TLTL": run the
subset constructions of the formula's and the negation's Büchi automata side by side; where one side has only
empty states left, the other's verdict is due; then minimise.
"""

from __future__ import annotations

from collections.abc import Sequence

from ltlguard.logic.automaton import Edge, Location
from ltlguard.logic.bdd import FALSE, TRUE, Bdd
from ltlguard.logic.fold import fold
from ltlguard.logic.formula import Formula
from ltlguard.logic.tableau import Tableau
from ltlguard.logic.verdict import Verdict

_Exits = dict[int, int]
"""The guard that leads to each target."""


def synthesise(bdd: Bdd, formula: Formula, propositions: Sequence[str]) -> list[Location]:
    """The monitor's locations, the initial one first. Those without a verdict have no name yet."""
    verdicts, exits = _product(bdd, formula, propositions)
    return _minimise(bdd, verdicts, exits)


def _product(bdd: Bdd, formula: Formula, propositions: Sequence[str]) -> tuple[list[Verdict], list[_Exits]]:
    """A state is one function: what the formula owes where `side` is true, and its negation where false."""
    tableau = Tableau(bdd, propositions)
    side = len(propositions)
    satisfied, violated = bdd.var(side), bdd.not_(bdd.var(side))
    verdicts = {satisfied: Verdict.SATISFIED, violated: Verdict.VIOLATED}
    states: list[int] = []
    numbers: dict[int, int] = {}
    partitions: dict[int, _Exits] = {}

    def pair(positive: int, negative: int) -> int:
        return bdd.or_(bdd.and_(satisfied, positive), bdd.and_(violated, negative))

    def number(state: int) -> int:
        if state not in numbers:
            _, negative, positive = bdd.nodes[state]
            if not tableau.satisfiable(positive):
                state = violated
            elif not tableau.satisfiable(negative):
                state = satisfied
        if state not in numbers:
            numbers[state] = len(states)
            states.append(state)
        return numbers[state]

    def branches(node: int) -> tuple[int, ...]:
        return bdd.nodes[node][1:] if bdd.nodes[node][0] < side else ()

    def partition(node: int, below: list[_Exits]) -> _Exits:
        if not below:
            return {number(node): TRUE}
        variable, (low, high) = bdd.nodes[node][0], below
        bdd.spend(2 + len(low) + len(high))
        return {t: bdd.node(variable, low.get(t, FALSE), high.get(t, FALSE)) for t in low | high}

    number(pair(*map(tableau.defer, tableau.expand(formula))))
    exits: list[_Exits] = []
    for state in states:  # Grows as successors are found.
        _, negative, positive = bdd.nodes[state]
        successors = pair(tableau.progress(positive), tableau.progress(negative))
        exits.append(fold(successors, branches, partition, partitions))
    return [verdicts.get(state, Verdict.UNKNOWN) for state in states], exits


def _minimise(bdd: Bdd, verdicts: list[Verdict], exits: list[_Exits]) -> list[Location]:
    """Moore's algorithm: split blocks of states until all in a block have the same guards to each block."""
    blocks = [list(Verdict).index(verdict) for verdict in verdicts]
    while True:
        signatures: dict[tuple[Verdict, frozenset[tuple[int, int]]], int] = {}
        finer = []
        for verdict, state_exits in zip(verdicts, exits, strict=True):
            bdd.spend(1 + len(state_exits) // 4)
            merged: _Exits = {}
            for target, guard in state_exits.items():
                block = blocks[target]
                merged[block] = bdd.or_(merged[block], guard) if block in merged else guard
            finer.append(signatures.setdefault((verdict, frozenset(merged.items())), len(signatures)))
        if finer == blocks:
            return [
                Location("", verdict, tuple(Edge(guard, block) for block, guard in merged_exits))
                for verdict, merged_exits in signatures
            ]
        blocks = finer
