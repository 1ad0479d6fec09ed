"""The last step of every way to build an automaton: put its locations in canonical order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ltlguard.logic.automaton import Automaton, Edge, Location
from ltlguard.logic.bdd import FALSE, TRUE, Bdd
from ltlguard.logic.comparisons import Variable
from ltlguard.logic.errors import FormulaError
from ltlguard.logic.verdict import Verdict

MAX_LOCATIONS = 1024


def assemble(
    text: str, variables: tuple[Variable, ...], scratch: Bdd, drafts: Sequence[Location], is_invariant: bool
) -> Automaton:
    """Number the locations that `drafts[0]` can reach, name the nameless, and drop impossible edges.

    The order is breadth first, each location's edges sorted by their least letter, so it is the same in every
    process. Guards are copied to a table of their own, which frees the compiler's.
    """
    bdd = Bdd()
    copies = {FALSE: FALSE, TRUE: TRUE}
    order, numbers = [0], {0: 0}
    locations: list[Location] = []
    undecided = 0
    for index in order:  # Grows as targets are found.
        draft = drafts[index]
        edges = []
        possible = [edge for edge in draft.edges if edge.guard != FALSE]
        for guard, target, elapsed in sorted(possible, key=lambda edge: scratch.pick(edge.guard)):
            if target not in numbers:
                numbers[target] = len(order)
                order.append(target)
            edges.append(Edge(scratch.rebuild(guard, bdd.node, copies), numbers[target], elapsed))
        check_location_count(len(order))
        name = f"q{undecided}" if draft.verdict is Verdict.UNKNOWN else draft.verdict.value
        undecided += draft.verdict is Verdict.UNKNOWN
        locations.append(replace(draft, name=draft.name or name, edges=tuple(edges)))
    return Automaton(text, variables, tuple(locations), is_invariant, bdd)


def check_location_count(count: int) -> None:
    if count > MAX_LOCATIONS:
        raise FormulaError(
            f"the property's automaton passes the limit of {MAX_LOCATIONS} locations. "
            "Split it into several properties."
        )
