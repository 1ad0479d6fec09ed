"""What happened while a rule without keys waited for its first values.

The run itself sees none of that. So each node keeps a prelude, which rides on its messages until some node has
enough of them to tell whether a name was true in a way that would have moved the run.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from ltlguard.changes import Change
from ltlguard.logic.bdd import FALSE
from ltlguard.protocol.search.history import ORIGIN
from ltlguard.protocol.search.inputs import Reading
from ltlguard.protocol.search.location import Part
from ltlguard.protocol.search.plan import Plan

EXACT_ENTRIES = 32
"""After this many, a prelude takes only values that it has not had yet."""
MAX_ENTRIES = 128


class Prelude(NamedTuple):
    """One node's values from its start up to and including `time_ns`."""

    time_ns: int
    entries: list[tuple[int, int, int]]
    """`(time_ns, true, missing)`, the last two as masks of propositions."""

    @classmethod
    def begin(cls, part: Part) -> Prelude:
        return cls(ORIGIN, [(ORIGIN, 0, part.propositions)])


class PreludeWriter:
    """Keeps a node's own prelude."""

    def __init__(self, part: Part) -> None:
        self._optional = part.optional
        self.resume(Prelude.begin(part))

    def resume(self, prelude: Prelude) -> None:
        self._entries = prelude.entries
        _, self._true, self._missing = prelude.entries[-1]
        self._seen = {entry[1:] for entry in prelude.entries}

    def write(self, mask: int, change: Change, reading: Reading | None) -> None:
        time_ns, value = change[0], change[2]
        bits = reading.bits(value) if reading else None if value is None else mask * bool(value)
        self._true = self._true & ~mask | (bits or 0)
        self._missing = self._missing | mask if bits is None else self._missing & ~(mask | self._optional)
        entries, state = self._entries, (self._true, self._missing)
        if time_ns == entries[-1][0]:
            entries[-1] = (time_ns, *state)
        elif state != entries[-1][1:] and len(entries) < (
            EXACT_ENTRIES if state in self._seen else MAX_ENTRIES
        ):
            entries.append((time_ns, *state))
        else:
            return
        self._seen.add(state)

    def until(self, time_ns: int) -> Prelude:
        return Prelude(time_ns, self._entries)


class Review(NamedTuple):
    is_over: bool
    finding: str | None = None
    """What would have moved the run."""
    has_ended: bool = False
    """The finding is that the run would have reached `ends`."""


def review(plan: Plan, preludes: Mapping[int, Prelude]) -> Review:
    """Read the stretch that all preludes cover, with the missing values taken for false."""
    if len(preludes) < len(plan.parts):
        return Review(False)
    program, finding, last = plan.program, None, (0, 0)
    ends = program.ends if program else FALSE
    for true, missing in _letters(preludes):
        if not missing:
            if program and not (finding or plan.rule.starts) and last[0] and program.recalls(last[0], true):
                finding = _describe(plan, *last)
            return Review(True, finding)
        if program and program.bdd.holds(ends, true):
            read = program.bdd.support(ends)
            if read & true or not read & missing:
                late = ", ".join(plan.names_of(missing))
                return Review(
                    True, f"its end, {plan.rule.ends:.200}, held while {late:.200} had no value", True
                )
        if not finding and true and _would_move(plan, true):
            finding = _describe(plan, true, missing)
            if ends == FALSE:
                return Review(True, finding)
        last = true, missing
    return Review(False, finding)


def _letters(preludes: Mapping[int, Prelude]) -> Iterator[tuple[int, int]]:
    """What is true and what is missing, at each instant."""
    until_ns = min(prelude.time_ns for prelude in preludes.values())
    entries = sorted((e[0], part, e[1], e[2]) for part, each in preludes.items() for e in each.entries)
    latest: dict[int, tuple[int, int]] = {}
    for time_ns, instant in groupby(entries, key=itemgetter(0)):
        if time_ns > until_ns:
            break
        latest |= {part: (true, missing) for _, part, true, missing in instant}
        true, missing = (sum(column) for column in zip(*latest.values(), strict=True))
        yield true, missing


def _describe(plan: Plan, true: int, missing: int) -> str:
    early, late = (", ".join(plan.names_of(bits)) for bits in (true, missing))
    return f"{early:.200} was true while {late:.200} had no value"


def _would_move(plan: Plan, bits: int) -> bool:
    if plan.program and not plan.rule.starts:
        return plan.program.notices(bits)
    edges = plan.rule.automaton.locations[0].edges
    return not any(edge.target == 0 and plan.bdd.holds(edge.guard, bits) for edge in edges)
