"""Stretches that cannot be judged: how one is told, and how a rule that repeats gets over it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ltlguard.protocol.search.history import Window, count_before
from ltlguard.protocol.search.location import Part
from ltlguard.protocol.search.plan import AFTER_GAP, INITIAL, Plan
from ltlguard.protocol.search.run import Run, Step
from ltlguard.protocol.timeline import format_time


def describe_gap(lost: Sequence[Part], windows: Mapping[int, Window], start_ns: int) -> str:
    """Who lost the history from that instant, and until when, if that is known by now."""
    ends_ns = []
    for part in lost:
        entries = windows[part.index].entries
        later = entries[count_before(entries, start_ns + 1) :]
        ends_ns.append(next((time_ns for time_ns, value, _ in later if value & part.ready), 0))
    end = format_time(max(ends_ns)) if all(ends_ns) else "when it has all its values again"
    start = format_time(start_ns) if start_ns else "the start"
    return f"{', '.join(part.node for part in lost)} lost the history to judge, from {start} to {end}"


def end_gap(plan: Plan, run: Run, recovered_ns: int) -> bool:
    """Leave the wait after a gap, given that a node has had its values again since that instant. True if it did.

    Where every exit needs all nodes, a plan has no step that ends the wait. But a run that still waits takes the
    next gap for more of the last one, and says nothing of it.
    """
    step, location = run.step, plan.locations[run.step.location]
    if (
        not location.is_patient
        or recovered_ns <= step.time_ns
        or any(cube.opening for cube in location.cubes)
    ):
        return False
    target = plan.locations[INITIAL + (plan.rule.initial if location.index == AFTER_GAP else 0)]
    bounds = tuple(max(bound_ns, recovered_ns) for bound_ns in run.bounds)
    time_ns = max(recovered_ns - 1, step.time_ns + 1)
    if len(target.cubes) != len(bounds) or min(bounds) <= time_ns:
        return False
    run.step, run.bounds, run.duty = Step(step.epoch, time_ns, target.index), bounds, target.all
    return True
