"""Sort any number of rows with bounded memory, by spilling sorted runs to disk."""

from __future__ import annotations

import marshal
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from heapq import merge
from itertools import chain, islice
from typing import IO, Any, Generic, Self, TypeVar

CHUNK_ROWS = 50_000
BLOCKS_IN_CHUNK = 200
MAX_RUNS_MERGED = 128

_Row = TypeVar("_Row", bound=tuple[Any, ...])
_Order = Callable[[_Row], Any]
_Run = tuple[int, int]
"""Where a run of blocks begins and ends in the temporary file."""


class ExternalSort(Generic[_Row]):
    """Takes rows of plain values, then yields them by `order` as often as asked. Ties keep their order."""

    def __init__(
        self, order: _Order[_Row], chunk_rows: int = CHUNK_ROWS, passes: Sequence[_Order[_Row]] = ()
    ) -> None:
        """Sorting by each of `passes` in turn must give `order`. That is quicker than comparing tuples."""
        self._passes = passes or [order]
        self._order = order
        self._chunk_rows = chunk_rows
        # A short trace never reaches the disk.
        self._file: IO[bytes] = tempfile.SpooledTemporaryFile(1 << 20, prefix="ltlguard-")  # noqa: SIM115
        self._chunk: list[_Row] = []
        self._spilled = 0
        self._runs: list[_Run] = []
        self._last: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def __len__(self) -> int:
        return self._spilled + len(self._chunk)

    def __iter__(self) -> Iterator[_Row]:
        self._spill()
        while len(self._runs) > MAX_RUNS_MERGED:
            self._runs = [
                self._write(self._merge(self._runs[first : first + MAX_RUNS_MERGED]))
                for first in range(0, len(self._runs), MAX_RUNS_MERGED)
            ]
        return self._merge(self._runs)

    def add(self, row: _Row) -> None:
        self._chunk.append(row)
        if len(self._chunk) >= self._chunk_rows:
            self._spill()

    def extend(self, rows: Iterable[_Row]) -> None:
        rows = iter(rows)
        while True:
            self._chunk += islice(rows, self._chunk_rows - len(self._chunk))
            if len(self._chunk) < self._chunk_rows:
                return
            self._spill()

    def _spill(self) -> None:
        if not (chunk := self._chunk):
            return
        for order in self._passes:
            chunk.sort(key=order)
        start, end = self._write(iter(chunk))
        if self._runs and self._order(chunk[0]) >= self._last:  # Input that is in order stays one run.
            start = self._runs.pop()[0]
        self._runs.append((start, end))
        self._last = self._order(chunk[-1])
        self._spilled += len(chunk)
        chunk.clear()

    def _merge(self, runs: list[_Run]) -> Iterator[_Row]:
        readers = [chain.from_iterable(self._blocks(run)) for run in runs]
        return readers[0] if len(readers) == 1 else iter(merge(*readers, key=self._order))

    def _write(self, rows: Iterator[_Row]) -> _Run:
        start = self._file.seek(0, os.SEEK_END)
        while block := list(islice(rows, 1 + self._chunk_rows // BLOCKS_IN_CHUNK)):
            data = marshal.dumps(block)
            self._file.seek(0, os.SEEK_END)
            self._file.write(len(data).to_bytes(8) + data)
        return start, self._file.seek(0, os.SEEK_END)

    def _blocks(self, run: _Run) -> Iterator[list[_Row]]:
        position, end = run
        while position < end:
            self._file.seek(position)
            size = int.from_bytes(self._file.read(8))
            position += 8 + size
            yield marshal.loads(self._file.read(size))
