"""Where a run starts: a gate before the automaton's initial location."""

from __future__ import annotations

from dataclasses import replace

from ltlguard.logic.automaton import Automaton, Edge, Location
from ltlguard.logic.bdd import FALSE, TRUE, Bdd
from ltlguard.logic.comparisons import is_local, with_presence
from ltlguard.logic.errors import FormulaError
from ltlguard.logic.parser import check_variables, condition, parse
from ltlguard.logic.table import is_table
from ltlguard.logic.tableau import Tableau
from ltlguard.logic.verdict import Verdict

UNSTARTED = "unstarted"


def gated(automaton: Automaton, starts: str) -> Automaton:
    """The automaton behind a new first location, which lets through the first letter at which `starts` holds.

    Every other location is one further on. The new names come after the automaton's own.
    """
    formula = condition(starts)
    check_variables((*automaton._variables, *formula.variables()))
    variables = with_presence((*automaton._variables, *formula.variables()))
    bdd, copies = Bdd(), {FALSE: FALSE, TRUE: TRUE}

    def moved(edge: Edge) -> Edge:
        return Edge(automaton._bdd.rebuild(edge.guard, bdd.node, copies), edge.target + 1, edge.elapsed)

    with bdd.budget():
        locations = [replace(each, edges=tuple(map(moved, each.edges))) for each in automaton.locations]
        holds, fails = Tableau(bdd, variables).expand(formula)
        if holds == FALSE:
            raise FormulaError(f"{starts!r:.80} can never hold, so no run would start")
        edges = [Edge(fails, 0), *(Edge(bdd.and_(holds, e.guard), e.target) for e in locations[0].edges)]
    gate = Location(UNSTARTED, Verdict.UNKNOWN, tuple(edge for edge in edges if edge.guard != FALSE))
    return replace(automaton, _variables=variables, locations=(gate, *locations), _bdd=bdd)


def birth_guard(automaton: Automaton, starts: str | None) -> int:
    """The letters at which a key is born, if they are the first to be read; otherwise FALSE.

    They are those of `starts` or, without it, those of the anchor in a formula such as `created -> (...)`.
    """
    if starts is not None:
        formula = parse(starts)
    elif is_table(automaton) or (whole := parse(automaton.formula)).operator != "->":
        return FALSE
    else:
        formula = whole.operands[0]
        returns = any(edge.target == 0 for location in automaton.locations for edge in location.edges)
        if (
            (returns and not automaton._program)
            or not formula.is_boolean()
            or not all(map(is_local, formula.variables()))
        ):
            return FALSE
    guard = Tableau(automaton._bdd, automaton._variables).expand(formula)[0]
    return FALSE if starts is None and automaton._bdd.holds(guard, 0) else guard
