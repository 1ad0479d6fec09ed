"""The bounded queue between the application's threads and the monitor thread.

Writers take no lock, because signal handlers and finalisers write too. A writer may be interrupted anywhere, so what
must not be divided goes through `at_once`. Only the count of the room that is left may then be slightly off.
"""

from __future__ import annotations

from operator import eq, le, not_

from ltlguard.changes import LOST, WRITTEN
from ltlguard.instrument.flights import MAX_FLIGHT_NS, Flight
from ltlguard.instrument.handover import Handover
from ltlguard.instrument.indivisible import at_once
from ltlguard.instrument.native import speedups
from ltlguard.instrument.places import learn, note, sites
from ltlguard.instrument.writes import PULSE as PULSE
from ltlguard.instrument.writes import lasting, unkeyed
from ltlguard.realtime import READS_POSIX_CLOCKS, monotonic_ns, stamp_ns

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Collection, Mapping
    from typing import Any, Protocol

    from ltlguard.changes import Change, Content
    from ltlguard.instrument.indivisible import Step
    from ltlguard.instrument.writes import Writes as Writes

    class Clock(Protocol):
        @property
        def offset_ns(self) -> int: ...


UNSET = object()
MAX_WARNINGS = 1000
_LATEST = slice(1, None)


class Journal:
    """Stamps and queues changes; `drain` hands them over in order.

    With `context`, each change gets an origin: its place, and the span that `cause` finds in the writer's context.
    """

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
        self._context = context
        self._handover = Handover(cause, self.warn)
        # An entry is a change with a `Noted` in place of the origin. Writes that share a stamp are one
        # entry, with None as its name and the writes, or their Flight, as its value.
        self._queue: list[Any] = []
        self._committed_ns: dict[str, int] = {}
        self._room = limit
        """How long the queue may grow. An entry of several changes, and one that is held, take from it."""
        self._loss: list[int] = []
        """While changes are being dropped: the stamps of the first and the latest."""
        self._warnings: list[str] = []
        self._warned: set[object] = set()
        self._flag: Any = b"\1"
        self._successor: Callable[[], Journal] | None = None

    def __len__(self) -> int:
        """How many things await `drain`."""
        return len(self._handover.held) + len(self._queue) + len(self._warnings) + bool(self._loss)

    @property
    def hold_ns(self) -> int:
        """For how much longer, at most, a stamp in flight keeps `drain` from going on. Its end wakes the reader."""
        if not (held := self._handover.held) or (flight := held[0][2]).outcome is not None:
            return 0
        return max(int(flight.began_ns + self.max_flight_ns - monotonic_ns()), 0)

    def intercept(self, flag: object, successor: Callable[[], Journal]) -> None:
        """While `flag[0]` is false, ask before each stamp which journal is to take it, and become that one."""
        self._flag, self._successor = flag, successor

    def write(self, name: str, value: Content, key: str | None = None) -> None:
        """Queue one change. `_speedups.c` does the same, with the same fields."""
        last = self.last
        if key is None and name in last and last[name] is value:
            return
        if not self._flag[0]:
            self._redirect()
        queue = self._queue
        entry = (stamp_ns(self._clock.offset_ns), name, value, key, note(self._context))
        if len(queue) >= self._room or self._loss:
            self._put(entry, 1, {name: value} if key is None else {})
            return
        if key is None:
            # `at_once` would cost too much here. One line without a call is divided only by a tracer of opcodes.
            last[name] = value; queue += (entry,)  # noqa: E702  # fmt: skip
            if last[name] is not value:  # Then a later write may stand before this one in the queue.
                self.restate()
        else:
            queue.append(entry)
        if self.idle:
            self._rouse()

    def follow(self, name: str, truth: bool, calls: Collection[object]) -> None:
        """Queue that some of `calls` are running, or that none is, unless that has ceased to be so."""
        if self.last.get(name) is not truth:
            entry = (self._now_ns(), name, truth, None, note(self._context))
            self._put(entry, 1, {name: truth}, (bool if truth else not_, calls))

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
            if not changed or self._put_writes(changed, moved, kept, note(self._context)):
                return

    def write_defaults(self, defaults: Mapping[str, Content]) -> None:
        """Give a first value, as one change, to those of these unkeyed names that have none."""
        while True:
            kept = self.last.copy()
            moved: dict[str, object] = {name: value for name, value in defaults.items() if name not in kept}
            if not moved or self._put_writes(unkeyed(moved), moved, kept, None, exact=True):
                return

    def restate(self, *, backdated: bool = False) -> None:
        """Queue the current value of every unkeyed name as one change: now, or as early as the watermark allows."""
        while kept := self.last.copy():
            if self._put_writes(unkeyed(kept), {}, kept, None, exact=True, backdated=backdated):
                return

    def stamp(self, letters: list[Writes]) -> Flight:
        """Queue what a COMMIT will write. `drain` stops before it until the Flight is told the outcome."""
        context = note(self._context)
        flight = Flight(letters, self._now_ns(), self._landed)
        if not self._has_room(flight.size):
            self.lose(flight.size, flight.time_ns)
            return Flight(letters, flight.time_ns, self._landed_unqueued)
        self._room -= flight.size - 1
        self._queue.append((flight.time_ns, None, flight, None, context))
        self._rouse()
        return flight

    def lose(self, count: int, time_ns: int | None = None) -> None:
        """Count changes that never got here, and drop all others until the next `drain` has said so."""
        time_ns = self._now_ns() if time_ns is None else time_ns
        self._loss[_LATEST] = (time_ns,)
        self.dropped += count
        self._rouse()

    def warn(self, subject: object, message: str) -> None:
        """Have `drain` log a message, once per subject."""
        if subject not in self._warned and len(self._warned) < MAX_WARNINGS:
            self._warned.add(subject)
            self._warnings.append(message)
            self._rouse()

    def drain(self, now_ns: int) -> tuple[list[Change], int]:
        """Take what is queued. Returns it and the watermark: every later change is stamped above that."""
        handover = self._handover
        entries = self._queue.copy()
        del self._queue[: len(entries)]
        self._room = self.limit
        changes = handover.take(entries, self.max_flight_ns)
        if held := handover.held:
            self._room -= sum(entry[2].size if type(entry[2]) is Flight else 1 for entry in held)
            now_ns = min(now_ns, held[0][0] - 1)
        elif self._loss and (marks := self._end_loss()):
            changes += handover.take(marks, self.max_flight_ns)
        elif self._loss:  # Dropping began just now, after what the next drain hands over.
            now_ns = 0
        handover.watermark_ns = max(now_ns, handover.watermark_ns)
        if self._warnings:
            self._log()
        return changes, handover.watermark_ns

    def _end_loss(self) -> list[Any] | None:
        """The entries that mark a loss and restate all values. None while earlier ones are still queued."""
        values: dict[str, object] = {}
        lost_ns = self._loss[0]
        if not at_once([(not_, self._queue)], (values.update, self.last), (self._loss.clear,)):
            return None
        resumed_ns = stamp_ns(self._clock.offset_ns)
        marks = [(time_ns, LOST, None, None, None) for time_ns in (lost_ns, resumed_ns)]
        return [*marks, (resumed_ns, None, unkeyed(values), None, None)]

    def _landed(self, flight: Flight) -> None:
        for name, value in flight.unkeyed_values().items():
            # Commits may return in any order. A stamp that another replaces meanwhile is compared again.
            while (latest_ns := self._committed_ns.setdefault(name, 0)) <= flight.time_ns:
                if at_once(
                    [(le, {name: latest_ns}.items(), self._committed_ns.items())],
                    (self._committed_ns.update, {name: flight.time_ns}),
                    (self.last.update, {name: value}),
                ):
                    break
        self._rouse()

    def _landed_unqueued(self, flight: Flight) -> None:
        self._landed(flight)
        if flight.outcome:  # The loss may have ended while the COMMIT was under way.
            self.lose(0)

    def _put_writes(
        self,
        writes: Writes,
        moved: dict[str, object],
        kept: dict[str, object],
        context: object,
        exact: bool = False,
        backdated: bool = False,
    ) -> bool:
        """Queue `writes`, if `kept` still holds and, with `exact`, no other name has a value."""
        entry = (0 if backdated else self._now_ns(), None, writes, None, context)
        if not (kept or exact):
            return self._put(entry, len(writes), moved)
        return self._put(entry, len(writes), moved, (eq if exact else le, kept.items(), self.last.items()))

    def _put(self, entry: Any, count: int, moved: Mapping[str, object], *conditions: Step) -> bool:
        """If the conditions hold, move the latest truths, and queue the entry or note its loss."""
        fits = self._has_room(count)
        if fits and not (moved or conditions):
            self._queue.append(entry)
        else:
            step = (self._queue.append, entry) if fits else (self._loss.__setitem__, _LATEST, entry[:1])
            if not at_once(conditions, (self.last.update, moved), step):
                return False
        if fits:
            self._room -= count - 1
        else:
            self.dropped += count
        if self.idle:
            self._rouse()
        return True

    def _has_room(self, count: int) -> bool:
        return len(self._queue) + count <= self._room and not self._loss

    def _redirect(self) -> None:
        if self._successor and (successor := self._successor()) is not self:
            self.__dict__ = successor.__dict__  # The write that is under way goes on with this object.

    def _now_ns(self) -> int:
        if not self._flag[0]:
            self._redirect()
        return stamp_ns(self._clock.offset_ns)

    def _rouse(self) -> None:
        if self.idle:
            self.idle = False
            try:
                self._wake()
            except Exception:  # The change is queued; the next writer tries again.
                self.idle = True

    def _log(self) -> None:
        from ltlguard.log import log

        while self._warnings:
            log.warning("%s", self._warnings.pop(0))


if speedups:
    Journal.write = speedups.writer(  # type: ignore[method-assign]
        Journal.write, None if READS_POSIX_CLOCKS else stamp_ns, sites, learn, WRITTEN
    )
