"""Read the cells of a trace exactly: times and truth values, as people and spreadsheets write them."""

from __future__ import annotations

import re
from datetime import datetime, timedelta
from decimal import Context, Decimal

MAX_TIME_NS = 2**62 - 1
"""In the year 2116. It leaves room in 64 bits for a deadline on top."""

_TRUTH: dict[str, bool | None] = {
    **dict.fromkeys(("true", "t", "yes", "y", "on", "1", "1.0", "1,0", "1.00", "1,00"), True),
    **dict.fromkeys(("false", "f", "no", "n", "off", "0", "0.0", "0,0", "0.00", "0,00"), False),
    **dict.fromkeys(("null", "unknown"), None),
}
_MAX_TIME_CHARS = 64
_EXACT = Context(prec=2 * _MAX_TIME_CHARS)
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' \xa0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?", re.ASCII)
_THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_DATE = re.compile(
    r"(\d{4})[-/](\d\d?)[-/](\d\d?)"
    r"(?:[T ]\s*(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?"
    r"\s*(Z|UTC|GMT|(?:UTC|GMT)?([-+])([01]\d|2[0-3])(?::?([0-5]\d))?)?)?",
    re.ASCII | re.IGNORECASE,
)
_BASIC_DATE = re.compile(r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)", re.ASCII)
_EPOCH = datetime(1970, 1, 1)


class TraceError(ValueError):
    """A trace cannot be read, or can be read in more than one way."""


def quoted(text: str) -> str:
    """A short, printable form of a user's text, for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def parse_truth(text: str) -> bool | None:
    """True, False, or None for a value that is declared unknown."""
    try:
        return _TRUTH[text.strip().lower()]
    except KeyError:
        raise TraceError(
            f"the value {quoted(text)} is not a truth value; write true/false, yes/no or 1/0"
        ) from None


class TimeParser:
    """Turns one file's times into nanoseconds, and remembers how they were written.

    `styles` maps each style seen (`zoned`, `naive`, `number`) to its first line.
    """

    def __init__(self, comma_is_decimal: bool = False) -> None:
        self.styles: dict[str, int] = {}
        self._marks: set[str] = set()  # Decimal marks shown by a time that can be read in one way only.
        self._doubts: dict[str, tuple[int, str]] = {}
        self._usual_mark = "," if comma_is_decimal else "."

    def parse(self, text: str, digits: int, line: int) -> int:
        """Read a date, or a number in the unit that holds `10**digits` nanoseconds."""
        text = text.strip()
        if len(text) > _MAX_TIME_CHARS:
            raise TraceError(f"the time {quoted(text)} is longer than {_MAX_TIME_CHARS} characters")
        whole, point, fraction = text.partition(".")
        style = "number"
        if text.isascii() and (whole + fraction).isdigit() and len(fraction) <= digits:
            time_ns = int(whole + fraction.ljust(digits, "0"))
            if point and "." not in self._marks:
                self._note_mark(".", text, line)
        elif date := _DATE.fullmatch(text) or _DATE.fullmatch(_BASIC_DATE.sub(r"\1-\2-\3T\4:\5:\6", text)):
            time_ns, style = _date_ns(date), "zoned" if date[8] else "naive"
        else:
            time_ns = self._number_ns(text, digits, line)
        if time_ns < 0:
            raise TraceError(f"the time {quoted(text)} is negative; times count from 0, or from 1970")
        if time_ns > MAX_TIME_NS:
            raise TraceError(
                f"the time {quoted(text)} is past the year 2116; if its unit is smaller than the column's "
                "name says, name the column time_ms, time_us or time_ns"
            )
        if style not in self.styles:
            self.styles[style] = line
        return time_ns

    def doubt(self) -> tuple[int, str] | None:
        """The line and text of a time such as `1,234` whose meaning the rest of the file did not settle."""
        settled = self._marks or {self._usual_mark}
        return next((doubt for mark, doubt in self._doubts.items() if mark not in settled), None)

    def _note_mark(self, mark: str, text: str, line: int) -> None:
        if _THOUSANDS_OR_DECIMALS.fullmatch(text):
            self._doubts.setdefault(mark, (line, text))
        else:
            self._marks.add(mark)

    def _number_ns(self, text: str, digits: int, line: int) -> int:
        plain = text
        if not _NUMBER.fullmatch(text):
            if not (grouped := _GROUPED.fullmatch(text)):
                raise TraceError(
                    f"the time {quoted(text)} is neither a number nor an ISO 8601 date "
                    "such as 2025-03-01T12:00:00.5Z"
                    if text
                    else "the time is missing"
                )
            plain = text.replace(grouped[1], "")
        if digits == 0 and not plain.lstrip("+-").isdigit():
            raise TraceError(
                f"the time {quoted(text)} is not a whole number of nanoseconds; "
                "a spreadsheet may have rounded it"
            )
        for mark in ".,":
            if mark in plain:
                self._note_mark(mark, text, line)
        return round(Decimal(plain.replace(",", ".")).scaleb(digits, _EXACT))


def _date_ns(date: re.Match[str]) -> int:
    year, month, day, hour, minute, second = (int(part or 0) for part in date.groups()[:6])
    try:
        seconds = (datetime(year, month, day, hour, minute, second) - _EPOCH) // timedelta(seconds=1)
    except ValueError as error:
        raise TraceError(f"the time {quoted(date[0])} is not a date: {error}") from None
    if date[9]:
        offset_s = int(date[10]) * 3600 + int(date[11] or 0) * 60
        seconds -= offset_s if date[9] == "+" else -offset_s
    return seconds * 10**9 + round(Decimal(f"0.{date[7] or 0}").scaleb(9, _EXACT))
