"""Many keys' messages as one. Keys that take the same path differ only in their times and spans.

A message's *shape* is all of it but its key, times and spans. The first message of a shape travels whole. The others
add their keys, and one value to each *column*. Both sides take the columns in one order: the step, the birth, the
bounds, each window's entries and end, each move of the trail, and each loss.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain, pairwise, repeat
from operator import le, lt, sub
from typing import Any

from ltlguard.changes import WRITTEN, Origin
from ltlguard.protocol.relay.messages import Message
from ltlguard.protocol.relay.wire import MAX_KEY_LENGTH, require, split_causes
from ltlguard.protocol.search.history import NEVER, ORIGIN, Window
from ltlguard.protocol.search.location import Location
from ltlguard.protocol.search.run import Loss, Move, Run, Step
from ltlguard.protocol.v1 import relay_pb2 as pb

MAX_ENTRIES = 8
"""A longer window has a shape of its own."""
MIN_KEYS = 3

Row = tuple[Message, list[int], list[bytes]]
"""A message, with its times and spans."""


def by_shape(messages: Sequence[Message]) -> Iterable[list[Row]]:
    """The messages of any one key keep their order."""
    counts, groups = Counter([message.key for message in messages]), dict[object, list[Row]]()
    for message in messages:
        times: list[int] = []
        spans: list[bytes] = []
        shape = _take_apart(message, times, spans) if counts[message.key] == 1 else None
        groups.setdefault(shape or object(), []).append((message, times, spans))
    return groups.values()


def encode(rows: Sequence[Row], out: pb.Columns) -> None:
    """All but the first message, which the caller puts in `out.first`."""
    messages, times, spans = zip(*rows, strict=True)
    out.keys.extend([message.key for message in messages[1:]])
    for column in zip(*times, strict=True):
        out.times.extend(list(map(sub, column[1:], column)))
    out.spans = b"".join(chain.from_iterable(zip(*spans[1:], strict=True)))


def decode(
    first: Message, columns: pb.Columns, locations: Sequence[Location], latest_ns: int
) -> list[Message]:
    """It checks of each message what the codec has checked of the first."""
    keys, times, spans = list(columns.keys), list[int](), list[bytes]()
    require(first.key is not None and keys and max(map(len, keys)) <= MAX_KEY_LENGTH, "a key")
    require(_take_apart(first, times, spans), "the shape of a message")
    reader = _Reader(columns, len(keys), latest_ns)
    require(reader.size == (len(keys) * len(times), len(keys) * len(spans)), "the size of a column")
    facts = reader.facts(first.facts, locations[first.facts.step.location]) if first.facts else repeat(None)
    return [first, *map(Message, repeat(first.kind), keys, facts)]


def _take_apart(message: Message, times: list[int], spans: list[bytes]) -> object:
    """Fills the lists and returns the shape; or None, if no other message is likely to have it."""
    kind, _, facts, since_ns, report_id = message
    if facts is None:
        return (kind,) if since_ns is None and not report_id else None
    epoch, step_ns, location, trail, memory = facts.step
    if memory or facts.caveats or facts.preludes:
        return None
    shape: list[object] = [kind, epoch, location, facts.duty, facts.doubt_ns, facts.born_ns == NEVER]
    times += step_ns, facts.born_ns, *facts.bounds
    for part, (entries, until_ns) in (facts.windows or {}).items():
        if len(entries) > MAX_ENTRIES:
            return None
        shape += "window", part
        for time_ns, value, origin in entries:
            times.append(time_ns)
            shape += value, origin and _origin_shape(origin, spans)
        times.append(until_ns)
    for time_ns, source, cube, changed, values, causes, origins in trail:
        times.append(time_ns)
        spans += causes
        shape += "move", source, cube, changed, values, len(causes)
        for part, origin in origins:
            shape += part, _origin_shape(origin, spans)
    for part, loss in facts.losses.items() if facts.losses else ():
        if loss.written_ns < ORIGIN:  # Its difference from another might not fit in 64 bits.
            return None
        times.append(loss.written_ns)
        shape += "loss", part, loss.since_ns, loss.is_brief, loss.written_ns == NEVER
    return tuple(shape)


def _origin_shape(origin: Origin, spans: list[bytes]) -> object:
    if span := origin[0]:
        spans.append(span)
    return not span, origin[1]


class _Reader:
    """Each method takes a piece of the first message, and gives that piece of every other."""

    def __init__(self, columns: pb.Columns, count: int, latest_ns: int) -> None:
        self._count, self._latest_ns = count, latest_ns
        shifts, spans = list(columns.times), split_causes(columns.spans)
        self.size = len(shifts), len(spans)
        self._shifts = (shifts[start : start + count] for start in range(0, len(shifts), count))
        self._spans = (spans[start : start + count] for start in range(0, len(spans), count))

    def facts(self, first: Run, location: Location) -> Iterator[Run]:
        step, latest_ns = first.step, self._latest_ns
        steps_ns = self._times(step.time_ns, ORIGIN, latest_ns)
        births_ns = self._times(
            first.born_ns, *((NEVER, NEVER) if first.born_ns == NEVER else (ORIGIN, latest_ns))
        )
        bounds = [
            self._times(bound_ns, ORIGIN, latest_ns if cube.elapsed is None else NEVER)
            for bound_ns, cube in zip(first.bounds, location.cubes, strict=True)
        ]
        require(all(all(map(lt, steps_ns, column)) for column in bounds), "a bound")
        windows = {part: self._windows(window) for part, window in (first.windows or {}).items()}
        moves = [self._moves(move, steps_ns) for move in step.trail]
        losses = {part: self._losses(loss) for part, loss in (first.losses or {}).items()}
        steps = map(Step, repeat(step.epoch), steps_ns, repeat(step.location), self._rows(moves))
        runs = map(Run, steps, self._rows(bounds), repeat(first.duty), repeat(first.doubt_ns))
        for run, rest in zip(
            runs, self._rows([births_ns, self._tables(windows), self._tables(losses)]), strict=True
        ):
            run.born_ns, run.windows, run.losses = rest
            yield run

    def _windows(self, first: Window) -> Iterable[Window]:
        times, entries = [], []
        for time_ns, value, origin in first.entries:
            times.append(self._times(time_ns, ORIGIN, self._latest_ns))
            entries.append(zip(times[-1], repeat(value), self._origins(origin)))
        ends_ns = self._times(first.until_ns, ORIGIN, self._latest_ns)
        is_ordered = all(all(map(lt, *pair)) for pair in pairwise(times)) and all(map(le, times[-1], ends_ns))
        require(is_ordered, "a time in a window")
        return map(Window, map(list, self._rows(entries)), ends_ns)

    def _moves(self, first: Move, steps_ns: list[int]) -> Iterable[Move]:
        times = self._times(first.time_ns, 0, self._latest_ns)
        require(all(map(le, times, steps_ns)), "a witness")
        causes = self._rows([next(self._spans) for _ in first.causes])
        origins = self._rows([zip(repeat(part), self._origins(origin)) for part, origin in first.origins])
        return map(Move, times, *map(repeat, first[1:5]), causes, origins)

    def _losses(self, first: Loss) -> Iterable[Loss]:
        return map(
            Loss, repeat(first.since_ns), self._times(first.written_ns, ORIGIN, NEVER), repeat(first.is_brief)
        )

    def _origins(self, first: Origin | None) -> Iterable[Origin | None]:
        if first and first[0]:
            return zip(next(self._spans), repeat(first[1]), repeat(WRITTEN))
        return repeat(first, self._count)

    def _times(self, first_ns: int, least_ns: int, most_ns: int) -> list[int]:
        column = list(accumulate(next(self._shifts), initial=first_ns))[1:]
        require(least_ns <= min(column) and max(column) <= most_ns, "a time")
        return column

    def _rows(self, columns: Sequence[Iterable[Any]]) -> Iterable[tuple[Any, ...]]:
        return zip(*columns, strict=True) if columns else repeat((), self._count)

    def _tables(self, columns: dict[int, Any]) -> Iterable[Any]:
        """For each message a dictionary by part, or None in place of an empty one."""
        if not columns:
            return repeat(None, self._count)
        return map(dict, self._rows([zip(repeat(part), column) for part, column in columns.items()]))
