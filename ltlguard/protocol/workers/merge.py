"""The changes of a node's processes, as one history.

A keyed proposition takes the latest write by any process. An unkeyed one is true while it is true in any live
process; but one that carries a value takes the latest write too. The node vouches for an instant once every
process has. `votes` makes the counts that `replicas(name)` reads.

In the stretch of a loss, a process may have overwritten what the others wrote. So the watermark never rests inside
one: the relay gets the stretch whole, and doubts it before it judges it. There, a name without a key is known only
while some process has it true. A value stays unknown until it is written after the loss, not merely stated again.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import filterfalse
from operator import itemgetter

from ltlguard.changes import LOST, UNSEEN, Change, Content, Origin
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.workers.close_writes import Skew, mark_close
from ltlguard.protocol.workers.votes import ENDED, Tally, is_vote
from ltlguard.values import Value

_time, _name = itemgetter(0), itemgetter(1)


@dataclass(eq=False)
class Source:
    """One process."""

    watermark_ns: int
    queue: list[Change] = field(default_factory=list)
    values: dict[str, Content] = field(default_factory=dict)
    """Its unkeyed propositions, as of the changes taken so far."""
    losses: list[tuple[int, int]] = field(default_factory=list)
    """For each loss in `queue`: the last instant before it, and its end."""
    host: str | None = None
    """What stands for its host, unless that is the holder's."""
    unrecorded: frozenset[str] = frozenset()
    """The names that it may write, but does not record."""

    def add(self, changes: list[Change], watermark_ns: int) -> None:
        """Queue changes. Any that a slow clock stamped too early keep their order, just after what was vouched for."""
        for index, change in enumerate(changes):
            if change[0] > self.watermark_ns:
                break
            if index + 1 == len(changes) or changes[index + 1][0] != change[0]:
                self.watermark_ns += 1
                changes[index] = (self.watermark_ns, *change[1:])
            else:
                changes[index] = (self.watermark_ns + 1, *change[1:])
        if LOST in map(_name, changes):
            marks = [change[0] for change in changes if change[1] == LOST]
            self.losses.append((marks[0] - 1, marks[-1]))
        self.queue += changes
        self.watermark_ns = max(self.watermark_ns, watermark_ns, changes[-1][0] if changes else 0)


def replay(values: list[Change], changes: list[Change], applied_ns: int) -> list[Change]:
    """What is news in all that a process kept. Changes up to `applied_ns` matter only by the values they left."""
    count = bisect_right(changes, applied_ns, key=_time)
    left = values + [change for change in changes[:count] if _leaves_value(change)]
    news = changes[count:]
    # Unstamped, the values would take the next instant and delay a change in it, such as the end of a pulse.
    stamp_ns = applied_ns + 1 if news and news[0][0] == applied_ns + 1 else 0
    return [change if change[0] > applied_ns else (stamp_ns, *change[1:]) for change in left] + news


def _leaves_value(change: Change) -> bool:
    return change[1] != LOST if change[3] is None else is_vote(change)


def _later(known: Content, stated: Content) -> Content:
    """A process that joins states its last value, which another may have overwritten long ago."""
    is_stale = isinstance(known, Value) and isinstance(stated, Value) and stated.written_ns < known.written_ns
    return known if is_stale else stated


class Merge:
    def __init__(
        self, names: Collection[str], start_ns: int, counts: Collection[str] = (), skew: Skew | None = None
    ) -> None:
        self.tally = Tally(counts)
        self._skew = skew
        self._names = names
        """Of the unkeyed propositions."""
        self._sources: list[Source] = []
        self._merged: dict[str, Content] = {}
        self._valued: set[str] = set()
        self._compared: dict[str, Content] = {}
        """The latest write of each name that carries a value."""
        self._lost_ns: dict[Source, int] = {}
        """For the last two processes that have lost changes: when that ended."""
        self._unknown: Collection[str] = ()
        """The names that the last holder left unknown."""
        self.watermark_ns = self.ended_ns = self._start_ns = start_ns
        self._inherited: list[Change] = []
        self.has_store = False
        """The node keeps its state, so the death of a process is a brief loss."""
        self.has_more = False
        """The last `take` stopped at its limit."""

    @property
    def values(self) -> Mapping[str, Content]:
        return self._sources[0].values if len(self._sources) == 1 else self._merged

    @property
    def latest_ns(self) -> int:
        """The stamp of the last change that waits for another process to vouch."""
        return max(
            (source.queue[-1][0] for source in self._sources if source.queue), default=self.watermark_ns
        )

    @property
    def queued(self) -> int:
        return sum(len(source.queue) for source in self._sources)

    @property
    def unrecorded(self) -> frozenset[str]:
        """The names of which the next `take` may lack writes."""
        return frozenset().union(*(source.unrecorded for source in self._sources))

    @property
    def lag_ns(self) -> int:
        """By how much the watermark stays behind the sources', so that close writes on other hosts are seen."""
        return self._skew.allowance_ns if self._skew and any(source.host for source in self._sources) else 0

    def save(self) -> list[Change]:
        """What another merge needs to go on from this one."""
        if self._inherited and self.watermark_ns == self._start_ns:
            return self._inherited
        return [*((0, name, value, None, None) for name, value in self.values.items()), *self.tally.save()]

    def restore(self, saved: list[Change], compared: Collection[str]) -> None:
        """Go on from another merge. Its truths hold only as far as a process that joins states them again.

        Where one of the `compared` names is unknown, it stays so until it is written.
        """
        values = {
            change[1]: change[2] for change in saved if not (is_vote(change) or change[1].startswith(UNSEEN))
        }
        self._valued, self._inherited = set(values), saved
        self._unknown = {name for name, value in values.items() if value is None}
        self._compared = dict.fromkeys(name for name in self._unknown if name in compared)
        ending: Change = (0, ENDED, None, None, None)
        (source := self.join()).add([*filter(is_vote, saved), ending], NEVER)
        self.ended_ns, source.values = source.queue[-1][0], values

    def forget(self, saved: list[Change]) -> None:
        """The same, where all its processes have ended. Values without a key are unknown until they are written."""
        unknown = [(0, c[1], None, None, None) if c[3] is None else c for c in saved]
        self._inherited = saved
        (source := self.join()).add(unknown, 0)
        self.end(source, 0)

    def join(self) -> Source:
        if len(self._sources) == 1:
            self._merged = dict(self._sources[0].values)
            self._compared |= {
                name: value for name, value in self._merged.items() if isinstance(value, Value)
            }
            self._valued |= {name for name, value in self._merged.items() if value is not None}
        self._sources.append(source := Source(self.watermark_ns))
        return source

    def leave_unknown(self, source: Source, names: frozenset[str]) -> None:
        """The process does not record these. Those without a key are unknown in it."""
        source.unrecorded = names
        source.add([(0, name, None, None, None) for name in self._names if name in names], 0)

    def end(self, source: Source, time_ns: int, *, lost: bool = False, is_brief: bool = True) -> None:
        """The process is gone. With `lost`, so is whatever it wrote after the last instant that it vouched for."""
        last: list[Change] = [(time_ns, ENDED, None, None, None)]
        if lost:
            time_ns = max(time_ns, source.watermark_ns + 2)
            mark = (is_brief and self.has_store) or None
            last = [(0, LOST, mark, None, None), *((0, name, None, None, None) for name in self._names)]
            last += (time_ns, LOST, mark, None, None), (time_ns, ENDED, None, None, None)
        source.add(last, NEVER)
        self.ended_ns = max(self.ended_ns, source.queue[-1][0])

    def take(self, limit: int | None = None) -> list[Change]:
        """The changes up to the instant that all vouch for, or about `limit` of each source. Moves the watermark."""
        self._advance(limit, lag_ns := self.lag_ns)
        if lag_ns and self._skew:
            queues = ((source.host, source.queue) for source in self._sources)
            mark_close(queues, self.watermark_ns + lag_ns, self._skew)
        if not self.tally.names:
            return self._take_writes()
        counts = list(self.tally.count(self._take_votes()))
        return sorted(self._take_writes() + counts, key=_time)

    def _take_votes(self) -> list[tuple[Change, object]]:
        """With the losses and ends, which stay in the queues too."""
        cast: list[tuple[Change, object]] = []
        for source in self._sources:
            due = source.queue[: bisect_right(source.queue, self.watermark_ns, key=_time)]
            cast += ((change, source) for change in due if is_vote(change) or change[1] in (LOST, ENDED))
            source.queue[: len(due)] = filterfalse(is_vote, due)
        return sorted(cast, key=lambda each: each[0][0])

    def _take_writes(self) -> list[Change]:
        if len(self._sources) == 1:
            (source,) = self._sources
            count = bisect_right(source.queue, self.watermark_ns, key=_time)
            changes, source.queue = source.queue[:count], source.queue[count:]
            source.values |= {change[1]: change[2] for change in changes if change[3] is None}
            source.values.pop(LOST, None)
            return changes
        due: list[tuple[int, Change, Source]] = []
        for source in self._sources:
            count = bisect_right(source.queue, self.watermark_ns, key=_time)
            due += [(change[0], change, source) for change in source.queue[:count]]
            del source.queue[:count]
        changes = []
        for time_ns, change, source in sorted(due, key=_time):
            _, name, value, key, origin = change
            if key is not None:
                changes.append(change)
            elif name == ENDED:
                self._sources.remove(source)
                changes += self._restate(source.values, time_ns, None)
            elif name == LOST:
                source.values = dict.fromkeys(source.values)
                if time_ns > self._lost_ns.get(source, 0):
                    self._note_loss(source, max(t for t, c, s in due if s is source and c[1] == LOST))
                names, self._merged = list(self._merged), {}
                changes += change, *self._restate(names, time_ns, None)
            elif isinstance(value, Value) or name in self._compared:
                source.values[name] = value
                latest = self._compared[name] = _later(self._compared.get(name), value)
                self._merged[name] = None if self._may_be_stale(name, latest, source, time_ns) else latest
                changes.append((time_ns, name, self._merged[name], None, origin))
            else:
                source.values[name] = value
                changes += self._restate((name,), time_ns, origin)
        if len(self._sources) == 1:  # What the others leave behind reads as false until it is written.
            self._sources[0].values = self._merged | self._sources[0].values
            self._sources[0].values |= {
                name: self._merged[name] for name in self._compared.keys() & self._merged.keys()
            }
        return changes

    def _note_loss(self, source: Source, end_ns: int) -> None:
        self._lost_ns = dict(sorted((self._lost_ns | {source: end_ns}).items(), key=itemgetter(1))[-2:])

    def _is_losing(self, time_ns: int) -> bool:
        return bool(self._lost_ns) and time_ns < max(self._lost_ns.values())

    def _may_be_stale(self, name: str, value: Content, source: Source, time_ns: int) -> bool:
        """Whether a lost write may have replaced it. A process that lost changes of its own knows its last."""
        if any(name in each.unrecorded for each in self._sources):  # So may a write that was not recorded.
            return True
        if not (isinstance(value, Value) and (self._lost_ns or self._unknown)):
            return False
        written_ns = value.written_ns or time_ns
        return (
            self._is_losing(time_ns)
            or (name in self._unknown and written_ns <= self._start_ns)
            or any(written_ns < end_ns for each, end_ns in self._lost_ns.items() if each is not source)
        )

    def _advance(self, limit: int | None, lag_ns: int) -> None:
        vouched_ns = max(min(source.watermark_ns for source in self._sources) - lag_ns, self.watermark_ns)
        full_ns = min([NEVER, *(s.queue[limit][0] for s in self._sources if limit and len(s.queue) > limit)])
        losses = sorted(loss for source in self._sources for loss in source.losses)
        for start_ns, end_ns in reversed(losses):
            if start_ns < vouched_ns < end_ns:
                vouched_ns = start_ns
        for start_ns, end_ns in losses:
            if start_ns < full_ns < end_ns:
                full_ns = end_ns
        self.watermark_ns, self.has_more = min(vouched_ns, full_ns), full_ns < vouched_ns
        for source in self._sources if losses else ():
            source.losses = [loss for loss in source.losses if loss[1] > self.watermark_ns]

    def _restate(self, names: Iterable[str], time_ns: int, origin: Origin | None) -> list[Change]:
        changes: list[Change] = []
        for name in names:
            if name in self._compared:
                if name not in self._merged:  # After a loss nobody knows the latest write.
                    self._merged[name] = None
                    changes.append((time_ns, name, None, None, origin))
                continue
            values = {source.values[name] for source in self._sources if name in source.values}
            if not values and name not in self._valued:
                self._merged.pop(name, None)
                continue
            value = True if True in values else None if None in values or self._is_losing(time_ns) else False
            if value is not None:
                self._valued.add(name)
            if name not in self._merged or self._merged[name] is not value:
                self._merged[name] = value
                changes.append((time_ns, name, value, None, origin))
        return changes
