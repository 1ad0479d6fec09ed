"""Sets of instants, as the paper's satisfaction ranges need them.

A range is an ascending list of the instants at which membership flips, starting outside: `[3, 5, 8]` holds
3 and 4, and all from 8 on.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right

Range = list[int]


def set_from(instants: Range, time_ns: int, inside: bool) -> None:
    """Put all from `time_ns` on inside or outside. No flip may be later than that."""
    if len(instants) % 2 != inside:
        if instants and instants[-1] == time_ns:
            instants.pop()
        else:
            instants.append(time_ns)


def restrict(instants: Range, allowed: Range, start_ns: int, end_ns: int) -> None:
    """Remove those from `start_ns` up to but excluding `end_ns` that are not in `allowed`."""
    if end_ns <= start_ns:
        return
    first, last = bisect_right(instants, start_ns), bisect_left(instants, end_ns)
    edges = [start_ns, *instants[first:last], end_ns]
    rest, inside_after = instants[bisect_right(instants, end_ns) :], bisect_right(instants, end_ns) % 2 == 1
    del instants[first:]
    for index in range(1 - first % 2, len(edges) - 1, 2):  # Each stretch that was inside.
        low, high = bisect_right(allowed, edges[index]), bisect_left(allowed, edges[index + 1])
        set_from(instants, edges[index], low % 2 == 1)
        instants += allowed[low:high]
        set_from(instants, edges[index + 1], False)
    set_from(instants, end_ns, inside_after)
    instants += rest
