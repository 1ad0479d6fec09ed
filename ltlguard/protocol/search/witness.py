"""What led to a verdict: the trail of moves that a run keeps, and the report that is made of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ltlguard.logic.masks import members
from ltlguard.logic.render import guard_text
from ltlguard.protocol.report import Source, WitnessStep
from ltlguard.protocol.search.history import Window, count_before
from ltlguard.protocol.search.plan import INITIAL, Plan
from ltlguard.protocol.search.run import TRAIL_LENGTH, Move
from ltlguard.protocol.search.search import Taken

MAX_CAUSES = 16


def extend_trail(
    plan: Plan, trail: tuple[Move, ...], steps: Sequence[Taken], windows: Mapping[int, Window]
) -> tuple[Move, ...]:
    """The trail after these steps, which were found in these windows."""
    for time_ns, source, index, gap in steps[-TRAIL_LENGTH:]:
        cube = plan.locations[source].cubes[index]
        if gap or cube.opening:
            continue
        changed = values = 0
        causes, origins = [], []
        for part_index, (entries, _) in windows.items():
            if (position := count_before(entries, time_ns + 1) - 1) < 0:
                continue
            part, (stamp_ns, value, origin) = plan.parts[part_index], entries[position]
            if stamp_ns == time_ns and value & part.ready:
                before = entries[position - 1][1] if position else 0
                changed |= part.propositions & (value ^ before if before & part.ready else -1)
                values |= value
                if origin:
                    origins.append((part_index, origin))
            if origin and origin[0] and (stamp_ns == time_ns or part_index in cube.guards):
                causes.append(origin[0])
        move = Move(
            time_ns,
            source,
            index,
            changed,
            values & changed,
            (*causes[:MAX_CAUSES],),
            (*origins[:MAX_CAUSES],),
        )
        trail = (*trail[1 - TRAIL_LENGTH :], move)
    return trail


def evidence(plan: Plan, trail: Sequence[Move], windows: Mapping[int, Window] | None) -> dict[str, Any]:
    """The fields of a report that tell the trail. With `windows`, its last move is the one that decided."""
    names = plan.rule.automaton.propositions
    witness = []
    for move in trail:
        source = plan.locations[move.source]
        changes = {names[i]: bool(move.values >> i & 1) for i in members(move.changed)}
        witness.append(WitnessStep(move.time_ns, source.name, source.cubes[move.cube].label, changes))
    causes = dict.fromkeys(cause for move in reversed(trail) for cause in move.causes)
    fields: dict[str, Any] = {"witness": tuple(witness), "causes": tuple(causes)[:MAX_CAUSES]}
    if windows is not None:
        last = trail[-1]
        is_late = bool(plan.locations[last.source].cubes[last.cube].elapsed) and len(trail) > 1
        fields["values"] = _values(plan, last.time_ns, windows)
        fields["sources"] = _sources(plan, trail[-2] if is_late else last)
        fields["_awaited"] = _awaited(plan, last.source) if is_late else None
    return fields


def _values(plan: Plan, time_ns: int, windows: Mapping[int, Window]) -> dict[str, bool]:
    state = known = 0
    for index, window in windows.items():
        if window.covers(time_ns, 0):
            value = window.entries[count_before(window.entries, time_ns + 1) - 1][1]
            if value & plan.parts[index].ready:
                state, known = state | value, known | plan.parts[index].propositions
    return {plan.rule.automaton.propositions[i]: bool(state >> i & 1) for i in members(known)}


def _sources(plan: Plan, move: Move) -> tuple[Source, ...]:
    rule, origins, sources = plan.rule, dict(move.origins), []
    for index in members(move.changed):
        node = rule.owners[index]
        span, place, _ = origins.get(rule.nodes.index(node), (None, None, 0))
        file, line, function = place or (None, None, None)
        trace_id = span[:16].hex() if span else None
        sources.append(Source(node, rule.automaton.propositions[index], file, line, function, trace_id))
    return tuple(sources)


def _awaited(plan: Plan, location: int) -> str:
    """What would have ended the wait at a location with a deadline."""
    automaton = plan.rule.automaton
    late = plan.bdd.any_(edge.guard for edge in automaton.locations[location - INITIAL].edges if edge.elapsed)
    return guard_text(automaton, plan.bdd.not_(late))
