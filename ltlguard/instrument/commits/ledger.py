"""What one transaction has written to watched rows, and the one change that its commit makes of that.

A row that is deleted, or whose key changes, leaves its truths as they were last committed.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from ltlguard.changes import LOST, WRITTEN, WRITTEN_BACK, Place
from ltlguard.instrument import state
from ltlguard.instrument.commits.table import Table
from ltlguard.instrument.flights import Flight
from ltlguard.instrument.writes import Detailed

if TYPE_CHECKING:
    from ltlguard.instrument.writes import Writes

MAX_STATEMENT_ROWS = 10_000
"""How many rows the database is asked for, for one statement."""
MAX_ENTRIES = 50_000
"""How many writes of a watched row one transaction may hold."""
MAX_SAVEPOINTS = 10_000

Values = Mapping[str, object]


class _Entry(NamedTuple):
    event: str
    """`insert`, `update`, `delete` or `gap`."""
    table: Table
    row: Hashable
    values: Values
    written: Collection[str]
    unchanged: Collection[str]
    place: Place | None
    reason: str = ""
    """Why it is a gap."""


@dataclass(slots=True)
class _Net:
    """The net effect on one row. Each place is that of the last statement to do so."""

    values: dict[str, object] = field(default_factory=dict)
    inserted: _Entry | None = None
    changed: dict[str, Place | None] = field(default_factory=dict)
    written: set[str] = field(default_factory=set)


class Ledger:
    """Tell it of each statement that has succeeded. `row` is what identifies a row in its table: its primary key."""

    def __init__(self) -> None:
        self._entries: list[_Entry] = []
        self._savepoints: list[tuple[object, int]] = []
        self._tables: set[Table] = set()

    def __bool__(self) -> bool:
        return bool(self._entries)

    def needs_for_update(self, table: Table, written: Collection[str]) -> set[str]:
        """The columns whose new values `update` must be given. With none, the statement is of no concern."""
        # A row that is new in this transaction is inserted with the values that it has at the commit.
        return table.inputs("commit", "insert" if table in self._tables else "", written=written)

    def needs_deletes(self, table: Table) -> bool:
        """Whether `delete` must be told which rows a statement deletes."""
        return table.follows_deletes or table in self._tables

    def insert(self, table: Table, row: Hashable, values: Values, place: Place | None) -> None:
        """`values` holds `table.inputs("commit", "insert")`."""
        self._add(_Entry("insert", table, row, _frozen(values), (), (), place))

    def update(
        self,
        table: Table,
        row: Hashable,
        values: Values,
        written: Collection[str],
        place: Place | None,
        unchanged: Collection[str] = (),
    ) -> None:
        """`unchanged` are those of the written columns that got the value with which they were loaded."""
        self._add(_Entry("update", table, row, _frozen(values), written, unchanged, place))

    def delete(self, table: Table, row: Hashable, values: Values, place: Place | None) -> None:
        """`values` holds `table.inputs("delete")`."""
        self._add(_Entry("delete", table, row, _frozen(values), (), (), place))

    def gap(self, table: Table, reason: str, place: Place | None) -> None:
        """Rows were written that cannot be told. If that commits, it is a gap."""
        self._tables.add(table)
        if not (self._entries and self._entries[-1].event == "gap" and len(self._entries) > MAX_ENTRIES):
            self._entries.append(_Entry("gap", table, None, {}, (), (), place, reason))

    def savepoint(self, name: object) -> None:
        self._savepoints.append((name, len(self._entries)))
        if len(self._savepoints) > MAX_SAVEPOINTS:  # A rollback to the oldest then counts as a gap.
            del self._savepoints[0]

    def release(self, name: object) -> None:
        if (index := self._find(name)) is not None:
            del self._savepoints[index:]

    def rollback_to(self, name: object) -> None:
        """The savepoint itself stays, as in SQL. One that was never announced is older than all entries."""
        if (index := self._find(name)) is not None:
            del self._entries[self._savepoints[index][1] :]
            del self._savepoints[index + 1 :]
        elif len(self._savepoints) < MAX_SAVEPOINTS:
            self.rollback()
        elif self._entries:
            self.gap(self._entries[-1].table, f"it has over {MAX_SAVEPOINTS:,} open savepoints", None)

    def rollback(self) -> None:
        self._entries, self._savepoints, self._tables = [], [], set()

    def stamp(self) -> Flight | None:
        """Call just before COMMIT is sent, and tell the result how that ended. Then `rollback` empties the ledger."""
        if not self._entries or (journal := state.journal) is None:
            return None
        if gaps := [entry for entry in self._entries if entry.event == "gap"]:
            for gap in gaps:
                _warn(gap)
            sources = [each for table in self._tables for each in table.sources if not each.is_keyed]
            unknown: Writes = {(each.name, None): Detailed(None) for each in sources if each.on == "commit"}
            standing: Writes = {(name, None): value for name, value in journal.last.copy().items()}
            return journal.stamp([{(LOST, None): None}, {(LOST, None): None}, standing | unknown])
        letters = _letters(self._entries)
        return journal.stamp(letters) if letters[0] else None

    def _add(self, entry: _Entry) -> None:
        if len(self._entries) >= MAX_ENTRIES:
            self.gap(entry.table, f"its transaction writes over {MAX_ENTRIES:,} watched rows", entry.place)
        else:
            self._tables.add(entry.table)
            self._entries.append(entry)

    def _find(self, name: object) -> int | None:
        indexes = reversed(range(len(self._savepoints)))
        return next((index for index in indexes if self._savepoints[index][0] == name), None)


def _warn(gap: _Entry) -> None:
    name, place = gap.table.cls.__name__, gap.place
    where = f"{place[0]}:{place[1]}: " if place else ""
    state.warn(
        ("gap", name, place),
        f"{where}cannot follow a write to {name}: {gap.reason}. "
        "Verdicts that it could affect will be inconclusive or not certain",
    )


def _frozen(values: Values) -> Values:
    """The application may go on changing a JSON value in place."""
    return {name: deepcopy(each) if type(each) in (dict, list) else each for name, each in values.items()}


def _net(entries: list[_Entry]) -> tuple[dict[tuple[Table, Hashable], _Net], list[_Entry]]:
    """The rows that remain, the last written last; and the deletes of rows that were there before."""
    rows: dict[tuple[Table, Hashable], _Net] = {}
    deletes = []
    for entry in entries:
        net = rows.pop((entry.table, entry.row), None) or _Net()
        if entry.event == "delete":
            if net.inserted is None:
                deletes.append(entry)
            continue
        if entry.event == "insert":
            net = _Net(inserted=entry)
        net.values.update(entry.values)
        net.written.update(entry.written)
        net.changed.update((column, entry.place) for column in entry.written if column not in entry.unchanged)
        rows[entry.table, entry.row] = net
    return rows, deletes


def _letters(entries: list[_Entry]) -> list[Writes]:
    """One letter, unless several rows pulse one name for one key: each further pulse gets a letter of its own."""
    letters: list[Writes] = [{}]
    pulses: Counter[tuple[str, str | None]] = Counter()

    def pulse(entry: _Entry, values: Values) -> None:
        for source in entry.table.sources:
            if source.on == entry.event and (reading := source.read(values)) and reading[1] is not False:
                slot = source.name, reading[0]
                if pulses[slot] == len(letters):
                    letters.append({})
                for name in state.pulsed(source.name):
                    letters[pulses[slot]][name, reading[0]] = Detailed(
                        reading[1], WRITTEN, entry.place, is_pulse=True
                    )
                pulses[slot] += 1

    rows, deletes = _net(entries)
    for entry in deletes:
        pulse(entry, entry.values)
    for (table, _), net in rows.items():
        if net.inserted:
            pulse(net.inserted, net.values)
        for source in table.sources:
            if source.on != "commit" or not (net.inserted or source.inputs & net.written):
                continue
            places = [place for column, place in net.changed.items() if column in source.inputs]
            places = places or ([net.inserted.place] if net.inserted else [])
            if reading := source.read(net.values):
                write = (
                    Detailed(reading[1], WRITTEN, places[-1])
                    if places
                    else Detailed(reading[1], WRITTEN_BACK)
                )
                letters[0][source.name, reading[0]] = write
    return letters
