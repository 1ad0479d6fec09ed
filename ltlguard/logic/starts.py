"""Where a run starts: a gate before the automaton's initial location."""

from __future__ import annotations

from dataclasses import replace

from ltlguard.logic.automaton import Automaton, Edge, Location
from ltlguard.logic.bdd import FALSE, TRUE, Bdd
from ltlguard.logic.errors import FormulaError
from ltlguard.logic.formula import Formula
from ltlguard.logic.lexer import error_at
from ltlguard.logic.parser import check_proposition_count, parse
from ltlguard.logic.table import is_table
from ltlguard.logic.tableau import Tableau
from ltlguard.logic.verdict import Verdict

UNSTARTED = "unstarted"


def condition(text: str) -> Formula:
    """Read a formula that judges one letter. Raises FormulaError."""
    formula = parse(text)
    if temporal := [part for part in formula.parts() if not part.is_boolean()]:
        hint = "Combine names with !, & and | only, as in created & !imported."
        raise error_at(text, temporal[0].position, "a temporal operator cannot stand here", hint)
    return formula


def gated(automaton: Automaton, starts: str) -> Automaton:
    """The automaton behind a new first location, which lets through the first letter at which `starts` holds.

    Every other location is one further on. The new names come after the automaton's own.
    """
    formula = condition(starts)
    names = tuple(dict.fromkeys((*automaton.propositions, *formula.names())))
    check_proposition_count(len(names))
    bdd, copies = Bdd(), {FALSE: FALSE, TRUE: TRUE}

    def moved(edge: Edge) -> Edge:
        return Edge(automaton._bdd.rebuild(edge.guard, bdd.node, copies), edge.target + 1, edge.elapsed)

    with bdd.budget():
        locations = [replace(each, edges=tuple(map(moved, each.edges))) for each in automaton.locations]
        holds, fails = Tableau(bdd, names).expand(formula)
        if holds == FALSE:
            raise FormulaError(f"{starts!r:.80} can never hold, so no run would start")
        edges = [Edge(fails, 0), *(Edge(bdd.and_(holds, e.guard), e.target) for e in locations[0].edges)]
    gate = Location(UNSTARTED, Verdict.UNKNOWN, tuple(edge for edge in edges if edge.guard != FALSE))
    return replace(automaton, propositions=names, locations=(gate, *locations), _bdd=bdd)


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
        if returns or not formula.is_boolean():
            return FALSE
    guard = Tableau(automaton._bdd, automaton.propositions).expand(formula)[0]
    return FALSE if starts is None and automaton._bdd.holds(guard, 0) else guard
