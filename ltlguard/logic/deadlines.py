"""The three commonest deadline forms, each as an automaton with one timed location.

The evaluator gives them the same verdicts. As automata they need a message only where the location changes.

Time is dense: a value holds until it changes. So `G(p -> G[<=d] q)` needs `q` from where `p` rises until `d`
after it falls; at that last instant `q` is free again, because `p` no longer held when it fell.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ltlguard.logic.automaton import Edge, Location
from ltlguard.logic.bdd import FALSE, TRUE, Bdd
from ltlguard.logic.comparisons import Variable
from ltlguard.logic.formula import Formula
from ltlguard.logic.rewriting import finite
from ltlguard.logic.synthesis import synthesise
from ltlguard.logic.tableau import Tableau
from ltlguard.logic.verdict import Verdict


def synthesise_deadline(
    bdd: Bdd, formula: Formula, ends: Formula | None, variables: Sequence[Variable]
) -> list[Location] | None:
    """The locations of a formula that has one of the forms, the initial one first."""
    if not (match := _match(formula)):
        return None
    trigger, bounded = match
    bound_ns, goal = bounded.bound_ns, bounded.operands[0]
    tableau = Tableau(bdd, variables)
    p = tableau.expand(trigger)[0] if trigger else TRUE
    q = tableau.expand(goal)[0]
    locations = None
    if bound_ns and p != FALSE and q not in (FALSE, TRUE):
        if trigger is None:
            locations = _eventually(bdd, q, bound_ns)
        elif bounded.operator == "F" and not bdd.implies(p, q):
            locations = _response(bdd, p, q, bound_ns)
        elif bounded.operator == "G" and p != TRUE:
            locations = _holding(bdd, p, q, bound_ns)
    if locations:
        return (
            _ending(bdd, locations, tableau.expand(ends)[0], bounded.operator == "F") if ends else locations
        )
    # Waiting can change nothing, so the formula means the same without its bounded operator.
    plain = Formula("G", (Formula("->", (trigger, goal)),)) if trigger else goal
    return synthesise(bdd, finite(plain, ends) if ends else plain, variables)


def _ending(bdd: Bdd, locations: list[Location], ends: int, is_owed: bool) -> list[Location]:
    """Each letter at which `ends` holds gives a verdict. With `is_owed`, a deadline that still runs is missed."""
    if all(location.verdict is not Verdict.SATISFIED for location in locations):
        locations = [*locations, Location("satisfied", Verdict.SATISFIED, (Edge(TRUE, len(locations)),))]
    numbers = {location.verdict: number for number, location in enumerate(locations)}

    def split(edge: Edge) -> tuple[Edge, ...]:
        if (target := locations[edge.target]).verdict is not Verdict.UNKNOWN:
            return (edge,)
        last = numbers[Verdict.VIOLATED if is_owed and target.timeout_ns else Verdict.SATISFIED]
        going_on, ending = bdd.and_(edge.guard, bdd.not_(ends)), bdd.and_(edge.guard, ends)
        return edge._replace(guard=going_on), Edge(ending, last, edge.elapsed)

    return [
        replace(each, edges=tuple(half for edge in each.edges for half in split(edge))) for each in locations
    ]


def _match(formula: Formula) -> tuple[Formula | None, Formula] | None:
    """The `p` of the form, if it has one, and the bounded operator."""
    trigger, bounded = None, formula
    if formula.operator == "G" and formula.bound_ns is None and formula.operands[0].operator == "->":
        trigger, bounded = formula.operands[0].operands
    if (
        bounded.operator in ("F", "G")
        and bounded.bound_ns is not None
        and not bounded.lower_ns
        and bounded.operands[0].is_boolean()
        and (trigger.is_boolean() if trigger else bounded.operator == "F")
    ):
        return trigger, bounded
    return None


def _eventually(bdd: Bdd, q: int, bound_ns: int) -> list[Location]:
    pending, satisfied, violated = 1, 2, 3
    not_q = bdd.not_(q)
    waiting = (Edge(q, satisfied), Edge(not_q, pending, False), Edge(not_q, violated, True))
    return [
        Location("initial", Verdict.UNKNOWN, (Edge(q, satisfied), Edge(not_q, pending))),
        Location("pending", Verdict.UNKNOWN, waiting, bound_ns),
        Location("satisfied", Verdict.SATISFIED, (Edge(TRUE, satisfied),)),
        Location("violated", Verdict.VIOLATED, (Edge(TRUE, violated),)),
    ]


def _response(bdd: Bdd, p: int, q: int, bound_ns: int) -> list[Location]:
    """One timer is enough: the `q` that answers the oldest open `p` answers the later ones too."""
    idle, pending, violated = 0, 1, 2
    not_q = bdd.not_(q)
    asked = bdd.and_(p, not_q)
    waiting = (Edge(q, idle), Edge(not_q, pending, False), Edge(not_q, violated, True))
    return [
        Location("idle", Verdict.UNKNOWN, (Edge(bdd.not_(asked), idle), Edge(asked, pending))),
        Location("pending", Verdict.UNKNOWN, waiting, bound_ns),
        Location("violated", Verdict.VIOLATED, (Edge(TRUE, violated),)),
    ]


def _holding(bdd: Bdd, p: int, q: int, bound_ns: int) -> list[Location]:
    idle, held, cooling, violated = 0, 1, 2, 3
    not_p, not_q = bdd.not_(p), bdd.not_(q)
    hold, breach = Edge(bdd.and_(p, q), held), Edge(bdd.and_(p, not_q), violated)
    released = bdd.and_(not_p, q)
    early = Edge(bdd.and_(not_p, not_q), violated, False)
    waiting = (hold, breach, early, Edge(released, cooling, False), Edge(not_p, idle, True))
    return [
        Location("idle", Verdict.UNKNOWN, (hold, breach, Edge(not_p, idle))),
        Location("held", Verdict.UNKNOWN, (hold, Edge(not_q, violated), Edge(released, cooling))),
        Location("cooling", Verdict.UNKNOWN, waiting, bound_ns),
        Location("violated", Verdict.VIOLATED, (Edge(TRUE, violated),)),
    ]
