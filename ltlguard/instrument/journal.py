"""The bounded queue between the application's threads and the monitor thread.

Writers take no lock, because signal handlers and finalisers write too. They rely on the interpreter instead:
it switches threads and runs handlers only after a call or at the top of a loop, and finalisers only there
or when an object is made or freed. A stretch marked *indivisible* does none of that before its last call.
"""

from __future__ import annotations

from time import monotonic_ns

from ltlguard.changes import LOST, WRITTEN
from ltlguard.instrument.flights import MAX_FLIGHT_NS, Flight
from ltlguard.instrument.writes import PULSE as PULSE
from ltlguard.instrument.writes import lasting, spread, unkeyed

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Collection, Mapping
    from typing import Any, Protocol

    from ltlguard.changes import Change, Origin
    from ltlguard.instrument.writes import Writes as Writes

    class Clock(Protocol):
        @property
        def offset_ns(self) -> int: ...


UNSET = object()
MAX_WARNINGS = 1000


class Journal:
    """Stamps and queues changes; `drain` hands them over in order."""

    def __init__(
        self,
        clock: Clock,
        wake: Callable[[], object],
        *,
        limit: int = 250_000,
        context: Callable[[], Any] | None = None,
        cause: Callable[[Any], bytes | None] | None = None,
    ) -> None:
        self.limit = limit
        self.idle = False
        self.dropped = 0
        self.errors = 0
        self.last: dict[str, object] = {}
        """The latest truth of each unkeyed name, kept also while changes are dropped."""
        self.max_flight_ns = MAX_FLIGHT_NS
        self._clock = clock
        self._wake = wake
        self._context: Callable[[], Any] = context if context and cause else tuple
        self._cause = cause
        # An entry is a change with the context in place of the origin. Writes that share a stamp are one
        # entry, with None as its name and the writes, or their Flight, as its value.
        self._queue: list[Any] = []
        self._held: list[Any] = []
        """The entries from the first stamp in flight on, as the last `drain` left them."""
        self._committed_ns: dict[str, int] = {}
        self._room = limit
        self._lost_ns: int | None = None
        self._watermark_ns = 0
        self._warnings: list[str] = []
        self._warned: set[object] = set()
        self._flag: Any = b"\1"
        self._successor: Callable[[], Journal] | None = None

    def __len__(self) -> int:
        """How many things await `drain`."""
        return len(self._held) + len(self._queue) + len(self._warnings) + (self._lost_ns is not None)

    @property
    def hold_ns(self) -> int:
        """For how much longer, at most, a stamp in flight keeps `drain` from going on. Its end wakes the reader."""
        if not (held := self._held) or (flight := held[0][2]).outcome is not None:
            return 0
        return max(int(flight.began_ns + self.max_flight_ns - monotonic_ns()), 0)

    def intercept(self, flag: object, successor: Callable[[], Journal]) -> None:
        """While `flag[0]` is false, ask before each stamp which journal is to take it, and become that one."""
        self._flag, self._successor = flag, successor

    def write(self, name: str, value: bool | None, key: str | None = None) -> None:
        """Queue one change."""
        last = self.last
        if key is None and name in last and last[name] is value:
            return
        if not self._flag[0]:
            self._redirect()
        context = self._context
        entry = (monotonic_ns() + self._clock.offset_ns, name, value, key, context() or None)
        if key is None:  # Indivisible from here.
            last[name] = value
        if self._room > 0:
            self._room -= 1
            self._queue.append(entry)
        else:
            self._drop(entry[0], 1)
        if self.idle:
            self._rouse()

    def follow(self, name: str, truth: bool, calls: Collection[object]) -> None:
        """Queue that some of `calls` are running, or that none is, unless that has ceased to be so."""
        if self.last.get(name) is not truth:
            entry = (self._now_ns(), name, truth, None, self._context() or None)
            if (not calls) is not truth:  # Indivisible from here.
                self.last[name] = truth
                if self._room > 0:
                    self._room -= 1
                    self._queue.append(entry)
                else:
                    self._drop(entry[0], 1)
                self._rouse()

    def write_all(self, writes: Writes) -> None:
        """Queue several writes as one change."""
        last = self.last
        while True:
            changed: Writes = {}
            moved: dict[str, object] = {}
            kept: dict[str, object] = {}
            for place, value in writes.items():
                name, key = place
                if key is None:
                    if last.get(name, UNSET) is value:
                        kept[name] = value
                        continue
                    moved[name] = lasting(value)
                changed[place] = value
            if not changed or self._put(changed, moved, kept, self._context() or None):
                return

    def write_defaults(self, defaults: Mapping[str, bool | None]) -> None:
        """Give a first value, as one change, to those of these unkeyed names that have none."""
        while True:
            kept = self.last.copy()
            moved: dict[str, object] = {name: value for name, value in defaults.items() if name not in kept}
            if not moved or self._put(unkeyed(moved), moved, kept, None, exact=True):
                return

    def restate(self, *, backdated: bool = False) -> None:
        """Queue the current value of every unkeyed name as one change: now, or as early as the watermark allows."""
        while kept := self.last.copy():
            if self._put(unkeyed(kept), {}, kept, None, exact=True, backdated=backdated):
                return

    def stamp(self, letters: list[Writes]) -> Flight:
        """Queue what a COMMIT will write. `drain` stops before it until the Flight is told the outcome."""
        context = self._context() or None
        flight = Flight(letters, self._now_ns(), self._landed)
        dropped = Flight(letters, flight.time_ns, self._landed_unqueued)
        entry = (flight.time_ns, None, flight, None, context)
        if self._room >= flight.size:  # Indivisible from here.
            self._room -= flight.size
            self._queue.append(entry)
        else:
            self._drop(flight.time_ns, flight.size)
            flight = dropped
        self._rouse()
        return flight

    def lose(self, count: int) -> None:
        """Count changes that never got here, and drop all others until the next `drain` has said so."""
        self._drop(self._now_ns(), count)
        self._rouse()

    def warn(self, subject: object, message: str) -> None:
        """Have `drain` log a message, once per subject."""
        if subject not in self._warned and len(self._warned) < MAX_WARNINGS:
            self._warned.add(subject)
            self._warnings.append(message)
            self._rouse()

    def drain(self, now_ns: int) -> tuple[list[Change], int]:
        """Take what is queued. Returns it and the watermark: every later change is stamped above that."""
        entries: list[Any] = []
        changes: list[Change] = []
        entries, self._queue = self._queue, entries  # Indivisible from here.
        if self._lost_ns is None:
            self._room = self.limit
        self._hand_over(self._held + entries if self._held else entries, changes)
        if self._held:
            size = sum(entry[2].size if type(entry[2]) is Flight else 1 for entry in self._held)
            self._room -= size
            now_ns = min(now_ns, self._held[0][0] - 1)
        elif self._lost_ns is not None and not self._queue:
            self._hand_over(self._end_loss(), changes)
        elif self._lost_ns is not None:  # Dropping began just now, after what the next drain hands over.
            now_ns = 0
        self._watermark_ns = max(now_ns, self._watermark_ns)
        if self._warnings:
            self._log()
        return changes, self._watermark_ns

    def _end_loss(self) -> list[Any]:
        values: dict[str, object] = {}
        lost_ns, self._lost_ns = self._lost_ns, None  # Indivisible from here.
        self._room = self.limit
        values |= self.last
        resumed_ns = self._clock.offset_ns + monotonic_ns()
        marks = [(time_ns, LOST, None, None, None) for time_ns in (lost_ns, resumed_ns)]
        return [*marks, (resumed_ns, None, unkeyed(values), None, None)]

    def _hand_over(self, entries: list[Any], changes: list[Change]) -> None:
        """Turn entries into changes, up to the first stamp in flight. The rest are held."""
        append = changes.append
        previous_ns = self._watermark_ns
        converted = origin = None
        held: list[Any] = []
        remaining = iter(entries)
        for entry in remaining:
            time_ns, name, value, key, context = entry
            if name is None and type(value) is Flight and self._is_under_way(value):
                held = [entry, *remaining]
                break
            if time_ns > previous_ns:
                previous_ns = time_ns
                if context is None and name is not None:
                    append(entry)
                    continue
            else:
                previous_ns += 1
            if context is not converted:
                converted, origin = context, self._convert(context)
            if name is not None:
                append((previous_ns, name, value, key, origin))
            else:
                for index, writes in enumerate(value.outcome or () if type(value) is Flight else (value,)):
                    previous_ns = spread(writes, previous_ns + bool(index), origin, append)
        self._held, self._watermark_ns = held, previous_ns

    def _is_under_way(self, flight: Flight) -> bool:
        if flight.outcome is None and monotonic_ns() - flight.began_ns >= self.max_flight_ns:
            flight.unknown()
            self.warn("flight", "a COMMIT has not returned in time, so the truths that it writes are unknown")
        return flight.outcome is None

    def _landed(self, flight: Flight) -> None:
        for name, value in flight.unkeyed_values().items():
            if self._committed_ns.get(name, 0) <= flight.time_ns:  # Commits may return in any order.
                self._committed_ns[name], self.last[name] = flight.time_ns, value
        self._rouse()

    def _landed_unqueued(self, flight: Flight) -> None:
        self._landed(flight)
        if flight.outcome:  # The loss may have ended while the COMMIT was under way.
            self.lose(0)

    def _put(
        self,
        writes: Writes,
        moved: dict[str, object],
        kept: dict[str, object],
        context: object,
        exact: bool = False,
        backdated: bool = False,
    ) -> bool:
        """Queue `writes`, if `kept` still holds and, with `exact`, no other name has a value."""
        last, count = self.last, len(writes)
        entry = (0 if backdated else self._now_ns(), None, writes, None, context)
        assumed, actual = kept.items(), last.items()
        if not (assumed == actual if exact else assumed <= actual):  # Indivisible from here.
            return False
        last |= moved
        if self._room >= count:
            self._room -= count
            self._queue.append(entry)
        else:
            self._drop(entry[0], count)
        self._rouse()
        return True

    def _drop(self, time_ns: int, count: int) -> None:
        self._room = 0
        self.dropped += count
        if self._lost_ns is None:
            self._lost_ns = time_ns

    def _redirect(self) -> None:
        if self._successor and (successor := self._successor()) is not self:
            self.__dict__ = successor.__dict__  # The write that is under way goes on with this object.

    def _now_ns(self) -> int:
        if not self._flag[0]:
            self._redirect()
        return monotonic_ns() + self._clock.offset_ns

    def _rouse(self) -> None:
        if self.idle:
            self.idle = False
            try:
                self._wake()
            except Exception:  # The change is queued; the next writer tries again.
                self.idle = True

    def _convert(self, context: object) -> Origin | None:
        try:
            span = self._cause(context) if self._cause and context is not None else None
            return (span, None, WRITTEN) if span else None
        except Exception as error:
            self.warn("cause", f"cannot link changes to their spans: {type(error).__name__}")
            return None

    def _log(self) -> None:
        import logging

        while self._warnings:
            logging.getLogger("ltlguard").warning("%s", self._warnings.pop(0))
