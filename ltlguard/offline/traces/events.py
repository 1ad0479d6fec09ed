"""Turn the events and spans of one run into changes of truth."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator

from ltlguard.changes import Change, Origin

EVENT, OPEN, CLOSE = b"e", b"o", b"c"
"""In place of a value: an event, and the two ends of a span."""
OTHER = ""
"""The name of a row that writes nothing that the rules read."""

Entry = tuple[int, str, bool | bytes | None, str | None, Origin | None]
"""What a row says: a `Change`, or the same with one of the marks above."""


class Resolver:
    """An event is true for one nanosecond. A span's name is true while any span of that name runs.

    Events of one run that share an instant move two nanoseconds apart, in the order of their rows. The values in
    each row move with it, and so does `until_ns` if it would otherwise cut them off.
    """

    def __init__(self, until_ns: int = 0) -> None:
        self.until_ns = until_ns

    def changes(self, entries: Iterable[Entry]) -> Iterator[Change]:
        """Takes the entries of one key, or all those without, in order of time."""
        latest_ns = -2  # Of the latest event.
        fall: Change | None = None
        running: Counter[str] | None = None
        for time_ns, name, value, key, origin in entries:
            if value == EVENT:
                latest_ns = max(time_ns, latest_ns + 2)
                if time_ns <= self.until_ns < latest_ns:
                    self.until_ns = latest_ns
                time_ns = latest_ns
            elif time_ns < latest_ns:
                time_ns = latest_ns
            if fall and fall[0] <= time_ns:
                yield fall
                fall = None
            if not isinstance(value, bytes):
                yield time_ns, name, value, key, origin
            elif value == EVENT:
                yield time_ns, name, True, key, origin
                fall = time_ns + 1, name, False, key, None
            else:
                running = running or Counter()
                running[name] += 1 if value == OPEN else -1
                yield time_ns, name, running[name] > 0, key, origin
        if fall:
            yield fall
