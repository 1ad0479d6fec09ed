"""The monitor thread's side of the journal: entries become changes, with stamps that rise."""

from __future__ import annotations

from ltlguard.instrument.flights import Flight
from ltlguard.instrument.writes import spread
from ltlguard.realtime import monotonic_ns

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from ltlguard.changes import Change, Origin
    from ltlguard.instrument.places import Noted


class Handover:
    def __init__(
        self, cause: Callable[[Any], bytes | None] | None, warn: Callable[[object, str], None]
    ) -> None:
        self.held: list[Any] = []
        """The entries from the first stamp in flight on, as the last `take` left them."""
        self.watermark_ns = 0
        self._cause = cause
        self._warn = warn
        self._context: object = None
        self._span: bytes | None = None

    def take(self, entries: list[Any], max_flight_ns: int) -> list[Change]:
        """Turn entries into changes, up to the first stamp in flight. The rest are held."""
        changes: list[Change] = []
        append = changes.append
        previous_ns = self.watermark_ns
        converted = origin = None
        held: list[Any] = []
        remaining = iter(self.held + entries if self.held else entries)
        for entry in remaining:
            time_ns, name, value, key, noted = entry
            if time_ns > previous_ns and name is not None and (noted is None or noted[0] is None):
                previous_ns = time_ns
                append(entry)
                continue
            if name is None and type(value) is Flight and self._is_under_way(value, max_flight_ns):
                held = [entry, *remaining]
                break
            previous_ns = time_ns if time_ns > previous_ns else previous_ns + 1
            if noted is not converted:
                converted, origin = noted, self._convert(noted)
            if name is not None:
                append((previous_ns, name, value, key, origin))
            else:
                for index, writes in enumerate(value.outcome or () if type(value) is Flight else (value,)):
                    previous_ns = spread(writes, previous_ns + bool(index), origin, append)
        self.held, self.watermark_ns = held, previous_ns
        return changes

    def _is_under_way(self, flight: Flight, max_flight_ns: int) -> bool:
        if flight.outcome is None and monotonic_ns() - flight.began_ns >= max_flight_ns:
            flight.unknown()
            self._warn(
                "flight", "a COMMIT has not returned in time, so the truths that it writes are unknown"
            )
        return flight.outcome is None

    def _convert(self, noted: Noted | None) -> Origin | None:
        if noted is None or noted[0] is None:
            return noted
        context, place, basis = noted
        if context is not self._context:
            self._context, self._span = context, None
            try:
                self._span = self._cause(context) if self._cause else None
            except Exception as error:
                self._warn("cause", f"cannot link changes to their spans: {type(error).__name__}")
        return (self._span, place, basis) if self._span or place else None
