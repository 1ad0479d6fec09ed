"""What the rows of live recordings say about their nodes: who wrote which names, and where history is missing."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from ltlguard.changes import CLOSE, LOADED, WRITTEN_BACK
from ltlguard.offline.traces.cells import TraceError, quoted
from ltlguard.offline.traces.events import Entry
from ltlguard.offline.traces.value_cells import recorded_value

MAX_NOTES = 100_000
_BASES = {"loaded": LOADED, "written_back": WRITTEN_BACK, "close": CLOSE}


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
    """With `reader`, the `bare` names that other nodes recorded are left out."""

    def __init__(
        self, bare: Collection[str], compared: Collection[str], wanted: Collection[str], reader: str | None
    ) -> None:
        self._bare = bare
        self._compared = compared
        self._wanted = wanted
        self._reader = reader
        self.writers: dict[str, set[str]] = {}
        """By bare name: the nodes that recorded it."""
        self.declared: set[str] = set()
        """The names that a node could have written, whether or not it did."""
        self._losses: list[Loss] = []
        self._stretches: list[_Stretch] = []
        self._current: dict[tuple[str, str], _Stretch] = {}

    def __bool__(self) -> bool:
        """Whether any file is a recording."""
        return bool(self._stretches)

    def read(self, path: str, cells: Mapping[str, Any], time_ns: int, entries: list[Entry]) -> list[Entry]:
        """Takes the cells of one row that only a recording has, by their headings. Returns the entries that count."""
        if lost := cells.get("lost"):
            self._check_room()
            self._losses.append(Loss(time_ns, str(lost)))
        if began := cells.get("recording_began"):
            self._note_row(path, str(began), time_ns, is_start=True)
        if not (recorder := str(cells.get("recorded_by") or "")):
            return entries
        self._note_row(path, recorder, time_ns)
        if "declared" in cells and (declared := str(cells["declared"])) in self._wanted:
            self.declared.add(declared)
        kept: list[Entry] = []
        for _, name, value, key, origin in entries:
            if name in self._bare:
                if self._reader not in (None, recorder):
                    continue
                self.writers.setdefault(name, set()).add(recorder)
            if basis := cells.get("basis"):
                if str(basis) not in _BASES:
                    raise TraceError(f"the basis {quoted(str(basis))} is not loaded, written_back or close")
                origin = None, None, _BASES[basis]
            if "holds" in cells and name in self._compared and isinstance(value, bool):
                value = recorded_value(cells, value)
            kept.append((time_ns, name, value, key, origin))
        return kept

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
