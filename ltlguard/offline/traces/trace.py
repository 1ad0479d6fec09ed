"""A recorded trace: the changes of one or more files, checked and merged by time."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import chain
from typing import Self

from ltlguard.changes import Change
from ltlguard.logic.suggest import did_you_mean
from ltlguard.logic.text import open_text
from ltlguard.offline.traces.cells import TimeParser, TraceError, parse_truth, quoted
from ltlguard.offline.traces.formats import Rows
from ltlguard.offline.traces.recordings import Recordings
from ltlguard.offline.traces.sorting import SortedChanges
from ltlguard.protocol.rule import Rule

MAX_KEY_CHARS = 1024
_MAX_OTHER_NAMES = 1000
_LIKE_A_KEY = re.compile(r"(?i:(\b|_)(id|key))$|[a-z](Id|ID|Key)$")


class Trace:
    """Reads all of `paths` at once, so that bad input is refused before any verdict is given.

    Iterating yields the changes of the `wanted` propositions in time order. Close it after use. With `reader`,
    the bare names that other nodes recorded are left out.
    """

    def __init__(
        self, paths: Iterable[str | os.PathLike[str]], wanted: Collection[str], reader: str | None = None
    ) -> None:
        self.start_ns: int | None = None
        self.end_ns = 0
        """The latest time of any row: recording went on until then."""
        self.unread_key: str | None = None
        """A column that is ignored, although its heading suggests that it tells entities apart."""
        self._reader = reader
        self._recordings = Recordings()
        self._paths = [os.fspath(path) for path in paths]
        self._wanted = {name: name for name in wanted}  # Rows share one string for each name.
        self._folded = {name.casefold(): name for name in wanted}
        self._keyed: dict[str, str] = {}  # For each name, the first place where it has a key...
        self._unkeyed: dict[str, str] = {}  # ... and where it has none.
        self._headed: set[str] = set()
        self._others: set[str] = set()
        self._styles: dict[str, str] = {}
        self._changes = SortedChanges(chain.from_iterable(map(self._read, self._paths)))
        self.losses = self._recordings.losses()

    def __iter__(self) -> Iterator[Change]:
        return iter(self._changes)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._changes.close()

    @property
    def has_keys(self) -> bool:
        """Whether any change of a wanted proposition has a key."""
        return bool(self._keyed)

    def require(self, rule: Rule) -> None:
        """Refuse a trace that lacks a name of `rule`, or whose keys do not fit it."""
        for name in rule.automaton.propositions:
            written = name in self._keyed or name in self._unkeyed
            # Per key, what was never written is false, so an empty column says enough.
            if not written and not (rule.per_key and name in self._headed):
                raise TraceError(f"{name} never has a value in {', '.join(self._paths)}. {self._hint(name)}")
            if len(writers := sorted(self._recordings.writers.get(name, ()))) > 1:
                raise TraceError(
                    f"{name} was recorded by both {quoted(writers[0])} and {quoted(writers[1])}, and a bare name "
                    "belongs to one node; choose it with --node"
                )
            if rule.per_key and name in self._unkeyed:
                raise TraceError(
                    f"{self._unkeyed[name]}: {name} has no key, but {rule.name} is judged per key"
                )
            if not rule.per_key and name in self._keyed:
                raise TraceError(
                    f"{self._keyed[name]}: {name} has a key, but {rule.name} is not judged per key; "
                    "set per_key = true"
                )

    def may_own_bare_names(self, rule: Rule, node: str) -> bool:
        """True also where the rows do not say who recorded them."""
        return any(
            node in self._recordings.writers.get(name, (node,))
            for name in rule.automaton.propositions
            if "." not in name
        )

    def _hint(self, name: str) -> str:
        others = sorted(self._others)
        same = [other for other in others if other.rpartition(".")[2] == name.rpartition(".")[2]]
        if same:
            return f"Did you mean {quoted(same[0])}?"
        present = ", ".join(map(quoted, sorted({*others, *self._keyed, *self._unkeyed})[:10]))
        return did_you_mean(name, others).strip() or f"The trace has: {present or 'no changes'}."

    def _read(self, path: str) -> Iterator[Change]:
        with open_text(path) as stream:
            rows = Rows(stream, self._wanted)
            try:
                yield from self._changes_in(rows, path)
            except TraceError as error:
                raise TraceError(f"{path}, line {rows.line}: {error}") from None

    def _changes_in(self, rows: Rows, path: str) -> Iterator[Change]:
        times, layout = None, None
        for columns, cells in rows:
            times = times or TimeParser(comma_is_decimal=rows.delimiter == ";")
            if columns is not layout:
                layout = columns
                self._headed.update(name for _, name in columns.wide)
                if columns.proposition is None and len(self._others) < _MAX_OTHER_NAMES:
                    self._others.update(columns.others)
                if columns.key is None and self.unread_key is None:
                    self.unread_key = next(filter(_LIKE_A_KEY.search, columns.others), None)
            time_ns = times.parse(cells[columns.time] or "", columns.time_digits, rows.line)
            if time_ns > self.end_ns:
                self.end_ns = time_ns
            if self.start_ns is None or time_ns < self.start_ns:
                self.start_ns = time_ns
            if columns.lost is not None and (node := cells[columns.lost]):
                self._recordings.note_loss(node, time_ns)
            if columns.began is not None and (node := cells[columns.began]):
                self._recordings.note_row(path, node, time_ns, is_start=True)
            if recorder := None if columns.recorder is None else cells[columns.recorder]:
                self._recordings.note_row(path, recorder, time_ns)

            if columns.proposition is None or columns.value is None:
                writes = [(name, cells[position]) for position, name in columns.wide if cells[position]]
            else:
                writes = self._named_write(cells[columns.proposition], cells[columns.value], rows.is_json)
            key = None if columns.key is None else cells[columns.key]
            if key is not None and len(key) > MAX_KEY_CHARS:
                raise TraceError(f"the key {quoted(key)} is longer than {MAX_KEY_CHARS} characters")
            places = self._unkeyed if key is None else self._keyed
            for name, text in writes:
                if recorder and "." not in name:
                    if self._reader not in (None, recorder):
                        continue
                    self._recordings.writers.setdefault(name, set()).add(recorder)
                if name not in places:
                    places[name] = f"{path}, line {rows.line}"
                yield time_ns, name, None if text is None else parse_truth(text), key, None
        if times is not None:
            self._check_times(times, rows, path)

    def _named_write(
        self, text: str | None, value: str | None, is_json: bool
    ) -> list[tuple[str, str | None]]:
        """The write in a row of the form proposition, value: none if it is of no interest."""
        if not text:
            if value:
                raise TraceError("the row has a value but no proposition")
            return []
        text = text.strip()
        name = self._wanted.get(text)
        if name is None:
            if not is_json and (twin := self._folded.get(text.casefold())):
                raise TraceError(f"{quoted(text)} differs from {twin} only in case; spell them alike")
            if len(self._others) < _MAX_OTHER_NAMES:
                self._others.add(text)
            return []
        if value is None and not is_json:
            raise TraceError(f"{name} has no value; write true, false or unknown")
        return [(name, value)]

    def _check_times(self, times: TimeParser, rows: Rows, path: str) -> None:
        if doubt := times.doubt():
            rows.line, text = doubt
            raise TraceError(
                f"the time {quoted(text)} may have decimals or a thousands separator; "
                "use one decimal mark throughout, best a point, and no separator"
            )
        for style, line in times.styles.items():
            self._styles.setdefault(style, f"{path}, line {line}")
            if "naive" in self._styles and len(self._styles) > 1:
                rows.line = line
                other = next(place for seen, place in self._styles.items() if seen != "naive")
                raise TraceError(
                    f"the date at {self._styles['naive']} has no time zone, so it cannot be ordered "
                    f"against the time at {other}; add Z or an offset"
                )
