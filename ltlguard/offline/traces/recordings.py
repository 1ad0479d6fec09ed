"""What the rows of live recordings say about their nodes: who wrote which names, and where history is missing."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from ltlguard.offline.traces.cells import TraceError

MAX_NOTES = 100_000


class Loss(NamedTuple):
    """From this instant on, a node's history is missing until it writes its propositions again."""

    time_ns: int
    node: str


@dataclass(order=True)
class _Stretch:
    """The rows of one node in one file, up to its next start."""

    node: str
    first_ns: int
    last_ns: int
    is_start: bool


class Recordings:
    def __init__(self) -> None:
        self.writers: dict[str, set[str]] = {}
        """By bare name: the nodes that recorded it."""
        self.declared: set[str] = set()
        """The names that a node could have written, whether or not it did."""
        self._losses: list[Loss] = []
        self._stretches: list[_Stretch] = []
        self._current: dict[tuple[str, str], _Stretch] = {}

    def note(self, path: str, notes: Mapping[str, str], time_ns: int) -> None:
        """Takes the cells of one row that name a node, by their headings."""
        if "lost" in notes:
            self._check_room()
            self._losses.append(Loss(time_ns, notes["lost"]))
        if "recording_began" in notes:
            self._note_row(path, notes["recording_began"], time_ns, is_start=True)
        if "recorded_by" in notes:
            self._note_row(path, notes["recorded_by"], time_ns)

    def _note_row(self, path: str, node: str, time_ns: int, *, is_start: bool = False) -> None:
        if is_start or (stretch := self._current.get((path, node))) is None:
            self._check_room()
            self._stretches.append(stretch := _Stretch(node, time_ns, time_ns, is_start))
            self._current[path, node] = stretch
        stretch.last_ns = max(stretch.last_ns, time_ns)

    def losses(self) -> list[Loss]:
        """Those that nodes recorded, and for each restart the time since the node's last row. In order."""
        losses = set(self._losses)
        for before, after in pairwise(sorted(self._stretches)):
            if after.is_start and before.node == after.node and before.first_ns < after.first_ns:
                # The second is the one from which the node's forgotten keys expire.
                losses |= {
                    Loss(min(before.last_ns + 1, after.first_ns), after.node),
                    Loss(after.first_ns, after.node),
                }
        return sorted(losses)

    def _check_room(self) -> None:
        if len(self._losses) + len(self._stretches) == MAX_NOTES:
            raise TraceError(f"there are more than {MAX_NOTES} records of lost changes and restarts")
