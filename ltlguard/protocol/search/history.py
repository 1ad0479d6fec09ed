"""What a node's propositions were over time: its own history, and the windows that others see of it."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Mapping
from operator import itemgetter
from typing import NamedTuple

from ltlguard.changes import Change, Origin
from ltlguard.protocol.search.location import Part

ORIGIN = -1
"""Before every change."""
NEVER = 2**63 - 1
EXCERPT_LIMIT = 20_000
"""Entries of one window in one message. The rest goes with a later lap."""
FEW_ENTRIES = 4
"""So few are not worth weighing."""
SHORT_HISTORY = 8
"""A run's first entries, which do not count against the history limit."""
ENTRY_BYTES = 64
"""What an ordinary entry takes in a message, at most."""

Entry = tuple[int, int, Origin | None]
"""`(time_ns, value, origin)`: from that instant on, the node's bits of the state are `value`."""
_bits = itemgetter(1)


def count_before(entries: list[Entry], time_ns: int) -> int:
    """How many entries are stamped before that instant."""
    return bisect_left(entries, (time_ns,))


def weight(entries: list[Entry]) -> int:
    """For how many ordinary entries each of these counts in a message. Values in slots make them larger."""
    return 1 + max(map(_bits, entries)).bit_length() // (8 * ENTRY_BYTES) if len(entries) > FEW_ENTRIES else 1


class Window(NamedTuple):
    """A stretch of one node's history: from its first entry up to and including `until_ns`."""

    entries: list[Entry]
    until_ns: int

    def covers(self, time_ns: int, skew_ns: int) -> bool:
        """Whether an instant can be judged, which takes a look at the `skew_ns` after it."""
        return self.entries[0][0] <= time_ns <= self.until_ns - skew_ns

    def since(self, time_ns: int) -> Window:
        """A copy that begins with the last entry before `time_ns`."""
        return Window(self.entries[max(count_before(self.entries, time_ns) - 1, 0) :], self.until_ns)

    def excerpt(self, time_ns: int, skew_ns: int) -> Window:
        """What it takes to judge from `time_ns` on, with at most `EXCERPT_LIMIT` entries beyond that instant."""
        entries, until_ns = self
        end = count_before(entries, time_ns + skew_ns + 1)
        end += max(EXCERPT_LIMIT // weight(entries[end : end + EXCERPT_LIMIT]), 1)
        if end < len(entries):
            until_ns = min(until_ns, entries[end][0] - 1)
        start = max(count_before(entries, time_ns - skew_ns) - 1, 0)
        return Window(entries[start : count_before(entries, until_ns + 1)], until_ns)

    def join(self, arrived: Window) -> Window:
        """Both windows as one; or the one that arrived, where they do not touch or grow too long."""
        early, late = (self, arrived) if self.until_ns <= arrived.until_ns else (arrived, self)
        if late.entries[0][0] > early.until_ns + 1 or len(self.entries) > 4 * EXCERPT_LIMIT:
            return arrived
        # Where they overlap the earlier counts: a node that restarted since has forgotten what it said.
        entries = late.entries[: count_before(late.entries, early.entries[0][0])] + early.entries
        seam_ns = early.until_ns + 1
        if seam_ns <= late.until_ns:
            after = count_before(late.entries, seam_ns + 1)
            _, value, origin = late.entries[after - 1]
            if value != entries[-1][1]:
                entries.append((seam_ns, value, origin))
            entries += late.entries[after:]
        return Window(entries, late.until_ns)


class History:
    """A node's own entries for one run. They reach back to `ORIGIN`, if only to say that the past is lost."""

    __slots__ = ("entries", "missing", "recovered_ns", "unwritten")

    def __init__(self, entries: list[Entry], missing: int = 0, unwritten: int = 0) -> None:
        self.entries = entries
        self.missing = missing
        """The propositions that have no value."""
        self.recovered_ns = ORIGIN
        """When the node last had all its values again, after it had lost some."""
        self.unwritten = unwritten
        """The propositions of a key that are taken for false, although the node may have forgotten a write."""

    @classmethod
    def begin(cls, part: Part, per_key: bool) -> History:
        """A key starts with everything false; without keys there are no values yet."""
        if per_key:
            return cls([(ORIGIN, part.ready, None)])
        return cls([(ORIGIN, 0, None)], missing=part.propositions)

    def write(
        self,
        part: Part,
        time_ns: int,
        mask: int,
        value: object,
        origin: Origin | None,
        bits: int = -1,
        slots: int = 0,
    ) -> bool:
        """Set the propositions in `mask` to the truth of `value`. Returns whether that made a letter.

        For a compared name, they and its `slots` become `bits` instead.
        """
        entries = self.entries
        last_ns, before, last_origin = entries[-1]
        after = before | mask if value else before & ~mask
        if bits >= 0:
            after = before & ~(mask | slots) | bits
        if self.missing or value is None or not mask:
            self.missing = self.missing | mask if value is None else self.missing & ~(mask | part.optional)
            after &= ~(part.ready | part.lost)
            if not self.missing:
                after |= part.ready
                if before & part.lost:
                    self.recovered_ns = time_ns
            elif before & part.ready:
                after |= part.lost
            else:
                entries[-1] = (last_ns, after | before & part.lost, None)
                return False
        if after == before:
            return False
        if time_ns > last_ns:
            entries.append((time_ns, after, origin))
        elif after == entries[-2][1]:
            entries.pop()
        else:
            entries[-1] = (time_ns, after, origin or last_origin)
        return True

    def lose_before_first(self, part: Part, time_ns: int) -> None:
        """Changes were lost while some name had no value yet, and they may have given it one."""
        last_ns, value, _ = self.entries[-1]
        if not value & (part.ready | part.lost) and time_ns > last_ns:
            self.entries.append((time_ns, value | part.lost, None))

    def extend(self, part: Part, masks: Mapping[str, int], changes: Iterable[Change]) -> None:
        """`write` for many changes, with the common case in line."""
        entries = self.entries
        append = entries.append
        last_ns, bits, _ = entries[-1]
        ready = part.ready
        for time_ns, name, value, _, origin in changes:
            mask = masks[name]
            if time_ns > last_ns and bits & ready and value is not None:
                if (after := bits | mask if value else bits & ~mask) != bits:
                    append((time_ns, after, origin))
                    last_ns, bits = time_ns, after
            else:
                self.write(part, time_ns, mask, value, origin)
                last_ns, bits, _ = entries[-1]

    def forget_before(self, part: Part, time_ns: int) -> None:
        """Keep the last entry before that instant, and all later ones."""
        keep = count_before(self.entries, time_ns) - 1
        if keep > 1:
            self.entries[:keep] = [(ORIGIN, part.lost, None)]
