"""The minimal LTL3 monitor of a formula.

The construction is that of Bauer, Leucker and Schallhart, "Runtime Verification for LTL and TLTL": run the
subset constructions of the formula's and the negation's Büchi automata side by side; where one side has only
empty states left, the other's verdict is due; then minimise.

Parts of a conjunction or disjunction that share no proposition cannot constrain one another, so each gets its
own monitor first. That keeps a list of unrelated rules from growing exponentially before it is minimised.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import product

from ltlguard.logic.assembly import check_location_count
from ltlguard.logic.automaton import Edge, Location
from ltlguard.logic.bdd import FALSE, TRUE, Bdd
from ltlguard.logic.comparisons import Variable
from ltlguard.logic.fold import fold
from ltlguard.logic.formula import ALWAYS, Formula
from ltlguard.logic.tableau import Tableau
from ltlguard.logic.verdict import Verdict

_Exits = dict[int, int]
"""The guard that leads to each target."""
_IMPOSSIBLE = Verdict.INCONCLUSIVE
"""The verdict of the state that a letter leads to if it breaks the assumption."""


def synthesise(bdd: Bdd, formula: Formula, variables: Sequence[Variable]) -> list[Location]:
    """The monitor's locations, the initial one first. Those without a verdict have no name yet."""
    decisive = Verdict.VIOLATED if formula.operator == "&" else Verdict.SATISFIED
    parts = reversed(_independent_parts(formula))
    monitors = (_minimise(bdd, *_subsets(bdd, part, variables)) for part in parts)
    whole = next(monitors)
    for monitor in monitors:
        whole = _minimise(bdd, *_join(bdd, monitor, whole, decisive))
    return whole


def synthesise_assuming(
    bdd: Bdd, formula: Formula, assumed: Formula, variables: Sequence[Variable], visible: int | None
) -> list[Location]:
    """The monitor for the words on which `assumed` holds.

    With `visible`, it reads only that many variables: the assumption must determine the others.
    """
    verdicts, exits = _subsets(bdd, formula, variables, assumed)
    if visible is not None:
        known = {FALSE: FALSE, TRUE: TRUE}

        def hide(variable: int, low: int, high: int) -> int:
            return bdd.node(variable, low, high) if variable < visible else bdd.or_(low, high)

        exits = [
            {t: bdd.rebuild(g, hide, known) for t, g in each.items() if verdicts[t] is not _IMPOSSIBLE}
            for each in exits
        ]
    return _minimise(bdd, verdicts, exits)


def _independent_parts(formula: Formula) -> list[Formula]:
    if formula.operator not in ("&", "|"):
        return [formula]
    operands, unread = [], [formula]
    while unread:
        operand = unread.pop()
        if operand.operator == formula.operator:
            unread += reversed(operand.operands)
        else:
            operands.append(operand)
    groups: list[tuple[set[Variable], list[Formula]]] = []
    for operand in operands:
        names, members = set(operand.variables()) or {""}, [operand]  # Constants form one group.
        apart = []
        for group in groups:
            if names.isdisjoint(group[0]):
                apart.append(group)
            else:
                names, members = names | group[0], group[1] + members
        groups = [*apart, (names, members)]
    return [Formula(formula.operator, tuple(members)) for _, members in groups]


def _join(
    bdd: Bdd, left: list[Location], right: list[Location], decisive: Verdict
) -> tuple[list[Verdict], list[_Exits]]:
    """Run two monitors side by side. The decisive verdict needs one of them, the other verdict both."""
    states: list[Verdict | tuple[int, int]] = []
    numbers: dict[Verdict | tuple[int, int], int] = {}

    def number(i: int, j: int) -> int:
        state: Verdict | tuple[int, int] = (i, j)
        if decisive in (left[i].verdict, right[j].verdict):
            state = decisive
        elif left[i].verdict is right[j].verdict is not Verdict.UNKNOWN:
            state = left[i].verdict
        if state not in numbers:
            numbers[state] = len(states)
            states.append(state)
            check_location_count(len(states))
        return numbers[state]

    number(0, 0)
    exits: list[_Exits] = []
    for state in states:  # Grows as successors are found.
        if isinstance(state, Verdict):
            exits.append({numbers[state]: TRUE})
            continue
        pairs = product(left[state[0]].edges, right[state[1]].edges)
        exits.append(
            _merge(bdd, ((number(e.target, f.target), bdd.and_(e.guard, f.guard)) for e, f in pairs))
        )
    return [state if isinstance(state, Verdict) else Verdict.UNKNOWN for state in states], exits


def _merge(bdd: Bdd, edges: Iterable[tuple[int, int]]) -> _Exits:
    exits: _Exits = {}
    for target, guard in edges:
        exits[target] = bdd.or_(exits[target], guard) if target in exits else guard
    return exits


def _subsets(
    bdd: Bdd, formula: Formula, variables: Sequence[Variable], assumed: Formula = ALWAYS
) -> tuple[list[Verdict], list[_Exits]]:
    """A state is one function: what the formula owes where `side` is true, and its negation where false."""
    tableau = Tableau(bdd, variables)
    side = len(variables)
    satisfied, violated = bdd.var(side), bdd.not_(bdd.var(side))
    verdicts = {satisfied: Verdict.SATISFIED, violated: Verdict.VIOLATED, FALSE: _IMPOSSIBLE}
    states: list[int] = []
    numbers: dict[int, int] = {}
    partitions: dict[int, _Exits] = {}

    def pair(positive: int, negative: int) -> int:
        return bdd.or_(bdd.and_(satisfied, positive), bdd.and_(violated, negative))

    def sides(state: int) -> tuple[int, int]:
        return bdd.nodes[state][1:] if bdd.nodes[state][0] == side else (state, state)

    def number(state: int) -> int:
        if state not in numbers:
            negative, positive = sides(state)
            if not tableau.satisfiable(positive):
                state = violated if assumed is ALWAYS or tableau.satisfiable(negative) else FALSE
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

    given = tableau.expand(assumed)[0]
    number(pair(*(tableau.defer(bdd.and_(given, each)) for each in tableau.expand(formula))))
    exits: list[_Exits] = []
    for state in states:  # Grows as successors are found.
        negative, positive = sides(state)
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
            merged = _merge(bdd, ((blocks[target], guard) for target, guard in state_exits.items()))
            finer.append(signatures.setdefault((verdict, frozenset(merged.items())), len(signatures)))
        if finer == blocks:
            return [
                Location("", verdict, tuple(Edge(guard, block) for block, guard in merged_exits))
                for verdict, merged_exits in signatures
            ]
        blocks = finer
