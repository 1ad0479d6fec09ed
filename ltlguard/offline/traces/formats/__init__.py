"""Split a trace into rows of named cells. The content tells the format, not the file's name."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from ltlguard.offline.traces.formats import otlp, tables, xes
from ltlguard.offline.traces.formats.json_stream import REMARK, JsonStream
from ltlguard.offline.traces.formats.records import record_rows
from ltlguard.offline.traces.formats.source import Row, Source

_JSON_START = re.compile(r'\s*(\{\s*["\'}]|\[\s*[{\]])')
_XML_START = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?log[\s>/])")


class Rows(NamedTuple):
    format: Literal["table", "json", "xes", "otlp"]
    rows: Iterator[Row]
    delimiter: str = ""


def read_rows(source: Source, rank_header: tables.RankHeader) -> Rows:
    if _XML_START.match(source.head):
        return Rows("xes", xes.event_rows(source))
    if (start := _json_start(source.head, rank_header)) is None:
        delimiter, rows = tables.table_rows(source, rank_header)
        return Rows("table", rows, delimiter)
    stream = JsonStream(source, start)
    if otlp.START.match(source.head, start):
        return Rows("otlp", otlp.span_rows(stream))
    return Rows("json", record_rows(stream))


def _json_start(head: str, rank_header: tables.RankHeader) -> int | None:
    """Where the JSON begins, below any comments or title. None if this is a table."""
    position = 0
    for line in head.split("\n", tables.MAX_TITLE_LINES)[: tables.MAX_TITLE_LINES]:
        if _JSON_START.match(head, position):
            return position
        # A title has no brace. The end of a record that was cut off has one, and must not vanish.
        if not REMARK.match(line) and ("}" in line or any(map(rank_header, tables.splits(line).values()))):
            break
        position += len(line) + 1
    return None
