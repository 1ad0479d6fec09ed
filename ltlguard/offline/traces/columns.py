"""Decide what each column of a trace holds, from its heading."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ltlguard.logic.suggest import did_you_mean
from ltlguard.offline.traces.cells import TraceError, quoted

TIME_ROLES = ("time_ns", "time_us", "time_ms", "time", "time_s", "time_seconds", "timestamp")
"""The headings that need no `--time`, best first."""
MAX_LISTED = 20
_UNIT = re.compile(
    r"(?:^|_)(?:(ns|nanos?|nanoseconds)|(us|μs|micros|microseconds)|(ms|millis|milliseconds))$"
)


class Choice(NamedTuple):
    """The headings of three columns, from the flags of those names or from a guess."""

    time: str | None = None
    key: str | None = None
    event: str | None = None


@dataclass(frozen=True, slots=True)
class Columns:
    """Positions in a row. A row writes `proposition`, or else the names in `wide`."""

    time: int
    time_digits: int
    """The power of ten from the unit of a number to nanoseconds."""
    key: int | None
    event: int | None
    proposition: int | None
    value: int | None
    wide: tuple[tuple[int, str], ...]
    notes: Mapping[str, int]
    """What a recording says about its node, by heading."""
    others: tuple[str, ...]
    """The headings that nothing reads."""


def role(heading: str) -> str:
    """A heading without its case, padding and brackets: `time_ms` for `Time (ms)`."""
    return re.sub(r"[\s()\[\]_#\ufeff]+", "_", heading.casefold()).strip("_")


def time_heading(headings: Sequence[str]) -> str | None:
    """The heading that is the time without a flag, if there is one."""
    by_role = {role(heading): heading for heading in headings}
    return next((by_role[name] for name in TIME_ROLES if name in by_role), None)


def position_of(heading: str | None, headings: Sequence[str]) -> int | None:
    """Where a heading stands, spelt exactly or else in any case."""
    if heading is None:
        return None
    return (
        _only(heading, headings) if heading in headings else _only(role(heading), list(map(role, headings)))
    )


def listing(headings: Collection[str]) -> str:
    shown = [quoted(heading) for heading in headings if heading]
    more = f" and {len(shown) - MAX_LISTED} more" if len(shown) > MAX_LISTED else ""
    return ", ".join(shown[:MAX_LISTED]) + more


def missing_column(flag: str, heading: str | None, headings: Collection[str]) -> str:
    """The message for a column that is not there. `heading` is the one that was asked for, if any."""
    if heading is not None:
        hint = did_you_mean(heading, headings)
        return f"there is no column {quoted(heading)} for --{flag}; there are {listing(headings)}. {hint}".strip()
    hint = next(filter(None, (did_you_mean(role(each), [flag]) for each in headings)), "")
    return f"which column holds the {flag}? Name one of {listing(headings)} with --{flag}. {hint}".strip()


def find_columns(headings: Sequence[str], spellings: Mapping[str, str], choice: Choice) -> Columns:
    """`spellings` maps each heading that may hold a proposition to its name. Case and padding do not matter."""
    headings = [heading.strip() for heading in headings]
    roles = [role(heading) for heading in headings]
    if choice.time is not None:
        time = position_of(choice.time, headings)
    else:
        time = _only(role(time_heading(headings) or "time"), roles)
    if time is None:
        raise TraceError(missing_column("time", choice.time, headings))
    key, event = position_of(choice.key, headings), position_of(choice.event, headings)
    proposition = _only("proposition", roles) if choice.event is None else None
    value = None if proposition is None else _only("value", roles)
    if proposition is not None and value is None:
        raise TraceError("there is a proposition column but no value column")

    wide = {} if proposition is not None else _wide(headings, spellings, time)
    free = ["" if position in wide else name for position, name in enumerate(roles)]
    if choice.key is None:
        key = _only("key", free)
    noted = ["recording_began", "recorded_by"] if choice.event is None else []
    # A proposition may be called `lost` too; a loss has a row to itself.
    noted += ["lost"] if noted and (proposition is not None or len(headings) == 2) else []
    noted += ["declared", "basis", "holds", "type", "label"] if noted and "recorded_by" in free else []
    notes = {name: at for name in noted if (at := _only(name, free)) is not None}
    taken = {time, key, event, proposition, value, *wide, *notes.values()}
    others = tuple(heading for position, heading in enumerate(headings) if heading and position not in taken)
    return Columns(
        time, _digits(headings[time]), key, event, proposition, value, tuple(wide.items()), notes, others
    )


def _wide(headings: Sequence[str], spellings: Mapping[str, str], time: int) -> dict[int, str]:
    wide: dict[int, str] = {}
    folded = ["" if heading in spellings else heading.casefold() for heading in headings]
    for spelling, name in sorted(spellings.items(), key=lambda item: (item[0] != item[1], item)):
        position = _only(spelling, headings) if spelling in headings else _only(spelling.casefold(), folded)
        if position is None or position == time or name in wide.values():
            continue
        if wide.setdefault(position, name) != name:
            raise TraceError(f"the column {quoted(headings[position])} may be {wide[position]} or {name}")
    return wide


def _digits(heading: str) -> int:
    unit = _UNIT.search(role(re.sub(r"(?<=[a-z])(?=[A-Z])|[.-]", "_", heading)))
    return 3 * (unit.lastindex - 1) if unit and unit.lastindex else 9


def _only(name: str, among: Sequence[str]) -> int | None:
    if among.count(name) > 1:
        raise TraceError(f"there are two columns named {quoted(name)}")
    return among.index(name) if name in among else None
