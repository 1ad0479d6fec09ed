"""Find the columns that are obviously the time or the event, and those that look like a key."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence

from ltlguard.offline.traces.cells import TraceError, is_truth, quoted
from ltlguard.offline.traces.columns import missing_column, role
from ltlguard.offline.traces.formats.source import Row
from ltlguard.offline.traces.times import is_date

_TIMES = ("@timestamp", "time:timestamp", "ts", "@t", "datetime", "event_time", "occurred_at", "asctime")
_EVENTS = ("event", "event_name", "event.name", "event_type", "activity", "concept:name")
_LIKE_A_KEY = re.compile(
    r"(?i:(\b|_)(id|key|uuid|case)|[\w ][_ .](no|number)|case:concept:name)$|[a-z](Id|ID|Key)$"
)
_ROW_NUMBERS = ("id", "uuid", "request_id", "event_id")
_NO_ENTITY = re.compile(r"(?i)(trace|span|instance|process|thread|host|container)[_. ]?id$")

Sample = Mapping[str, Sequence[str]]
"""The first cells of each column, by heading."""


def by_column(rows: Iterable[Row]) -> Sample:
    sample: dict[str, list[str]] = {}
    for _, headings, cells in rows:
        for heading, cell in zip(headings, cells or [None] * len(headings), strict=False):
            texts = sample.setdefault(heading.strip(), [])
            if isinstance(cell, str) and cell.strip():
                texts.append(cell.strip())
    return sample


def guess_time(sample: Sample) -> str:
    """The one column with a usual name for it, or else the one column of dates."""
    if not any(sample.values()):
        raise TraceError("the trace has a header but no rows")
    dates = [heading for heading, texts in sample.items() if 2 * sum(map(is_date, texts)) > len(texts)]
    named = [heading for heading, texts in sample.items() if role(heading) in _TIMES and texts]
    for candidates in (named, dates):
        if len(candidates) == 1:
            return candidates[0]
    raise TraceError(missing_column("time", None, sorted(sample, key=lambda heading: heading not in dates)))


def guess_event(sample: Sample, names: Collection[str]) -> str | None:
    """The one column in which some of the names occur, or else the one with a usual name for it."""
    folded = {name.casefold() for name in names}
    holding = [
        heading for heading, texts in sample.items() if any(text.casefold() in folded for text in texts)
    ]
    named = [heading for heading in holding or sample if role(heading) in _EVENTS]
    values = next((texts for heading, texts in sample.items() if role(heading) == "value"), ())
    if holding and values and all(map(is_truth, values)):  # As events, its false rows would count as true.
        raise TraceError(
            f"there is a value column but no proposition column; rename {quoted(holding[0])} to proposition, "
            "or name it with --event if each row is an event"
        )
    for candidates in (holding, named):
        if len(candidates) == 1:
            return candidates[0]
    if holding:
        raise TraceError(missing_column("event", None, holding))
    return None


def likely_keys(headings: Iterable[str]) -> list[str]:
    """Best first: `order_id` tells entities apart, while a bare `id` may only number the rows."""
    keys = [heading for heading in headings if _LIKE_A_KEY.search(heading) and not _NO_ENTITY.search(heading)]
    return sorted(keys, key=lambda heading: role(heading) in _ROW_NUMBERS)


def entity_columns(sample: Sample) -> list[str]:
    """The likely keys whose cells show several entities. A bare `id` does so only if one of its values recurs."""
    counts = {heading: len(set(sample[heading])) for heading in likely_keys(sample)}
    return [
        heading
        for heading, count in counts.items()
        if count > 1 and (role(heading) not in _ROW_NUMBERS or count < len(sample[heading]))
    ]
