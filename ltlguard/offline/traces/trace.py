"""A recorded trace: the entries of one or more files, checked and sorted."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from heapq import merge
from itertools import chain, groupby
from math import gcd
from operator import itemgetter
from typing import Self

from ltlguard.changes import Change
from ltlguard.offline.traces.cells import TraceError
from ltlguard.offline.traces.columns import Choice
from ltlguard.offline.traces.constants import Constants
from ltlguard.offline.traces.events import OTHER, Entry, Resolver
from ltlguard.offline.traces.formats.source import Progress, display_name, open_source
from ltlguard.offline.traces.names import Names
from ltlguard.offline.traces.reading import FileReader
from ltlguard.offline.traces.sorting import ExternalSort
from ltlguard.offline.traces.value_cells import unpacked
from ltlguard.protocol.rule import Rule

_time, _key = itemgetter(0), itemgetter(3)
_Through = Callable[[Iterator[Entry], int], Iterator[Entry]]
"""Passes entries on, given their number."""


class Trace:
    """Reads all of `paths` at once, so that bad input is refused before any verdict is given. Close it after use.

    With `reader`, the bare names that other nodes recorded are left out. With `completes`, the rules may be judged
    as `Rule.completed`, so every row of a key is kept.
    """

    def __init__(
        self,
        paths: Iterable[str | os.PathLike[str]],
        rules: Sequence[Rule],
        reader: str | None = None,
        flags: Choice = Choice(),  # noqa: B008 - it is immutable
        *,
        completes: bool = False,
        progress: Progress = lambda doing, share: None,
    ) -> None:
        self.start_ns: int | None = None
        self.end_ns = 0
        """The latest time of any row: recording went on until then."""
        self.grid_ns = 0
        """All times are multiples of this."""
        self.names = Names(rules, reader)
        self.notes: list[str] = []
        """What was guessed."""
        self.warnings: list[str] = []
        self._paths = [os.fspath(path) for path in paths]
        self._constants = Constants(rules)
        self._styles: dict[str, str] = {}
        self.keeps_all = completes or bool(self.names.own)
        with ExitStack() as stack:
            self._unkeyed: ExternalSort[Entry] = stack.enter_context(ExternalSort(_time))
            self._keyed: ExternalSort[Entry] = stack.enter_context(
                ExternalSort(itemgetter(3, 0), passes=(_time, _key))
            )
            for path in self._paths:
                with open_source(path, progress) as source:
                    self._read(FileReader(source, self.names, flags, self.keeps_all), source.name)
            self._files = stack.pop_all()
        self.losses = self.names.recordings.losses()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()

    def resolver(self, rule: Rule) -> Resolver:
        names = self.names
        return Resolver(rule, {*names.keyed, *names.unkeyed} - names.pulses)

    def changes(self, rule: Rule) -> Iterator[Change]:
        """All that one rule reads, in order of time."""
        resolver = self.resolver(rule)
        unkeyed = self._unkeyed if self.names.has_keys else self.without_key()
        with ExternalSort[Entry](_time) as keyed:
            for _, entries in self.by_key():
                keyed.extend(resolver.resolve(entries))
            yield from unpacked(merge(resolver.resolve(unkeyed), keyed, key=_time), self.names.compared)

    def by_key(self, through: _Through = lambda entries, _: entries) -> Iterator[tuple[str, Iterator[Entry]]]:
        """Each key with its entries, in order of time."""
        return groupby(through(iter(self._keyed), len(self._keyed)), _key)

    def without_key(self, through: _Through = lambda entries, _: entries) -> Iterator[Entry]:
        """In order of time, from the first row to the last. In a log, an event is false until it occurs."""
        if self.start_ns is None:
            return iter(())
        first = [(self.start_ns, name, False, None, None) for name in (OTHER, *self.names.false_at_first())]
        last = (self.end_ns, OTHER, False, None, None)
        return chain(first, through(iter(self._unkeyed), len(self._unkeyed)), [last])

    def require(self, rule: Rule) -> None:
        """Refuse a trace that does not suit `rule`, and add to `warnings`."""
        files = ", ".join(map(display_name, self._paths))
        warnings = dict.fromkeys([*self.names.require(rule, files), *self._constants.warnings(rule, files)])
        self.warnings += [warning for warning in warnings if warning not in self.warnings]

    def may_own_bare_names(self, rule: Rule, node: str) -> bool:
        """True also where the rows do not say who recorded them."""
        return any(
            node in self.names.recordings.writers.get(name, (node,))
            for name in rule.automaton.propositions
            if name in self.names.bare
        )

    def _read(self, file: FileReader, name: str) -> None:
        for unkeyed, keyed in file.blocks():
            self._constants.note(chain(unkeyed, keyed))
            self._unkeyed.extend(unkeyed)
            self._keyed.extend(keyed)
        if file.start_ns <= file.end_ns:
            self.start_ns = file.start_ns if self.start_ns is None else min(self.start_ns, file.start_ns)
            self.end_ns = max(self.end_ns, file.end_ns)
        self.grid_ns = gcd(self.grid_ns, file.grid_ns)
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
