"""Decide what each column of a trace holds, from its heading."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from ltlguard.logic.suggest import did_you_mean
from ltlguard.offline.traces.cells import TraceError, quoted

# Headings of the time column, best first, with the power of ten from their unit to nanoseconds.
_TIME_DIGITS = {
    "time_ns": 0,
    "time_us": 3,
    "time_ms": 6,
    "time": 9,
    "time_s": 9,
    "time_seconds": 9,
    "timestamp": 9,
}


@dataclass(frozen=True, slots=True)
class Columns:
    """Positions in a row. Either `proposition` and `value` are set, or `wide` lists the propositions."""

    time: int
    time_digits: int
    key: int | None
    lost: int | None
    began: int | None
    recorder: int | None
    proposition: int | None
    value: int | None
    wide: tuple[tuple[int, str], ...]
    others: tuple[str, ...]
    """The headings that nothing reads."""


def has_time(headings: Sequence[str]) -> bool:
    """Whether one of the headings names a time column."""
    return any(_role(heading) in _TIME_DIGITS for heading in headings)


def find_columns(headings: Sequence[str], wanted: Collection[str]) -> Columns:
    """Match headings to their roles and to the `wanted` propositions, whatever their case and padding."""
    headings = [heading.strip() for heading in headings]
    roles = [_role(heading) for heading in headings]

    def only(name: str, among: Sequence[str]) -> int | None:
        if among.count(name) > 1:
            raise TraceError(f"there are two columns named {quoted(name)}")
        return among.index(name) if name in among else None

    time_role = next((role for role in _TIME_DIGITS if role in roles), None)
    if time_role is None:
        hint = next(filter(None, (did_you_mean(role, ["time", "time_ns"]) for role in roles)), "")
        raise TraceError(f"there is no time or time_ns among {quoted(', '.join(headings))}. {hint}".strip())
    only(time_role, roles)
    time, proposition = roles.index(time_role), only("proposition", roles)
    value = None if proposition is None else only("value", roles)
    if proposition is not None and value is None:
        raise TraceError("there is a proposition column but no value column")

    wide: dict[int, str] = {}
    if proposition is None:
        folded = ["" if heading in wanted else heading.casefold() for heading in headings]
        for name in sorted(wanted):
            position = only(name, headings) if name in headings else only(name.casefold(), folded)
            if position is not None and position != time and wide.setdefault(position, name) != name:
                raise TraceError(f"the column {quoted(headings[position])} may be {wide[position]} or {name}")
    free = ["" if position in wide else role for position, role in enumerate(roles)]
    key = only("key", free)
    # A proposition may be called `lost` too; a loss has a row to itself.
    lost = only("lost", free) if proposition is not None or len(headings) == 2 else None
    began, recorder = only("recording_began", free), only("recorded_by", free)
    taken = {time, key, lost, began, recorder, proposition, value, *wide}
    others = tuple(heading for position, heading in enumerate(headings) if heading and position not in taken)
    return Columns(
        time,
        _TIME_DIGITS[time_role],
        key,
        lost,
        began,
        recorder,
        proposition,
        value,
        tuple(wide.items()),
        others,
    )


def _role(heading: str) -> str:
    return re.sub(r"[\s()\[\]_#\ufeff]+", "_", heading.casefold()).strip("_")
