"""JSON Lines, or a JSON array of objects. Each object is a row, and `order.id` is the field `id` inside `order`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain, count
from typing import Any

from ltlguard.offline.traces.cells import TraceError
from ltlguard.offline.traces.formats.json_stream import JsonStream
from ltlguard.offline.traces.formats.source import Row

MAX_PATH_PARTS = 5
MAX_PATH_CHARS = 256


def record_rows(stream: JsonStream) -> Iterator[Row]:
    return chain.from_iterable(_blocks(stream))


def _blocks(stream: JsonStream) -> Iterator[Iterable[Row]]:
    for _ in stream.records():
        line, records, is_nested = stream.lines()
        if is_nested:
            yield map(_row, count(line), records)
        elif records:
            yield zip(count(line), map(tuple, records), map(tuple, map(dict.values, records)))
        elif isinstance(record := stream.value(), dict):
            yield [_row(stream.line, record)]
        else:
            example = '{"time": 1.5, "proposition": "a", "value": true}'
            raise TraceError(f"expected an object such as {example}", stream.line)


def _row(line: int, record: dict[str, Any]) -> Row:
    cells = [*record.values()]
    if dict in map(type, cells):
        _add_paths(record, "", dict(record), MAX_PATH_PARTS - 1)
        cells = [*record.values()]
    return line, tuple(record), cells


def _add_paths(record: dict[str, Any], prefix: str, inner: dict[str, Any], depth: int) -> None:
    for name, value in inner.items():
        record.setdefault(path := prefix + name, value)
        if depth and type(value) is dict and len(path) < MAX_PATH_CHARS:
            _add_paths(record, f"{path}.", value, depth - 1)
