"""Read the rows of one file into entries."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from math import gcd
from types import NoneType
from typing import Any

from ltlguard.offline.traces import spans
from ltlguard.offline.traces.cells import TraceError, parse_truth, quoted
from ltlguard.offline.traces.columns import Choice
from ltlguard.offline.traces.events import CLOSE, EVENT, OPEN, OTHER, Entry
from ltlguard.offline.traces.formats.source import STRAY, Row, Source
from ltlguard.offline.traces.layout import Layout
from ltlguard.offline.traces.names import Names
from ltlguard.offline.traces.times import MAX_TIME_NS, UNITS, TimeParser, spells_a_day
from ltlguard.offline.traces.value_cells import parse_value

MAX_KEY_CHARS = 1024
BLOCK_ROWS = 1000
_PADDING = re.compile(r"\0|\x1b\[[\d;]*m")
"""The zeros of a fixed-width export, and a terminal's colour codes."""
_NOT_UTF8 = "has bytes that are not UTF-8; save the file as UTF-8"


class FileReader:
    """With `keeps_all`, a row that writes none of the names still gives an entry."""

    def __init__(self, source: Source, names: Names, flags: Choice, keeps_all: bool) -> None:
        self._source = source
        self._names = names
        self._events = {text: name for text, name in names.spellings.items() if name not in names.compared}
        self._keeps_all = keeps_all
        self._layout = layout = Layout(source, names, flags)
        self._is_table = layout.format == "table"
        self.times = TimeParser(comma_is_decimal=layout.delimiter == ";")
        self.notes = layout.notes
        self.warnings: dict[str, str] = {}
        self.start_ns = MAX_TIME_NS + 1
        self.end_ns = -1
        self.grid_ns = 0

    def blocks(self) -> Iterator[tuple[list[Entry], list[Entry]]]:
        """The entries without a key and those with one, some rows at a time."""
        rows = self._layout.rows
        while first := next(rows, None):
            yield self._read(chain([first], islice(rows, BLOCK_ROWS)))
        self._layout.require_flags()
        if doubt := self.times.doubt():
            raise TraceError(
                f"the time {quoted(doubt[1])} may have decimals or a thousands separator; "
                "use one decimal mark throughout, best a point, and no separator",
                doubt[0],
            )
        if "number" in self.times.styles and spells_a_day(self.start_ns) and spells_a_day(self.end_ns):
            self.warnings["days"] = (
                "the times are read as seconds; if they are days, write them as 2025-03-01"
            )
        if self.times.guessed_digits is not None:
            self.notes.append(f"reading the times as {UNITS[self.times.guessed_digits]} since 1970")

    def _read(self, rows: Iterable[Row]) -> tuple[list[Entry], list[Entry]]:
        """All the time of a long run goes here, so the usual cases are in line."""
        layout, names, parse_time = self._layout, self._names, self.times.parse
        wanted, spellings, compared, keeps_all = names.wanted, self._events, names.compared, self._keeps_all
        no_key = "" if self._is_table else None
        unkeyed: list[Entry] = []
        keyed: list[Entry] = []
        times_ns: list[int] = []
        familiar: dict[str, str] = {}  # The events that have come with a key, and so need no second look.
        last_headings = line = None
        name: str | None
        try:
            for line, headings, cells in rows:
                if headings != last_headings:
                    last_headings, columns, is_noted = headings, layout.columns(headings), False
                    plain_event = None if columns.wide or layout.format == "otlp" else columns.event
                times_ns.append(time_ns := parse_time(cells[columns.time], columns.time_digits, line))
                cell = None if columns.key is None else cells[columns.key]
                key = None if cell is None or cell == no_key else str(cell)
                if plain_event is not None and key and type(text := cells[plain_event]) is str:
                    name = familiar.get(text)
                    if name is not None and len(key) <= MAX_KEY_CHARS and STRAY not in key:
                        if name or keeps_all:
                            keyed.append((time_ns, name, EVENT, key, None))
                        continue
                entries, places = (unkeyed, names.unkeyed) if key is None else (keyed, names.keyed)
                first = len(entries)

                if columns.event is not None and (text := cells[columns.event]):
                    names.has_keyed_events |= key is not None
                    if layout.format == "otlp":
                        span = dict(zip(headings, cells, strict=True))
                        entries += self._span(span, str(text), time_ns, key, line)
                    else:
                        name = spellings.get(text := str(text)) or self._other_event(text)
                        if key is not None:
                            familiar[text] = name
                        if name or keeps_all or columns.wide:
                            entries.append((time_ns, name, EVENT, key, None))
                elif columns.proposition is not None and columns.value is not None:
                    text, cell = cells[columns.proposition], cells[columns.value]
                    name = wanted.get(text) if cell and type(text) is str else None
                    if name := name or self._name(text, cell):
                        value = (
                            None
                            if cell is None
                            else self._value(name, cell)
                            if compared and not columns.notes
                            else parse_truth(cell)
                        )
                        entries.append((time_ns, name, value, key, None))
                for position, name in columns.wide:
                    if ((cell := cells[position]) is not None and cell != "") or NoneType in compared.get(
                        name, ()
                    ):
                        entries.append((time_ns, name, self._value(name, cell), key, None))
                if columns.notes:
                    notes = {note: cells[position] for note, position in columns.notes.items()}
                    entries[first:] = names.recordings.read(
                        self._source.name, notes, time_ns, entries[first:]
                    )

                if len(entries) == first:
                    if key is None or not keeps_all:
                        continue
                    entries.append((time_ns, OTHER, False, key, None))
                if key is None and not is_noted:
                    is_noted = True
                    names.note_unread(columns.others)
                elif key is not None and (len(key) > MAX_KEY_CHARS or self._source.has_strays):
                    self._check_key(key)
                for entry in entries[first:]:
                    if entry[1] not in places and entry[1]:
                        names.note_first(entry, f"{self._source.name}, line {line}")
        except TraceError as error:
            error.line = error.line or line
            raise
        self.start_ns, self.end_ns = min(self.start_ns, *times_ns), max(self.end_ns, *times_ns)
        self.grid_ns = gcd(self.grid_ns, *times_ns)
        return unkeyed, keyed

    def _value(self, name: str, cell: Any) -> bool | str | None:
        if (types := self._names.compared.get(name)) is None:
            return parse_truth(cell)
        if self._source.has_strays and STRAY in str(cell):
            raise TraceError(f"the value {quoted(str(cell))} {_NOT_UTF8}")
        return parse_value(cell, types, self._layout.delimiter == ";")

    def _name(self, cell: Any, value: Any) -> str | None:
        """The name in a row of the form proposition, value; None if it is of no interest."""
        if cell is None or cell == "":
            if value is not None and value != "":
                raise TraceError("the row has a value but no proposition")
            return None
        names = self._names
        if (name := names.wanted.get(text := str(cell).strip())) is None:
            if self._is_table and (twin := names.folded.get(text.casefold())) in names.wanted:
                raise TraceError(f"{quoted(text)} differs from {twin} only in case; spell them alike")
            self._check_name(text)
            names.note_others([text])
        elif self._is_table and not value:
            raise TraceError(f"{name} has no value; write true, false or unknown")
        return name

    def _other_event(self, text: str) -> str:
        """The name of an event that is not spelt like any name: `OTHER`, unless it was only padded."""
        names = self._names
        if text not in names.others:
            if name := self._events.get(_PADDING.sub("", text).strip()):
                return name
            self._check_name(text)
            names.note_others([text])
            if (twin := names.folded.get(text.casefold())) in self._events:
                self.warnings[twin] = f"the event {quoted(text)} is ignored: it differs from {twin} in case"
        return OTHER

    def _span(self, span: dict[str, Any], text: str, time_ns: int, key: str | None, line: int) -> list[Entry]:
        """`payments.paid` is the span `paid` of the service `payments`, and `paid` is that of any service."""
        if text not in self._events:
            text = _PADDING.sub("", text).strip()
        full_name = spans.full_name(span, text)
        found = [each for each in dict.fromkeys([full_name, text]) if self._events.get(each) == each]
        if not found and text in self._names.spellings:
            self._names.note_others([full_name])
        elif not found:
            self._other_event(text)
        origin = spans.origin_of(span)
        found = found or [OTHER] * (self._keeps_all or bool(self._names.compared))
        if not self._layout.has_spans:
            return [(time_ns, name, EVENT, key, origin) for name in found]
        entries: list[Entry] = [(time_ns, name, OPEN, key, origin) for name in found]
        if (end_ns := spans.end_of(span, time_ns, self.times, line)) is not None:
            self.end_ns, self.grid_ns = max(self.end_ns, end_ns), gcd(self.grid_ns, end_ns)
            entries += [(end_ns, name, CLOSE, key, origin) for name in found]
        return entries

    def _check_key(self, key: str) -> None:
        if len(key) > MAX_KEY_CHARS:
            raise TraceError(f"the key {quoted(key)} is longer than {MAX_KEY_CHARS} characters")
        if STRAY in key:
            raise TraceError(f"the key {quoted(key)} {_NOT_UTF8}")

    def _check_name(self, text: str) -> None:
        """A name with stray bytes may be one that a rule reads, in another encoding."""
        if (
            self._source.has_strays
            and STRAY in text
            and _ascii_part(text) in map(_ascii_part, self._names.spellings)
        ):
            raise TraceError(f"the name {quoted(text)} {_NOT_UTF8}")


def _ascii_part(text: str) -> bytes:
    return text.encode("ascii", "ignore")
