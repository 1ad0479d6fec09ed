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
MAX_PINNED = TRAIL_LENGTH - 2


class Timeout(Move):
    """The move to a verdict that time alone gave. Changes of the same instant are no part of it."""

    wait_ns: int | None = None
    """When the wait began, if the evaluator knows."""

    @classmethod
    def of(cls, move: Move, wait_ns: int | None = None) -> Timeout:
        spans = {origin[0] for _, origin in move.origins}
        timeout = cls(*move[:3], 0, 0, tuple(cause for cause in move.causes if cause not in spans))
        timeout.wait_ns = wait_ns
        return timeout


def extend_trail(
    plan: Plan,
    trail: tuple[Move, ...],
    steps: Sequence[Taken],
    windows: Mapping[int, Window],
    compared: Mapping[int, tuple[int, int]] | None = None,
    pinned_ns: Sequence[int] = (),
) -> tuple[Move, ...]:
    """The trail after these steps, which were found in these windows. See `EvaluatedSearch.compared`.

    However much has happened since, it keeps the moves at the first few of `pinned_ns`, which may have started a bound.
    """
    kept: Sequence[Taken] = ()
    if pinned_ns and len(trail) + len(steps) > TRAIL_LENGTH:
        times_ns = {each[0] for each in (*trail, *steps)}
        # The end of a pulse, or its rise.
        found = (each if each in times_ns else each - 1 for each in pinned_ns)
        pinned_ns = [each for each in dict.fromkeys(found) if each in times_ns][:MAX_PINNED]
        kept = [step for step in steps[:-TRAIL_LENGTH] if step[0] in pinned_ns]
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
                if plan.slots:
                    changed |= plan.comparer.written(value ^ before)
                values |= value
                if origin:
                    origins += ((part_index, origin),)
            if origin and origin[0] and (stamp_ns == time_ns or part_index in cube.guards):
                causes += (origin[0],)
        move = Move(
            time_ns, source, index, changed, values & changed, causes[:MAX_CAUSES], origins[:MAX_CAUSES]
        )
        if cube.elapsed and cube.verdict == "violated":
            move = Timeout.of(move)
        if len(trail) >= TRAIL_LENGTH:
            oldest = (
                next((i for i, each in enumerate(trail) if each.time_ns not in pinned_ns), 0)
                if pinned_ns
                else 0
            )
            trail = trail[:oldest] + trail[oldest + 1 :]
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
    if not isinstance(last, Timeout) or len(trail) < 2:
        return None
    if not plan.program:
        return len(trail) - 2
    moves, bounds_ns = list(enumerate(trail[:-1])), plan.rule.bounds_ns
    # A pulse's end is no move, so its rise stands for it.
    pulse_ends = [(i, move.time_ns + 1) for i, move in moves if move.changed & move.values]
    instants = [(i, move.time_ns) for i, move in moves] + pulse_ends
    if last.wait_ns is None:
        return next((i for i, time_ns in instants if last.time_ns - time_ns in bounds_ns), None)
    starts = [i for i, time_ns in instants if time_ns == last.wait_ns]
    # Under `F[1s,5s] q`, the first instant that fails is a second before `q` fell.
    falls = [(i, move.time_ns) for i, move in moves if move.changed & ~move.values] + pulse_ends
    starts += (i for i, time_ns in falls if time_ns - last.wait_ns in bounds_ns)
    return starts[0] if starts else None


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
    for part, name in _written(plan, move.changed):
        span, place, _ = origins.get(part, (None, None, 0))
        file, line, function = place or (None, None, None)
        trace_id = span[:16].hex() if span else None
        sources.append(Source(plan.parts[part].node, name, file, line, function, trace_id))
    return tuple(sources)


@lru_cache(maxsize=MEMO_LIMIT)
def _written(plan: Plan, changed: int) -> list[tuple[int, str]]:
    """The names behind the changed bits, each with its part."""
    return [
        (plan.part_of(name), name)
        for name in plan.names_of(changed & plan.local_bits)
        if local_name(name) != ANY_EVENT or not changed & plan.shown
    ]


def _awaited(plan: Plan, last: Move) -> str | None:
    """What would have ended the wait for a deadline."""
    automaton, location = plan.rule.automaton, last.source
    if plan.program:
        is_violated = plan.witness.cubes[last.cube].verdict == "violated"
        return (plan.program.awaited or "what it waited for") if is_violated else None
    late = plan.bdd.any_(edge.guard for edge in automaton.locations[location - INITIAL].edges if edge.elapsed)
    return guard_text(automaton, plan.bdd.not_(late))
