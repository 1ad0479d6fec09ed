"""How far a verdict can be trusted. Every reason that a report gives for that is put into words here."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from ltlguard.logic.bdd import FALSE, TRUE
from ltlguard.logic.comparisons import IncomparableError
from ltlguard.logic.durations import format_duration
from ltlguard.logic.masks import members
from ltlguard.logic.names import is_replica_count, local_name
from ltlguard.logic.verdict import Verdict
from ltlguard.protocol.search.close_calls import is_decisive
from ltlguard.protocol.search.history import NEVER, ORIGIN, Window, count_before
from ltlguard.protocol.search.inputs import mask_of
from ltlguard.protocol.search.location import MEMO_LIMIT, Cube
from ltlguard.protocol.search.plan import INITIAL, Plan
from ltlguard.protocol.search.run import CLOSE_WRITES, DISTANT_PAST, Caveat, Loss, Move, Run
from ltlguard.values import value_of


class Certainty(NamedTuple):
    is_conclusive: bool = True
    is_certain: bool = True
    reason: str | None = None


CERTAIN = Certainty()
UNJUDGED_START = "it may not have held from the start: "
"""Begins a caveat that takes nothing from a violation."""


def assess(
    plan: Plan,
    run: Run,
    cube: Cube,
    trail: Sequence[Move],
    windows: Mapping[int, Window],
    skew_ns: int,
    born_ns: int,
) -> Certainty:
    """Of the verdict that the last move of the trail gives, by way of `cube`."""
    if run.doubt_ns == NEVER and not run.losses and not run.caveats:
        return CERTAIN
    assert cube.verdict is not None
    time_ns = trail[-1].time_ns
    # What a node lost before the key was born cannot have been a write to it.
    losses = {part: loss for part, loss in (run.losses or {}).items() if loss.since_ns >= born_ns - skew_ns}
    unwritten = {part: loss for part, loss in losses.items() if loss.written_ns > time_ns}
    # While older keys are likely, a name that was never written says nothing. Later it is mostly right.
    cutoff_ns = time_ns - plan.rule.key_expiry_ns
    if recent := [
        part for part, loss in unwritten.items() if loss.since_ns >= cutoff_ns and not loss.is_brief
    ]:
        return Certainty(False, False, f"{_forgot(plan, recent)}; otherwise it is {cube.verdict.value}")

    caveats = [
        c
        for _, each in sorted((run.caveats or {}).items())
        for c in each.items
        if c.since_ns <= time_ns <= c.until_ns + (_memory_ns(plan) if c.text == CLOSE_WRITES else 0)
        and (cube.verdict is Verdict.SATISFIED or not c.text.startswith(UNJUDGED_START))
    ]
    if DISTANT_PAST in losses.values():
        caveats.append(Caveat("the key may be older than the oldest that the nodes remember"))
    elif losses and (unwritten or not _stands_anyway(plan, losses, cube, trail, windows)):
        hint = "" if plan.birth else "; if keys have a beginning, name it in starts"
        is_brief = all(loss.is_brief for loss in losses.values())
        caveats.append(Caveat((_died if is_brief else _forgot)(plan, list(losses)) + hint))
    if run.doubt_ns < NEVER:
        within = f"within {format_duration(skew_ns)}" if skew_ns else "close together"
        caveats.append(
            Caveat(f"it rests on the order of changes {within}, by which the nodes' clocks may differ")
        )
    reason = "; ".join(dict.fromkeys(caveat.text for caveat in caveats))
    return Certainty(True, not any(caveat.is_doubt for caveat in caveats), reason or None)


def needs_no_past(plan: Plan, cube: Cube, part: int) -> bool:
    """Whether the verdict rests only on names of the part being true, which no forgotten write can have made them."""
    if plan.program or plan.slots or _counts(plan, part) or not is_decisive(plan, cube):
        return False
    bdd, guard = plan.bdd, cube.guards.get(part, TRUE)
    return all(
        bdd.implies(bdd.restrict(guard, index, False), bdd.restrict(guard, index, True))
        for index in members(plan.parts[part].propositions)
    )


def _memory_ns(plan: Plan) -> int:
    """For how long after it a letter can bear on a verdict."""
    rule = plan.rule
    if rule.per_key or rule.starts or plan.program or not plan.repeats:
        return NEVER
    waiting = [at for at in rule.automaton.locations[1:] if at.verdict is Verdict.UNKNOWN]
    return sum(at.timeout_ns or NEVER for at in waiting)


def _forgot(plan: Plan, parts: Sequence[int]) -> str:
    nodes = ", ".join(plan.parts[part].node for part in parts)
    return f"{nodes} restarted or lost changes, and may have forgotten a write to this key"


def _died(plan: Plan, parts: Sequence[int]) -> str:
    nodes = ", ".join(plan.parts[part].node for part in parts)
    return f"a process of {nodes} died, and a write to this key may have been among its last changes"


def _stands_anyway(
    plan: Plan, losses: Mapping[int, Loss], cube: Cube, trail: Sequence[Move], windows: Mapping[int, Window]
) -> bool:
    """Whether no lost write could turn the verdict, given that each name has been written since."""
    # A write gives a name its whole value again. A count still lacks the lost votes of the other processes.
    if counts := [(part, name) for part in losses for name in _counts(plan, part)]:
        return is_decisive(plan, cube) and all(
            _holds_of_more(plan, cube.guards.get(part, TRUE), name) for part, name in counts
        )
    return is_decisive(plan, cube) or _is_moot(plan, losses, cube, trail, windows)


@lru_cache(maxsize=MEMO_LIMIT)
def _counts(plan: Plan, part: int) -> list[str]:
    return [
        name for name in plan.names_of(plan.parts[part].propositions) if is_replica_count(local_name(name))
    ]


@lru_cache(maxsize=MEMO_LIMIT)
def _holds_of_more(plan: Plan, guard: int, name: str) -> bool:
    """Whether a guard that holds of a count also holds of every greater one."""
    variables = plan.rule.automaton._variables
    tests = [
        (i, each) for i in members(mask_of(variables, [name])) if not isinstance(each := variables[i], str)
    ]
    constants = [c for _, test in tests for c in test.constants if not (c is None or isinstance(c, str))]
    levels = sorted({0, *(max(int(constant) + step, 0) for constant in constants for step in (0, 1))})
    fewer = FALSE
    for level in levels:
        more = guard
        for index, test in tests:
            try:
                more = plan.bdd.restrict(more, index, test.holds(value_of(level)))
            except IncomparableError:
                return False
        if not plan.bdd.implies(fewer, more):
            return False
        fewer = more
    return True


def _is_moot(
    plan: Plan, losses: Mapping[int, Loss], cube: Cube, trail: Sequence[Move], windows: Mapping[int, Window]
) -> bool:
    """Whether one node forgot a past in which it was alone with the key, and alone it can only agree."""
    if len(losses) > 1 or len(trail) > 1 or plan.first.index != INITIAL:
        return False
    ((forgetful, loss),) = losses.items()
    others = [part for part in plan.parts if part.index != forgetful]
    for part in others:
        entries = windows[part.index].entries if part.index in windows else []
        if entries[: count_before(entries, loss.written_ns)] != [(ORIGIN, part.ready, None)]:
            return False
    bdd = plan.bdd
    alone = bdd.all_(bdd.not_(bdd.var(index)) for part in others for index in members(part.propositions))
    locations = plan.rule.automaton.locations
    reached = {edge.target for edge in locations[0].edges if bdd.and_(edge.guard, alone) != FALSE}
    return all(target == 0 or locations[target].verdict is cube.verdict for target in reached)
