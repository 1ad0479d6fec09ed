"""What led to a verdict: the trail of moves that a run keeps, and the report that is made of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

from ltlguard.changes import ANY_EVENT, Origin
from ltlguard.logic.comparisons import IncomparableError
from ltlguard.logic.masks import members
from ltlguard.logic.names import local_name
from ltlguard.logic.render import guard_text
from ltlguard.protocol.report import Source, WitnessStep
from ltlguard.protocol.search.history import Window, count_before
from ltlguard.protocol.search.location import MEMO_LIMIT
from ltlguard.protocol.search.plan import INITIAL, Plan
from ltlguard.protocol.search.run import TRAIL_LENGTH, Move
from ltlguard.protocol.search.search import Taken

MAX_CAUSES = 16


def extend_trail(
    plan: Plan,
    trail: tuple[Move, ...],
    steps: Sequence[Taken],
    windows: Mapping[int, Window],
    compared: Mapping[int, tuple[int, int]] | None = None,
    due_ns: int | None = None,
) -> tuple[Move, ...]:
    """The trail after these steps, which were found in these windows. See `EvaluatedSearch.compared`.

    However much has happened since, it keeps the move that started a bound which ends at `due_ns`.
    """
    starts_ns = [due_ns - bound_ns for bound_ns in plan.rule.bounds_ns] if due_ns else ()
    kept = [step for step in steps[:-TRAIL_LENGTH] if step[0] in starts_ns][:1] if starts_ns else ()
    for time_ns, source, index, gap in (*kept, *steps[-TRAIL_LENGTH:]):
        cube = plan.locations[source].cubes[index]
        if gap or cube.opening:
            continue
        changed, values = compared.get(time_ns, (0, 0)) if compared else (0, 0)
        causes: tuple[bytes, ...] = ()
        origins: tuple[tuple[int, Origin], ...] = ()
        for part_index, (entries, _) in windows.items():
            if (position := count_before(entries, time_ns + 1) - 1) < 0:
                continue
            part, (stamp_ns, value, origin) = plan.parts[part_index], entries[position]
            if stamp_ns == time_ns and value & part.ready:
                before = entries[position - 1][1] if position else 0
                changed |= part.propositions & (value ^ before if before & part.ready else -1)
                values |= value
                if origin:
                    origins += ((part_index, origin),)
            if origin and origin[0] and (stamp_ns == time_ns or part_index in cube.guards):
                causes += (origin[0],)
        move = Move(
            time_ns, source, index, changed, values & changed, causes[:MAX_CAUSES], origins[:MAX_CAUSES]
        )
        if len(trail) >= TRAIL_LENGTH:
            trail = (trail[0], *trail[2:]) if trail[0].time_ns in starts_ns else trail[1:]
        trail = (*trail, move)
    return trail


def evidence(plan: Plan, trail: Sequence[Move], windows: Mapping[int, Window] | None) -> dict[str, Any]:
    """The fields of a report that tell the trail. With `windows`, its last move is the one that decided."""
    witness = []
    causes: tuple[bytes, ...] = ()
    for move in trail:
        source = plan.locations[move.source]
        changes = _truths(plan, move.changed & plan.shown or move.changed, move.values).copy()
        witness.append(WitnessStep(move.time_ns, source.name, source.cubes[move.cube].label, changes))
        causes = move.causes + causes
    fields: dict[str, Any] = {"witness": tuple(witness)}
    if causes:
        fields["causes"] = tuple(dict.fromkeys(causes))[:MAX_CAUSES]
    if windows is not None:
        last = trail[-1]
        start = _start_of_wait(plan, trail)
        fields["values"] = _values(plan, last.time_ns, windows)
        if plan.rule.starts or plan.rule.ends:
            own = plan.rule.compiled.propositions
            fields["_beside"] = tuple(name for name in plan.rule.automaton.propositions if name not in own)
        fields["sources"] = _sources(plan, last if start is None else trail[start])
        if start is not None and (awaited := _awaited(plan, last)):
            fields["_awaited"] = start, awaited
    return fields


def _start_of_wait(plan: Plan, trail: Sequence[Move]) -> int | None:
    """If time alone made the last move: the index of the one that started that time, if it is still in the trail."""
    last = trail[-1]
    if not plan.program:
        return (
            len(trail) - 2
            if plan.locations[last.source].cubes[last.cube].elapsed and len(trail) > 1
            else None
        )
    bounds_ns = () if last.changed else plan.rule.bounds_ns
    return next((index for index, move in enumerate(trail) if last.time_ns - move.time_ns in bounds_ns), None)


@lru_cache(maxsize=MEMO_LIMIT)
def _truths(plan: Plan, bits: int, state: int) -> dict[str, bool]:
    return {plan.labels[index]: bool(state >> index & 1) for index in members(bits)}


def _values(plan: Plan, time_ns: int, windows: Mapping[int, Window]) -> dict[str, bool]:
    state = known = 0
    for index, window in windows.items():
        if window.covers(time_ns, 0):
            value = window.entries[count_before(window.entries, time_ns + 1) - 1][1]
            if value & plan.parts[index].ready:
                state, known = state | value, known | plan.parts[index].propositions
    if plan.comparer.mask and known == plan.local_bits:
        with suppress(IncomparableError):
            state, known = state | plan.comparer.bits(state), known | plan.comparer.known(state)
    return _truths(plan, known & plan.shown, state & known).copy()


def _sources(plan: Plan, move: Move) -> tuple[Source, ...]:
    origins, sources = dict(move.origins), []
    for part, name in _written(plan, move.changed, tuple(origins)):
        span, place, _ = origins.get(part, (None, None, 0))
        file, line, function = place or (None, None, None)
        trace_id = span[:16].hex() if span else None
        sources.append(Source(plan.parts[part].node, name, file, line, function, trace_id))
    return tuple(sources)


@lru_cache(maxsize=MEMO_LIMIT)
def _written(plan: Plan, changed: int, writers: tuple[int, ...]) -> list[tuple[int, str]]:
    """The names behind the changed bits, each with its part."""
    written = plan.names_of(changed & plan.local_bits)
    # Of two values that are compared, those of the nodes that wrote.
    written += (
        name
        for name in plan.names_of(changed & plan.comparer.mask)
        if not writers or plan.part_of(name) in writers
    )
    return [
        (plan.part_of(name), name)
        for name in dict.fromkeys(written)
        if local_name(name) != ANY_EVENT or not changed & plan.shown
    ]


def _awaited(plan: Plan, last: Move) -> str | None:
    """What would have ended the wait for a deadline."""
    automaton, location = plan.rule.automaton, last.source
    if plan.program:
        is_violated = plan.witness.cubes[last.cube].verdict == "violated"
        return plan.program.awaited if is_violated else None
    late = plan.bdd.any_(edge.guard for edge in automaton.locations[location - INITIAL].edges if edge.elapsed)
    return guard_text(automaton, plan.bdd.not_(late))
