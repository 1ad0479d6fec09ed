"""Settle how one file is read, from its format, the flags and its first rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain

from ltlguard.offline.traces.cells import TraceError, quoted
from ltlguard.offline.traces.columns import (
    Choice,
    Columns,
    find_columns,
    missing_column,
    position_of,
    role,
    time_heading,
)
from ltlguard.offline.traces.formats import otlp, read_rows, xes
from ltlguard.offline.traces.formats.source import Row, Source
from ltlguard.offline.traces.guesses import by_column, entity_columns, guess_event, guess_time
from ltlguard.offline.traces.names import MAX_OTHER_NAMES, Names

SAMPLE_ROWS = 1000
SAMPLE_CHARS = 4 << 20
MAX_CACHED_HEADINGS = 50_000
_DEFAULTS = {"xes": Choice(xes.TIME, xes.CASE, xes.ACTIVITY), "otlp": Choice(otlp.BEGIN, None, otlp.NAME)}


class Layout:
    """`rows` are the file's rows, and `columns` says where things are in each. `notes` tells what was guessed."""

    def __init__(self, source: Source, names: Names, flags: Choice) -> None:
        self._names = names
        self._flags = self.choice = flags
        self._spellings = names.wanted | {s: n for s, n in names.spellings.items() if n in names.compared}
        self._columns: dict[tuple[str, ...], Columns] = {}
        self._cached = 0
        self._headings: dict[str, None] = {}
        self.notes: list[str] = []
        self.format, rows, self.delimiter = read_rows(source, self._rank_header)
        self.has_spans = self.format == "otlp" and flags.time is flags.event is None
        first: list[Row] = []
        while len(first) < SAMPLE_ROWS and source.chars < SAMPLE_CHARS and (row := next(rows, None)):
            first.append(row)
        self._unseen: dict[str, str] = {}
        if first:
            try:
                self._choose(first)
                if self.format == "table":
                    self.columns(first.pop(0)[1])
                    self.require_flags()
            except TraceError as error:
                raise TraceError(str(error), self._first_line) from None
        self.rows: Iterator[Row] = chain(first, rows)

    def columns(self, headings: tuple[str, ...]) -> Columns:
        if (columns := self._columns.get(headings)) is None:
            if self._cached > MAX_CACHED_HEADINGS:
                self._columns.clear()
                self._cached = 0
            columns = self._columns[headings] = find_columns(headings, self._spellings, self.choice)
            self._cached += len(headings)
            self._note(headings, columns)
        return columns

    def require_flags(self) -> None:
        """Refuse a flag whose column no row has had."""
        for flag, heading in self._unseen.items():
            raise TraceError(missing_column(flag, heading, self._headings))

    def _note(self, headings: Sequence[str], columns: Columns) -> None:
        self._names.headed.update(name for _, name in columns.wide)
        if columns.proposition is None and (self.choice.event is None or self._names.compared):
            self._names.note_others(columns.others)
        if len(self._headings) < MAX_OTHER_NAMES:
            self._headings |= dict.fromkeys(headings)
        self._unseen = {flag: h for flag, h in self._unseen.items() if position_of(h, headings) is None}

    def _rank_header(self, cells: Sequence[str]) -> int:
        time = self._flags.time
        if not (role(time) in map(role, cells) if time else time_heading(cells)):
            return 0
        with suppress(TraceError):
            columns = find_columns(cells, self._spellings, self._flags)
            if columns.wide or columns.proposition is not None or columns.event is not None:
                return 2
        return 1

    def _choose(self, first: Sequence[Row]) -> None:
        self._first_line, first_headings, _ = first[0]
        sample, names = by_column(first), self._names
        roles = set(map(role, sample))
        if roles & {"recorded_by", "recording_began"} and "time_ns" in roles:
            self.choice = Choice()  # A recording has its own names, whatever the files beside it need.
            return
        names.entity_columns.update(entity_columns(sample))
        self._unseen = {flag: heading for flag, heading in self._flags._asdict().items() if heading}
        time, key, event = (
            given or default
            for given, default in zip(self._flags, _DEFAULTS.get(self.format, Choice()), strict=True)
        )
        if time is None and not time_heading(first_headings):
            try:
                time = guess_time(sample)
            except TraceError:
                if self.format == "json" and len(first) == 1:
                    _refuse_envelope(first[0])
                raise
            self.notes.append(f"reading the time from the column {quoted(time)}; --time chooses another")
        truths = [
            s for s, name in names.spellings.items() if name not in names.compared and name not in names.own
        ]
        columns = {heading.casefold() for heading in sample}
        has_truths = "proposition" in roles or any(
            s.casefold() in columns for s in truths if s in names.wanted
        )
        if (
            event is None
            and (truths or names.needs_events)
            and not has_truths
            and (event := guess_event(sample, truths))
        ):
            self.notes.append(f"reading events from the column {quoted(event)}; --event chooses another")
        if event is not None:
            # Some records of a log may have a field called `time` or `paid` that means something else.
            time = time or time_heading(first_headings)
            at = position_of(event, list(sample))
            seen = {names.spellings.get(text) for text in ([] if at is None else list(sample.values())[at])}
            self._spellings = {
                s: name for s, name in names.spellings.items() if name not in seen or name in names.compared
            }
            names.has_events = True
        self.choice = Choice(time, key, event)


def _refuse_envelope(only: Row) -> None:
    """An API's answer is one object, with the records somewhere inside it."""
    _, headings, cells = only
    inner = [
        h for h, cell in zip(headings, cells, strict=True) if type(cell) is list and dict in map(type, cell)
    ]
    if inner:
        raise TraceError(
            f"the file is one object with no time, and its records seem to be in {quoted(inner[0])}; "
            "take them out first, as with jq"
        )
