"""Durations as text, read and written exactly."""

from __future__ import annotations

import re

UNITS_NS = {
    "d": 86_400 * 10**9,
    "h": 3_600 * 10**9,
    "m": 60 * 10**9,
    "s": 10**9,
    "ms": 10**6,
    "us": 10**3,
    "ns": 1,
}
MAX_DURATION_NS = 36_500 * UNITS_NS["d"]
"""A century: added to a present-day timestamp, it still fits a signed 64-bit integer."""


def parse_duration(text: str) -> int:
    """The nanoseconds in a text such as `250ms`, `1.5s` or `0`. Raises ValueError."""
    match = re.fullmatch(r"(?=\.?[0-9])([0-9]{0,30})(?:\.([0-9]{1,30}))?\s*([a-z]*)", text.strip())
    if match:
        whole, fraction, unit = match.groups("")
        digits = int(whole + fraction)
        if digits == 0 and not unit:
            return 0
        if unit in UNITS_NS:
            scale: int = 10 ** len(fraction)
            duration_ns, rest = divmod(digits * UNITS_NS[unit], scale)
            if rest:
                raise ValueError(f"the duration {text!r} is not a whole number of nanoseconds")
            if duration_ns > MAX_DURATION_NS:
                raise ValueError(f"the duration {text!r} is longer than {format_duration(MAX_DURATION_NS)}")
            return duration_ns
    raise ValueError(
        f"{text[:80]!r} is not a duration: write a number and a unit (ns, us, ms, s, m, h or d), such as 5s"
    )


def format_duration(duration_ns: int) -> str:
    """The exact duration in the largest unit that suits it, such as `90s` or `1.5ms`."""
    if duration_ns <= 0:
        return f"-{format_duration(-duration_ns)}" if duration_ns else "0s"
    for unit, unit_ns in UNITS_NS.items():
        whole, rest = divmod(duration_ns, unit_ns)
        if not rest:
            return f"{whole}{unit}"
        if whole and unit_ns <= 10**9:
            return f"{whole}.{str(unit_ns + rest)[1:].rstrip('0')}{unit}"
    raise TypeError(f"a duration is a whole number of nanoseconds, not {duration_ns!r}")
