"""A recorded trace: the entries of one or more files, checked and sorted."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack
from heapq import merge
from itertools import chain, groupby
from operator import itemgetter
from typing import Self

from ltlguard.changes import Change
from ltlguard.offline.traces.cells import TraceError
from ltlguard.offline.traces.columns import Choice
from ltlguard.offline.traces.events import Entry, Resolver
from ltlguard.offline.traces.formats.source import Progress, display_name, open_source
from ltlguard.offline.traces.names import Names
from ltlguard.offline.traces.reading import FileReader
from ltlguard.offline.traces.sorting import ExternalSort
from ltlguard.protocol.rule import Rule

_time, _key = itemgetter(0), itemgetter(3)


class Trace:
    """Reads all of `paths` at once, so that bad input is refused before any verdict is given. Close it after use.

    Iterating yields the changes of the `wanted` propositions in time order. `reader` and `keeps_all` are those of
    `FileReader`.
    """

    def __init__(
        self,
        paths: Iterable[str | os.PathLike[str]],
        wanted: Collection[str],
        reader: str | None = None,
        flags: Choice = Choice(),  # noqa: B008 - it is immutable
        *,
        keeps_all: bool = False,
        progress: Progress = lambda doing, share: None,
    ) -> None:
        self.start_ns: int | None = None
        self.end_ns = 0
        """The latest time of any row: recording went on until then."""
        self.names = Names(wanted)
        self.notes: list[str] = []
        """What was guessed."""
        self.warnings: list[str] = []
        self._paths = [os.fspath(path) for path in paths]
        self._styles: dict[str, str] = {}
        with ExitStack() as stack:
            self._unkeyed: ExternalSort[Entry] = stack.enter_context(ExternalSort(_time))
            self._keyed: ExternalSort[Entry] = stack.enter_context(ExternalSort(itemgetter(3, 0)))
            for path in self._paths:
                with open_source(path, progress) as source:
                    self._read(FileReader(source, self.names, flags, reader, keeps_all), source.name)
            self._files = stack.pop_all()
        self.losses = self.names.recordings.losses()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()

    def __len__(self) -> int:
        return len(self._unkeyed) + len(self._keyed)

    def __iter__(self) -> Iterator[Change]:
        unkeyed = self._unkeyed if self.names.has_keys else self.without_key()
        with ExternalSort[Change](_time) as keyed:
            for _, entries in self.by_key():
                keyed.extend(Resolver().changes(entries))
            yield from merge(Resolver().changes(unkeyed), keyed, key=_time)

    def by_key(self) -> Iterator[tuple[str, Iterator[Entry]]]:
        """Each key with its entries, in order of time."""
        return groupby(self._keyed, _key)

    def without_key(self) -> Iterator[Entry]:
        """In order of time. In a log, an event is false from the first row until it occurs."""
        names, start_ns = self.names, self.start_ns or 0
        events = [name for name in names.wanted if name in names.events or not names.is_written(name)]
        defaults = [name for name in events if names.has_events and name not in names.keyed]
        return chain(((start_ns, name, False, None, None) for name in defaults), self._unkeyed)

    def require(self, rule: Rule) -> None:
        """Refuse a trace that does not suit `rule`, and add to `warnings`."""
        warnings = self.names.require(rule, ", ".join(map(display_name, self._paths)))
        self.warnings += [warning for warning in warnings if warning not in self.warnings]

    def may_own_bare_names(self, rule: Rule, node: str) -> bool:
        """True also where the rows do not say who recorded them."""
        return any(
            node in self.names.recordings.writers.get(name, (node,))
            for name in rule.automaton.propositions
            if "." not in name
        )

    def _read(self, file: FileReader, name: str) -> None:
        for unkeyed, keyed in file.blocks():
            self._unkeyed.extend(unkeyed)
            self._keyed.extend(keyed)
        if file.start_ns <= file.end_ns:
            self.start_ns = file.start_ns if self.start_ns is None else min(self.start_ns, file.start_ns)
            self.end_ns = max(self.end_ns, file.end_ns)
        self.notes += [f"{name}: {note}" for note in file.notes]
        self.warnings += [f"{name}: {warning}" for warning in file.warnings.values()]
        for style, line in file.times.styles.items():
            self._styles.setdefault(style, f"{name}, line {line}")
            if "naive" in self._styles and len(self._styles) > 1:
                other = next(place for seen, place in self._styles.items() if seen != "naive")
                raise TraceError(
                    f"the date at {self._styles['naive']} has no time zone, so it cannot be ordered "
                    f"against the time at {other}; add Z or an offset",
                    line,
                )
