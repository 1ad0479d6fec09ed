"""CSV and its kin, as people, spreadsheets and databases write them."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice

from ltlguard.offline.traces.cells import TraceError
from ltlguard.offline.traces.formats.source import MAX_ROW_CHARS, Row, Source

MAX_TITLE_LINES = 50
_DELIMITERS = ",;\t|"
_DECORATION = re.compile(r"```\w*|\(\d+ rows?( affected)?\)|\d+ rows? in set( \(.*\))?")
"""Markdown's fence, and the footers of psql, sqlcmd and mysql."""
_RULER = re.compile(r"[+: ]*---[-+: ]*")
_NULL = "\\N"
"""As PostgreSQL's COPY and MySQL's OUTFILE write it."""
_Header = tuple[int, str, list[str]]
"""The index of a line, a delimiter, and the cells between."""
RankHeader = Callable[[Sequence[str]], int]
"""1 if the cells of a line name a time, 2 if they also name something to read, and otherwise 0."""


def table_rows(source: Source, rank_header: RankHeader) -> tuple[str, Iterator[Row]]:
    """The delimiter, and the rows below the header. The first of them is the header's own, with no cells."""
    lines = _lines(source)
    top = list(islice(lines, MAX_TITLE_LINES))
    index, delimiter, header = _find_header(top, rank_header)
    width = max(position for position, heading in enumerate(header, 1) if heading.strip())
    headings = tuple(heading.strip() for heading in header[:width])
    times = [position for position, heading in enumerate(headings) if rank_header([heading])]
    return delimiter, _rows(chain(top[index + 1 :], lines), index + 1, delimiter, headings, times)


def splits(line: str) -> dict[str, list[str]]:
    """The cells of one line, by each delimiter."""
    cells = {}
    for delimiter in _DELIMITERS:
        with suppress(csv.Error):
            cells[delimiter] = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return cells


def _lines(source: Source) -> Iterator[str]:
    rest, chunk, count = "", source.head, 0
    while chunk:
        *lines, rest = (rest + chunk).split("\n")
        count += len(lines)
        yield from [line + "\n" for line in lines]
        if len(rest) > MAX_ROW_CHARS:
            raise TraceError(f"the line is longer than {MAX_ROW_CHARS} characters", count + 1)
        chunk = source.read()
    yield rest


def _find_header(lines: Sequence[str], rank: RankHeader) -> _Header:
    if not any(line.strip() for line in lines):
        raise TraceError("the trace is empty", 1)
    candidates = [(index, *split) for index, line in enumerate(lines) for split in splits(line).items()]
    timed = [each for each in candidates if rank(each[2])]

    def has_rows_below(header: _Header) -> bool:
        below = (
            cells for index, delimiter, cells in candidates if index > header[0] and delimiter == header[1]
        )
        return len(header[2]) > 1 and any(cell[:1].isdigit() for cell in next(filter(any, below), ()))

    return (
        next((each for each in timed if rank(each[2]) > 1), None)
        or next(filter(has_rows_below, timed), None)
        or max(timed, key=lambda each: len(each[2]), default=None)
        or _header_by_width(candidates)
    )


def _header_by_width(candidates: Sequence[_Header]) -> _Header:
    """The first line that is as wide as most rows."""
    wide = [each for each in candidates if sum(map(bool, each[2])) > 1 and not each[2][0].startswith("# ")]
    shapes = Counter((delimiter, len(cells)) for _, delimiter, cells in wide)
    usual = max(shapes, key=lambda shape: shapes[shape] * shape[1], default=None)
    header = next((each for each in wide if usual and each[1] == usual[0] and len(each[2]) >= usual[1]), None)
    if header is None or any(re.match(r"\s*\d[\d\W]*(T\d.*)?$", cell) for cell in header[2]):
        raise TraceError(
            f"no header with a time column in the first {MAX_TITLE_LINES} lines; "
            "expected one such as time,proposition,value",
            1,
        )
    return header


def _rows(
    lines: Iterator[str], header_line: int, delimiter: str, headings: tuple[str, ...], times: Sequence[int]
) -> Iterator[Row]:
    width = len(headings)
    yield header_line, headings, ()
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    next_line, last_heading = header_line + 1, headings[-1]
    try:
        for raw in reader:
            line, next_line = next_line, header_line + 1 + reader.line_num
            cells = [*map(str.strip, raw)]
            if next_line - line > 1 or (raw and raw[-1].endswith("\n")):
                _check_quotes(raw, delimiter, line)
            if _NULL in cells:
                cells = ["" if cell == _NULL else cell for cell in cells]
            if not any(cells):
                continue
            is_plain = len(cells) == width and cells[-1] != last_heading and raw[0][:1] not in ("#", "-")
            if not is_plain:
                if _is_remark(raw, headings, times):
                    continue
                if any(cells[width:]):
                    raise TraceError(
                        f"the row has {len(cells)} cells but the header has {width}; "
                        f"quote any cell that holds {delimiter!r}, such as a time with a decimal comma",
                        line,
                    )
                cells += [""] * (width - len(cells))
            yield line, headings, cells
    except csv.Error as error:
        raise TraceError(f"{error}; is a quotation mark left open?", next_line) from None


def _is_remark(raw: Sequence[str], headings: tuple[str, ...], times: Sequence[int]) -> bool:
    """A comment line, a decoration, or the header again where files were joined."""
    if tuple(cell.strip().lstrip("\ufeff") for cell in raw[: len(headings)]) == headings:
        return True
    if _RULER.fullmatch("".join(raw).strip()):
        return True
    if not any(raw[1:]):
        return raw[0].startswith("#") or bool(_DECORATION.fullmatch(raw[0].strip()))
    # Spreadsheets write #N/A and ##### in place of a value, and a note may begin with #. Such rows must not vanish.
    has_time = any(cell.strip()[:1].isdigit() for at, cell in enumerate(raw) if at in times or not times)
    return raw[0].startswith("# ") and not has_time


def _check_quotes(raw: Sequence[str], delimiter: str, line: int) -> None:
    """A note may span lines, but one that swallows whole rows is a quotation mark left open."""
    for cell in raw:
        if any(part[:1].isdigit() and delimiter in part for part in cell.split("\n")[1:]):
            raise TraceError("a quotation mark is left open, and takes in the rows below", line)
