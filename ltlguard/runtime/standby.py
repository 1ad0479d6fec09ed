"""Where a process keeps its writes until it joins its node, or a worker that it forks does."""

from __future__ import annotations

import mmap
from itertools import groupby
from operator import itemgetter

from ltlguard.changes import LOST
from ltlguard.instrument.journal import Journal
from ltlguard.instrument.writes import Detailed
from ltlguard.node.clock import CLOCK


class Standby:
    """However many workers inherit the writes to keys, one passes them on. Other values stay in every process."""

    def __init__(self) -> None:
        self.journal = Journal(CLOCK, lambda: None)
        self._is_taken: mmap.mmap | bytearray = mmap.mmap(-1, 1)
        """Shared with the children, for a parent that hears of no fork and so cannot `forget`."""

    def forget(self) -> None:
        self.journal.drain(0)

    def own(self) -> None:
        """In a child whose parent will `forget`."""
        self._is_taken = bytearray(1)

    def hand_over(self, journal: Journal) -> None:
        was_taken, self._is_taken[0] = self._is_taken[0], 1
        changes = self.journal.drain(0)[0]
        if was_taken:
            return
        if any(change[1] == LOST for change in changes):
            journal.lose(self.journal.dropped)
        for _, letter in groupby(changes, itemgetter(0)):
            journal.write_all(
                {
                    (name, key): Detailed(value, origin[2], origin[1]) if origin else value
                    for _, name, value, key, origin in letter
                    if key is not None
                }
            )
