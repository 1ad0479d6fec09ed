"""Read the times of a trace exactly, as people, spreadsheets and databases write them."""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from decimal import Context, Decimal

from ltlguard.offline.traces.cells import TraceError, quoted

MAX_TIME_NS = 2**62 - 1
"""In the year 2116. It leaves room in 64 bits for a deadline on top."""

_MAX_TIME_CHARS = 64
_EXACT = Context(prec=2 * _MAX_TIME_CHARS)
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' \xa0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?", re.ASCII)
_THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_DATE = re.compile(
    r"(\d{4})[-/](\d\d?)[-/](\d\d?)"
    r"(?:[T ]\s*(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?"
    r"\s*(Z|UTC|GMT|(?:UTC|GMT)?([-+])([01]\d|2[0-3])(?::?([0-5]\d))?)?"
    r"(?:(?<=[-+]\d{4}) [A-Z]{3,5}|(?:(?<=Z)|(?<=[-+]\d\d:\d\d))\[[\w/+-]+\])?)?",  # Go and Java also name the zone.
    re.ASCII | re.IGNORECASE,
)
_BASIC_DATE = re.compile(r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)", re.ASCII)
_COMPACT_DAY = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_AS_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_PLAIN_DATE = re.compile(rb"0000-00-00[T ]00:00:00(?:\.0{1,6}(0{0,3}))?(Z|[-+]00(?::?00)?)?")
_PLAIN_NUMBER = re.compile(rb"0+(?:\.(0+))?")
_EPOCH = datetime(1970, 1, 1)
_RECENT_NS = range(10**18, MAX_TIME_NS + 1)
"""From 2001 on. A count since 1970 falls in here in one unit at most."""
UNITS = {9: "seconds", 6: "milliseconds", 3: "microseconds", 0: "nanoseconds"}
"""By the power of ten from the unit to nanoseconds."""


class TimeParser:
    """Turns one file's times into nanoseconds, and remembers how they were written.

    `styles` maps each style seen (`zoned`, `naive`, `number`) to its first line.
    """

    def __init__(self, comma_is_decimal: bool = False) -> None:
        self.styles: dict[str, int] = {}
        self.guessed_digits: int | None = None
        """The unit of numbers that are too large for seconds, as the first of them showed it."""
        self._short_cuts: dict[tuple[bytes, int], Callable[[str], int]] = {}
        self._marks: set[str] = set()  # Decimal marks shown by a time that can be read in one way only.
        self._doubts: dict[str, tuple[int, str]] = {}
        self._usual_mark = "," if comma_is_decimal else "."

    def parse(self, cell: object, digits: int, line: int) -> int:
        """Read a date, or a number in the unit that holds `10**digits` nanoseconds."""
        text = cell if type(cell) is str else "" if cell is None else str(cell)
        # Times that differ only in their digits are read alike, so only the first takes all the checks.
        form = text.encode("ascii", "replace").translate(_AS_ZEROS), digits
        if short_cut := self._short_cuts.get(form):
            try:
                if 0 <= (time_ns := short_cut(text)) <= MAX_TIME_NS:
                    return time_ns
            except ValueError:
                pass  # The long way says what is wrong.
        time_ns = self._parse(text, digits, line)
        if short_cut := self._short_cut(*form):
            self._short_cuts[form] = short_cut
        return time_ns

    def _short_cut(self, form: bytes, digits: int) -> Callable[[str], int] | None:
        if date := _PLAIN_DATE.fullmatch(form):
            return _date_reader(slice(*date.span(1)) if date[1] else None, is_zoned=bool(date[2]))
        if not (number := _PLAIN_NUMBER.fullmatch(form)) or (number[1] and "." not in self._marks):
            return None
        least_ns = 0
        if digits == 9 and self.guessed_digits is not None:
            digits, least_ns = self.guessed_digits, _RECENT_NS.start
        if len(number[1] or "") > digits:
            return None
        scale: int = 10 ** (digits - len(number[1] or ""))
        return lambda text: time_ns if (time_ns := int(text.replace(".", "")) * scale) >= least_ns else -1

    def _parse(self, text: str, digits: int, line: int) -> int:
        text = text.strip()
        is_guessed = digits == 9 and self.guessed_digits is not None
        if digits == 9 and self.guessed_digits is not None:
            digits = self.guessed_digits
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
        if is_guessed and style == "number" and time_ns not in _RECENT_NS:
            raise TraceError(
                f"the time {quoted(text)} is not in {UNITS[digits]} since 1970, as those above are"
            )
        if time_ns > MAX_TIME_NS:
            if digits == 9 and style == "number" and style not in self.styles:
                self.guessed_digits = next((d for d in UNITS if time_ns // 10 ** (9 - d) in _RECENT_NS), None)
                if self.guessed_digits is not None:
                    return self._parse(text, digits, line)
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


def spells_a_day(time_ns: int) -> bool:
    """Whether this number of seconds could also be a day without dashes, such as 20250301."""
    seconds, rest_ns = divmod(time_ns, 10**9)
    return not rest_ns and bool(_COMPACT_DAY.fullmatch(str(seconds)))


def is_date(text: str) -> bool:
    """Whether this is written as a date, and not as a number."""
    return bool(_DATE.fullmatch(text) or _BASIC_DATE.match(text))


def _date_reader(nanoseconds: slice | None, is_zoned: bool) -> Callable[[str], int]:
    """`nanoseconds` is where the digits beyond the microsecond stand."""
    epoch, parse = _EPOCH.replace(tzinfo=UTC if is_zoned else None), datetime.fromisoformat

    def read(text: str) -> int:
        since = parse(text) - epoch
        time_ns = (since.days * 86_400 + since.seconds) * 10**9 + since.microseconds * 1000
        return time_ns + int(text[nanoseconds].ljust(3, "0")) if nanoseconds else time_ns

    return read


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
