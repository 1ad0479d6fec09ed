"""The stretch of history around each violation, as a grid with a column for each instant."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

from ltlguard.changes import ANY_EVENT, LAST_LETTER, Change
from ltlguard.logic.comparisons import names_in
from ltlguard.logic.names import local_name
from ltlguard.offline.traces.judging import Finding
from ltlguard.protocol.rule import Rule
from ltlguard.values import Value

BEFORE = 24
"""Instants up to and including a verdict's."""
AFTER = 6
MAX_NAMES = 24
MAX_VALUE_CHARS = 100
UNSET, UNKNOWN, PULSE = "-", "?", "!"
"""Cells, beside 1, 0 and a compared value, which is its text in a list."""


class _Instant(NamedTuple):
    time_ns: int
    before: Mapping[str, object]
    changed: Mapping[str, object]


def excerpts(rule: Rule, changes: Iterable[Change], findings: Sequence[Finding]) -> Iterator[dict[str, Any]]:
    """One for each finding. The changes and the findings are those of one run, in order of time."""
    instants = _instants(rule, changes)
    past: deque[_Instant] = deque(maxlen=BEFORE + 1)
    ahead: deque[_Instant] = deque()
    for finding in findings:
        while True:
            while len(ahead) < AFTER and (instant := next(instants, None)):
                ahead.append(instant)
            if not ahead or ahead[0].time_ns > finding.moved_ns:
                break
            past.append(ahead.popleft())
        yield _grid(rule, finding, [*past][-BEFORE:], [*ahead]) | {"cut": len(past) > BEFORE}


def _instants(rule: Rule, changes: Iterable[Change]) -> Iterator[_Instant]:
    state: dict[str, object] = dict.fromkeys(rule.automaton.propositions, 0 if rule.per_key else UNSET)
    state |= dict.fromkeys(rule.automaton._compared, UNSET)
    for time_ns, writes in groupby(changes, itemgetter(0)):
        written = {name: _cell(value) for _, name, value, _, _ in writes if name in state}
        if changed := {name: cell for name, cell in written.items() if cell != state[name]}:
            yield _Instant(time_ns, state, changed)
            state = state | changed


def _cell(value: object) -> object:
    if isinstance(value, Value):
        return [value.label or value.kind or str(value.plain)[:MAX_VALUE_CHARS]]
    return UNKNOWN if value is None else int(bool(value))


def _grid(rule: Rule, finding: Finding, past: list[_Instant], ahead: list[_Instant]) -> dict[str, Any]:
    """Each row has the cell from before the first column, and then one for each column."""
    report, verdict_ns = finding
    if not past or past[-1].time_ns < verdict_ns:  # Time alone decided.
        last = {**past[-1].before, **past[-1].changed} if past else ahead[0].before if ahead else {}
        past.append(_Instant(verdict_ns, last, {}))
    instants = past + ahead
    causes = report.witness[-1].changes if report.witness else {}
    deciding = {name for v in rule.automaton._variables if str(v) in causes for name in names_in(v)}
    moving = {name for instant in instants for name in instant.changed}
    every = rule.automaton.propositions
    worthy = [name for name in every if name in moving or local_name(name) not in (ANY_EVENT, LAST_LETTER)]
    shown = set(sorted(worthy, key=lambda name: (name not in deciding, name not in moving))[:MAX_NAMES])
    rows = {name: [instants[0].before.get(name, UNSET)] for name in every if name in shown}
    times_ns: list[int] = []
    previous = None
    for instant in instants:
        changed = dict(instant.changed)
        if previous and instant.time_ns == previous.time_ns + 1 != verdict_ns:
            for name in [
                name for name, cell in changed.items() if (cell, previous.changed.get(name)) == (0, 1)
            ]:
                del changed[name]  # True for one nanosecond: that takes one column, not two.
                if name in rows:
                    rows[name][-1] = PULSE
        if changed or instant.time_ns == verdict_ns:
            times_ns.append(instant.time_ns)
            for name, cells in rows.items():
                cells.append(instant.changed.get(name, instant.before.get(name, UNSET)))
        previous = instant
    return {
        "hidden": len(worthy) - len(shown),
        "verdict": times_ns.index(verdict_ns),
        "offsets_s": [float(f"{(time_ns - report.time_ns) / 1e9:.4g}") for time_ns in times_ns],
        "rows": [[every.index(name), name in deciding, cells] for name, cells in rows.items()],
    }
