"""Split a trace file into rows of text, telling CSV, TSV, JSON and JSON Lines apart by their content."""

from __future__ import annotations

import csv
import json
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any, TextIO

from ltlguard.offline.traces.cells import TraceError
from ltlguard.offline.traces.columns import Columns, find_columns, has_time

MAX_ROW_CHARS = 1 << 20
MAX_TITLE_LINES = 50
_MAX_LAYOUTS = 1024
_CHUNK_CHARS = 1 << 16
_DELIMITERS = ",;\t|"
_JSON_START = re.compile(r'\s*(\{\s*["\'}]|\[\s*[{\]])')
_BETWEEN_RECORDS = re.compile(r"[\s,\[\]\ufeff]*")

Row = tuple[Columns, Sequence[str | None]]
"""The layout of a row and its cells. A cell is None where it is empty, or null in JSON."""


class Rows:
    """The rows of one file. `line` is where the latest row, or the latest error, is."""

    def __init__(self, stream: TextIO, wanted: Collection[str]) -> None:
        self.line = 1
        self._stream = stream
        self._wanted = wanted
        self._head = stream.read(_CHUNK_CHARS)
        self.is_json = bool(_JSON_START.match(self._head))
        self.delimiter = ""

    def __iter__(self) -> Iterator[Row]:
        return self._json_rows() if self.is_json else self._table_rows()

    def _lines(self) -> Iterator[str]:
        rest, chunk, count = "", self._head, 0
        while chunk:
            *lines, rest = (rest + chunk).split("\n")
            count += len(lines)
            yield from (line + "\n" for line in lines)
            if len(rest) > MAX_ROW_CHARS:
                self.line = count + 1
                raise TraceError(f"the line is longer than {MAX_ROW_CHARS} characters")
            chunk = self._stream.read(_CHUNK_CHARS)
        yield rest

    def _find_header(self, lines: Sequence[str]) -> tuple[int, str, list[str]]:
        """The first line that heads a time and something to read; failing that, the nearest to it."""
        candidates = []
        for index, line in enumerate(lines):
            for delimiter in _DELIMITERS:
                with suppress(csv.Error):
                    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                    if has_time(cells):
                        candidates.append((index, delimiter, cells))
        for candidate in candidates:
            with suppress(TraceError):
                columns = find_columns(candidate[2], self._wanted)
                if columns.wide or columns.proposition is not None:
                    return candidate
        if candidates:
            return max(candidates, key=lambda candidate: len(candidate[2]))
        if not any(line.strip() for line in lines):
            raise TraceError("the trace is empty")
        raise TraceError(
            f"no header with a time or time_ns column in the first {MAX_TITLE_LINES} lines; "
            "expected one such as time,proposition,value"
        )

    def _table_rows(self) -> Iterator[Row]:
        lines = self._lines()
        top = list(islice(lines, MAX_TITLE_LINES))
        index, self.delimiter, headings = self._find_header(top)
        self.line = index + 1
        columns = find_columns(headings, self._wanted)
        headings = [heading.strip() for heading in headings]
        width = max(position for position, heading in enumerate(headings, 1) if heading)
        body = chain(top[index + 1 :], lines)
        reader = csv.reader(body, delimiter=self.delimiter, skipinitialspace=True)
        next_line = index + 2
        try:
            for raw in reader:
                self.line, next_line = next_line, index + 2 + reader.line_num
                cells = [cell.strip() or None for cell in raw]
                if next_line - self.line > 1 or (raw and raw[-1].endswith("\n")):
                    _check_quotes(raw, self.delimiter)
                if not any(cells):
                    continue
                if len(cells) < width:
                    cells += [None] * (width - len(cells))
                time = cells[columns.time]
                if not (time and time[0].isdigit()) and _is_remark(raw, headings):
                    continue
                if len(cells) > width and any(cells[width:]):
                    raise TraceError(
                        f"the row has {len(cells)} cells but the header has {width}; "
                        f"quote any cell that holds {self.delimiter!r}, such as a time with a decimal comma"
                    )
                yield columns, cells
        except csv.Error as error:
            self.line = next_line
            raise TraceError(f"{error}; is a quotation mark left open?") from None

    def _json_rows(self) -> Iterator[Row]:
        layouts: dict[tuple[str, ...], Columns] = {}
        for record in self._json_records():
            if not isinstance(record, dict):
                raise TraceError(
                    'expected an object such as {"time": 1.5, "proposition": "a", "value": true}'
                )
            fields = tuple(record)
            columns = layouts.get(fields)
            if columns is None:
                if len(layouts) == _MAX_LAYOUTS:
                    layouts.clear()
                columns = layouts[fields] = find_columns(fields, self._wanted)
            yield columns, [cell if cell is None else str(cell) for cell in record.values()]

    def _json_records(self) -> Iterator[Any]:
        """The objects of an array or of a run of lines, without ever holding the whole file."""
        # Numbers stay text, so that no time passes through a float.
        decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).raw_decode
        text, position, counted, open_arrays = self._head, 0, 0, 0
        while True:
            gap = _BETWEEN_RECORDS.match(text, position)
            assert gap is not None
            position = gap.end()
            open_arrays += gap[0].count("[") - gap[0].count("]")
            self.line += text.count("\n", counted, position)
            counted = position
            try:
                record, position = decode(text, position)
            except RecursionError:
                raise TraceError("the JSON is nested too deeply") from None
            except json.JSONDecodeError as error:
                too_long = len(text) - position > MAX_ROW_CHARS
                if not too_long and (more := self._stream.read(_CHUNK_CHARS)):
                    text, position, counted = text[position:] + more, 0, 0
                    continue
                if position < len(text):
                    limit = f", or a record longer than {MAX_ROW_CHARS} characters" if too_long else ""
                    raise TraceError(
                        f"bad JSON in the record that starts here ({error.msg}){limit}"
                    ) from None
                if open_arrays:
                    raise TraceError("the JSON array's brackets do not match; was it cut short?") from None
                return
            yield record


def _is_remark(raw: Sequence[str], headings: Sequence[str]) -> bool:
    """A comment line, or the header again where files were joined."""
    if [cell.strip().lstrip("\ufeff") for cell in raw] == headings:
        return True
    # Spreadsheets write #N/A and ##### in place of a value, and such a row must not vanish.
    return raw[0].startswith("# ") or (raw[0].startswith("#") and not any(raw[1:]))


def _check_quotes(raw: Sequence[str], delimiter: str) -> None:
    """A note may span lines, but one that swallows whole rows is a quotation mark left open."""
    for cell in raw:
        if any(line[:1].isdigit() and delimiter in line for line in cell.split("\n")[1:]):
            raise TraceError("a quotation mark is left open, and takes in the rows below")
