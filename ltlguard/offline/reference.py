"""The plain sequential evaluator: what a property means, with no protocol involved.

It is the oracle for every protocol, so it favours being obviously right over being fast.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from heapq import heappop, heappush
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from ltlguard.changes import Change
from ltlguard.logic.formula import Formula
from ltlguard.logic.parser import parse
from ltlguard.logic.verdict import Verdict
from ltlguard.protocol.rule import Rule

_CONNECTIVES: dict[str, Callable[[list[bool]], bool]] = {
    "true": lambda _: True,
    "false": lambda _: False,
    "!": lambda operands: not operands[0],
    "&": all,
    "|": any,
    "xor": lambda operands: sum(operands) % 2 == 1,
    "->": lambda operands: operands[1] or not operands[0],
    "<->": lambda operands: operands[0] == operands[1],
}


class Outcome(NamedTuple):
    """A verdict and the instant that decided it."""

    time_ns: int
    key: str | None
    verdict: Verdict


def evaluate(rule: Rule, changes: Iterable[Change], until_ns: int | None = None) -> Iterator[Outcome]:
    """Yield the verdicts of `rule`, ordered by time and then by key.

    `changes` are ordered by time and named as in the formula. Time ends at `until_ns`, inclusive, or else
    at the last change. A per-key rule reads only the changes with a key; another rule ignores keys.
    """
    if rule.automaton._program or rule.automaton._compared:
        raise ValueError("the sequential evaluator follows only an automaton over names")
    runs: dict[str | None, _Run] = {}
    alarms: list[tuple[int, str]] = []  # Deadline and key. An alarm whose deadline was met does nothing.

    def visit(time_ns: int, writes: dict[str | None, dict[str, bool]]) -> Iterator[Outcome]:
        while alarms and alarms[0][0] == time_ns:
            key = heappop(alarms)[1]
            writes.setdefault(key if rule.per_key else None, {})
        for name in sorted(writes, key=str):
            run = runs.get(name) or runs.setdefault(name, _Run(rule))
            deadline_ns = run.deadline_ns
            verdict = run.visit(time_ns, writes[name])
            if verdict is not Verdict.UNKNOWN:
                yield Outcome(time_ns, name, verdict)
            if run.deadline_ns is not None and run.deadline_ns != deadline_ns:
                heappush(alarms, (run.deadline_ns, name or ""))

    for time_ns, instant in groupby(changes, key=itemgetter(0)):
        if until_ns is not None and time_ns > until_ns:
            break
        while alarms and alarms[0][0] < time_ns:
            yield from visit(alarms[0][0], {})
        yield from visit(time_ns, _last_writes(rule, instant))
    while until_ns is not None and alarms and alarms[0][0] <= until_ns:
        yield from visit(alarms[0][0], {})


def _last_writes(rule: Rule, instant: Iterable[Change]) -> dict[str | None, dict[str, bool]]:
    writes: dict[str | None, dict[str, bool]] = {} if rule.per_key else {None: {}}
    for time_ns, name, value, key, _ in instant:
        if name not in rule.automaton.propositions or (rule.per_key and key is None):
            continue
        if value is None:
            raise ValueError(f"{name} is unknown at {time_ns} ns; the sequential evaluator needs every value")
        writes.setdefault(key if rule.per_key else None, {})[name] = bool(value)
    return writes


class _Run:
    """The values and the location of one key, or of a whole unkeyed property."""

    def __init__(self, rule: Rule) -> None:
        self.deadline_ns: int | None = None
        self._rule = rule
        self._automaton = rule.ungated
        self._names = rule.automaton.propositions
        self._starts = parse(rule.starts or "true")
        self._values = dict.fromkeys(rule.automaton.propositions, False) if rule.per_key else {}
        self._location = 0
        self._has_begun = self._started = self._recovering = self._finished = False

    def visit(self, time_ns: int, writes: dict[str, bool]) -> Verdict:
        """Apply one instant's writes; return the verdict that falls at this instant, if any."""
        changed = any(self._values.get(name) != value for name, value in writes.items())
        self._values.update(writes)
        if self._finished:
            return Verdict.UNKNOWN
        if not self._started:
            complete = len(self._values) == len(self._names)
            self._has_begun |= any(self._values.values()) if self._rule.per_key else complete
            self._started = self._has_begun and self._starts.fold(self._truth)
            return self._read_letter(time_ns) if self._started else Verdict.UNKNOWN
        return self._read_letter(time_ns) if changed or time_ns == self.deadline_ns else Verdict.UNKNOWN

    def _truth(self, formula: Formula, operands: list[bool]) -> bool:
        return (
            self._values[str(formula.variable)]
            if formula.variable
            else _CONNECTIVES[formula.operator](operands)
        )

    def _read_letter(self, time_ns: int) -> Verdict:
        locations = self._automaton.locations
        bits = sum(self._values[name] << i for i, name in enumerate(self._automaton.propositions))
        elapsed = self.deadline_ns is not None and time_ns >= self.deadline_ns
        (target,) = {
            edge.target
            for edge in locations[self._location].edges
            if edge.elapsed in (None, elapsed) and self._automaton._bdd.holds(edge.guard, bits)
        }
        verdict, timeout_ns = locations[target].verdict, locations[target].timeout_ns
        if self._recovering and verdict is Verdict.VIOLATED:
            return Verdict.UNKNOWN
        self._recovering = False
        if verdict is not Verdict.UNKNOWN:
            self._finished = not self._rule.repeats or locations[0].verdict is not Verdict.UNKNOWN
            self._location, self.deadline_ns, self._recovering = 0, None, True
        elif target != self._location:
            self._location = target
            self.deadline_ns = None if timeout_ns is None else time_ns + timeout_ns
        return verdict
