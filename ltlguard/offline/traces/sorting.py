"""Put any number of changes in time order with bounded memory, by spilling sorted runs to disk."""

from __future__ import annotations

import marshal
import os
import tempfile
from collections.abc import Iterable, Iterator
from heapq import merge
from itertools import islice
from operator import itemgetter
from typing import IO

from ltlguard.changes import Change

CHUNK_ROWS = 50_000
BLOCK_ROWS = 500
MAX_RUNS_MERGED = 64

_time = itemgetter(0)
_Run = tuple[int, int]
"""Where a run of blocks begins and ends in the temporary file."""


class SortedChanges:
    """Consumes `changes` at once, then yields them by time as often as asked. Ties keep their order."""

    def __init__(self, changes: Iterable[Change], chunk_rows: int = CHUNK_ROWS) -> None:
        # A short trace never reaches the disk.
        self._file: IO[bytes] = tempfile.SpooledTemporaryFile(1 << 20, prefix="ltlguard-")  # noqa: SIM115
        self._runs: list[_Run] = []
        try:
            self._fill(iter(changes), chunk_rows)
        except BaseException:
            self.close()
            raise

    def __iter__(self) -> Iterator[Change]:
        return self._merge(self._runs)

    def close(self) -> None:
        """Delete the temporary file."""
        self._file.close()

    def _fill(self, changes: Iterator[Change], chunk_rows: int) -> None:
        latest_ns = 0
        while chunk := sorted(islice(changes, chunk_rows), key=_time):
            start, end = self._write(iter(chunk))
            if self._runs and chunk[0][0] >= latest_ns:  # Input that is in order stays one run.
                start = self._runs.pop()[0]
            self._runs.append((start, end))
            latest_ns = chunk[-1][0]
            chunk.clear()
        while len(self._runs) > MAX_RUNS_MERGED:
            self._runs = [
                self._write(self._merge(self._runs[first : first + MAX_RUNS_MERGED]))
                for first in range(0, len(self._runs), MAX_RUNS_MERGED)
            ]

    def _merge(self, runs: list[_Run]) -> Iterator[Change]:
        return iter(merge(*map(self._read, runs), key=_time))

    def _write(self, changes: Iterator[Change]) -> _Run:
        start = self._file.seek(0, os.SEEK_END)
        while block := list(islice(changes, BLOCK_ROWS)):
            data = marshal.dumps(block)
            self._file.seek(0, os.SEEK_END)
            self._file.write(len(data).to_bytes(8) + data)
        return start, self._file.seek(0, os.SEEK_END)

    def _read(self, run: _Run) -> Iterator[Change]:
        position, end = run
        while position < end:
            self._file.seek(position)
            size = int.from_bytes(self._file.read(8))
            position += 8 + size
            yield from marshal.loads(self._file.read(size))
