"""What can stand in for a node that is absent: made-up windows, or a plan that holds whatever the node did."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from ltlguard.logic.automaton import Edge
from ltlguard.logic.bdd import FALSE
from ltlguard.logic.masks import members
from ltlguard.logic.verdict import Verdict
from ltlguard.protocol.search.history import ORIGIN, Entry, Window, count_before
from ltlguard.protocol.search.location import Part
from ltlguard.protocol.search.plan import Plan


def violating_letters(plan: Plan) -> int:
    """For a rule that amounts to `G p` with a Boolean `p`, the letters that break it. Otherwise FALSE."""
    locations = plan.rule.automaton.locations[plan.rule.initial :]
    if plan.program or [each.verdict for each in locations] != [Verdict.UNKNOWN, Verdict.VIOLATED]:
        return FALSE
    return next((edge.guard for edge in locations[0].edges if edge.target != plan.rule.initial), FALSE)


def forced_plan(plan: Plan, absent: Collection[int]) -> Plan | None:
    """The same rule, but violated only by letters that violate it for all values of the absent parts."""
    bdd, rule, forced = plan.bdd, plan.rule, violating_letters(plan)
    for variable in members(sum(plan.parts[index].propositions for index in absent) & bdd.support(forced)):
        forced = bdd.and_(bdd.restrict(forced, variable, False), bdd.restrict(forced, variable, True))
    if forced == FALSE:
        return None
    holding, violated = rule.automaton.locations[rule.initial :]
    locations = (
        replace(holding, edges=(Edge(bdd.not_(forced), 0), Edge(forced, 1))),
        replace(violated, edges=(violated.edges[0]._replace(target=1),)),
    )
    compiled = replace(rule.automaton, locations=locations)
    return Plan(replace(rule, compiled=compiled, starts=None, ends=None, events=None, repeat=rule.repeats))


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
