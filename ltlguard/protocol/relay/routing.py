"""What a node does with its duties after a search: keep them, or hand them to whom."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ltlguard.logic.masks import members
from ltlguard.protocol.relay.messages import Kind
from ltlguard.protocol.search.history import NEVER, Window, count_before
from ltlguard.protocol.search.location import Location
from ltlguard.protocol.search.run import Run


class Handoff(NamedTuple):
    part: int
    kind: Kind
    duty: int
    oldest_ns: int
    """The oldest bound that is being worked on."""
    urgent: bool
    """A verdict is in sight, so the pace does not apply."""


def route(
    location: Location,
    run: Run,
    enabled: tuple[int, int] | None,
    windows: Mapping[int, Window],
    own: int,
    skew_ns: int,
    heard_ns: Sequence[int],
) -> Handoff | int:
    """The message to send, or else the instant that the run must be searched up to next."""
    entries, until_ns = windows[own]
    horizon_ns, bounds = until_ns - skew_ns, run.bounds
    seen = max(count_before(entries, horizon_ns + 1), 1)
    kind, urgent = Kind.DELEGATE, False
    if enabled is None:
        # A duty that this node's own state refutes costs nothing for as long as that state lasts.
        restless = run.duty & location.allows[own][entries[seen - 1][1]]
        work, duty = [], restless
        for cube in members(run.duty):
            if bounds[cube] <= horizon_ns:
                work.append(cube)
                duty |= 1 << cube
        if not work:
            return min(map(bounds.__getitem__, members(restless))) if restless else NEVER
    elif run.duty >> enabled[1] & 1:
        kind, duty, urgent = Kind.AGGREGATE, run.duty, location.cubes[enabled[1]].verdict is not None
        work = [
            cube
            for cube, bound_ns in enumerate(bounds)
            if bound_ns < enabled[0] or ((bound_ns, cube) < enabled and not duty >> cube & 1)
        ]
    else:
        # Another node holds the enabled cube. Only the cubes that might still beat it are worth any work.
        work = [cube for cube in members(run.duty) if (bounds[cube], cube) < enabled]
        duty = run.duty
        if not work:
            return NEVER
    oldest_ns = min(map(bounds.__getitem__, work))
    if enabled and oldest_ns > horizon_ns:
        return enabled[0]  # This node's clock is behind.
    # Two nodes have no choice.
    part = (
        1 - own if len(heard_ns) == 2 else _best_peer(location, bounds, work, windows, own, skew_ns, heard_ns)
    )
    return Handoff(part, kind, duty, oldest_ns, urgent)


def _best_peer(
    location: Location,
    bounds: Sequence[int],
    work: Sequence[int],
    windows: Mapping[int, Window],
    own: int,
    skew_ns: int,
    heard_ns: Sequence[int],
) -> int:
    """Of those whose word the oldest cubes lack, the one that can help with the most."""
    oldest_ns = min(bounds[cube] for cube in work)
    helps = [0] * len(heard_ns)
    deciders: set[int] = set()
    for cube in work:
        for part in location.cubes[cube].guards:
            if part not in windows or not windows[part].covers(bounds[cube], skew_ns):
                helps[part] += 1
                if bounds[cube] == oldest_ns:
                    deciders.add(part)
    return min(deciders, key=lambda part: (-helps[part], heard_ns[part], (part - own) % len(heard_ns)))
