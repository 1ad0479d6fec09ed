"""What can stand in for a node that is absent: made-up windows, or a plan that holds whatever the node did."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from ltlguard.logic.automaton import Edge, Location
from ltlguard.logic.bdd import FALSE, TRUE, Bdd
from ltlguard.logic.errors import FormulaError
from ltlguard.logic.masks import members
from ltlguard.logic.parser import parse
from ltlguard.logic.verdict import Verdict
from ltlguard.protocol.search.history import ORIGIN, Entry, Window, count_before
from ltlguard.protocol.search.location import Part
from ltlguard.protocol.search.plan import Plan


def violating_letters(plan: Plan) -> int:
    """For a rule that amounts to `G p` with a Boolean `p`, the letters that break it. Otherwise FALSE."""
    rule = plan.rule
    if plan.program or [each.verdict for each in rule.compiled.locations] != [
        Verdict.UNKNOWN,
        Verdict.VIOLATED,
    ]:
        return FALSE
    undecided = [each for each in rule.ungated.locations if each.verdict is Verdict.UNKNOWN]
    return _letters_to(plan, Verdict.VIOLATED) if len(undecided) == 1 else FALSE


def forced_plan(plan: Plan, absent: Collection[int]) -> Plan | None:
    """The same rule, but violated only by letters that violate it for all values of the absent parts.

    It is satisfied by a letter at which the run may have ended. It keeps `starts` if that reads live parts only.
    """
    bdd, rule = plan.bdd, plan.rule
    unknown = sum(plan.parts[index].propositions for index in absent)
    forced = _for_all(bdd, violating_letters(plan), unknown)
    goes_on = _for_all(bdd, bdd.not_(_letters_to(plan, Verdict.SATISFIED)), unknown)
    # An absent node may have begun a key, which then ended while all others were still false.
    if forced == FALSE or (rule.per_key and not bdd.holds(goes_on, 0)):
        return None
    edges = [Edge(bdd.and_(goes_on, bdd.not_(forced)), 0), Edge(forced, 1), Edge(bdd.not_(goes_on), 2)]
    locations = [
        replace(rule.ungated.locations[0], edges=tuple(edge for edge in edges if edge.guard != FALSE)),
        Location(Verdict.VIOLATED.value, Verdict.VIOLATED, (Edge(TRUE, 1),)),
        Location(Verdict.SATISFIED.value, Verdict.SATISFIED, (Edge(TRUE, 2),)),
    ]
    compiled = replace(rule.automaton, locations=tuple(locations[: 2 if goes_on == TRUE else 3]))
    is_gated = rule.starts and not {*parse(rule.starts).names()} & {*plan.names_of(unknown)}
    starts = rule.starts if is_gated else None
    try:
        return Plan(replace(rule, compiled=compiled, starts=starts, ends=None, repeat=rule.repeats))
    except FormulaError:  # It may have more exits than the rule, and so pass a limit.
        return None


def _letters_to(plan: Plan, verdict: Verdict) -> int:
    locations = plan.rule.automaton.locations
    edges = locations[plan.rule.initial].edges
    return plan.bdd.any_(edge.guard for edge in edges if locations[edge.target].verdict is verdict)


def _for_all(bdd: Bdd, guard: int, variables: int) -> int:
    for variable in members(variables & bdd.support(guard)):
        guard = bdd.and_(bdd.restrict(guard, variable, False), bdd.restrict(guard, variable, True))
    return guard


def all_false(part: Part) -> list[Entry]:
    return [(ORIGIN, part.ready, None)]


def assumed(part: Part, known: list[Entry], false_from_ns: int | None, until_ns: int) -> Window:
    """The known entries, which then stay as they are, or all turn false at `false_from_ns`."""
    entries = known if known[0][0] == ORIGIN else [(ORIGIN, part.lost, None), *known]
    if false_from_ns is not None:
        false_from_ns = max(false_from_ns, entries[-1][0] + 1)
        if entries[count_before(entries, false_from_ns) - 1][1] != part.ready:
            entries = [*entries, (false_from_ns, part.ready, None)]
    return Window(entries, until_ns)
