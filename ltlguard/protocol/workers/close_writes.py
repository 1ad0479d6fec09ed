"""Writes on two hosts of one node, stamped so close together that the hosts' clocks may have put them out of order.

Both get the basis `CLOSE`, if some rule reads both names and they have the same key. A verdict that may rest on their
order is then not certain. Two writes of the same value to one name are the same in either order.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Collection, Iterable, Mapping
from operator import itemgetter
from typing import NamedTuple

from ltlguard.changes import CLOSE, WRITTEN, Change

_time = itemgetter(0)


class Skew(NamedTuple):
    allowance_ns: int
    related: Mapping[str, Collection[str]]
    """By name: those that some rule reads along with it, itself included."""


def mark_close(queues: Iterable[tuple[object, list[Change]]], until_ns: int, skew: Skew) -> None:
    """Mark the changes up to that instant in place. Each queue comes with what stands for its host."""
    places = [
        (change[0], index, host, queue)
        for host, queue in queues
        for index, change in enumerate(queue[: bisect_right(queue, until_ns, key=_time)])
        if change[1] in skew.related
    ]
    places.sort(key=_time)
    for ordered in (places, reversed(places)):
        latest: dict[str | None, dict[tuple[object, str, bool], Change]] = {}
        for time_ns, index, host, queue in ordered:
            _, name, value, key, origin = change = queue[index]
            seen = latest.setdefault(key, {})
            span, place, basis = origin or (None, None, WRITTEN)
            if basis == WRITTEN and any(
                other_host != host
                and abs(time_ns - other[0]) <= skew.allowance_ns
                and _conflict(change, other, skew)
                for (other_host, _, _), other in seen.items()
            ):
                queue[index] = time_ns, name, value, key, (span, place, CLOSE)
            seen[host, name, bool(value)] = change


def _conflict(one: Change, other: Change, skew: Skew) -> bool:
    return one[2] != other[2] if one[1] == other[1] else other[1] in skew.related[one[1]]
