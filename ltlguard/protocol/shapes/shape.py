"""A shape: the facts of a run or a message, with the number of a cell in place of each time and span."""

from __future__ import annotations

from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

from ltlguard.changes import CAUSE_BYTES, Origin
from ltlguard.protocol.search.history import SHORT_HISTORY, Entry, History, Window
from ltlguard.protocol.search.run import Caveat, Caveats, Loss, Move, Run, Step
from ltlguard.protocol.shapes.instants import Cells, Instant

MAX_CELLS = 24
NO_CELLS = (0,)
Convert = Callable[[Any], Any]
Pick = Callable[[Cells], Cells]


class Cell(NamedTuple):
    """In a shape, the time `cells[number] + offset`. A time that is the same for every key stays an integer."""

    number: int
    offset: int


def stand_in(number: int) -> bytes:
    """In a shape, the span in that cell."""
    return bytes([number]) * CAUSE_BYTES


class Shape:
    """Its cells are 0, then `times` times, then `spans` spans. `history` is None for a message."""

    __slots__ = ("example", "facts", "history", "key", "spans", "times")

    def __init__(self, facts: Run, history: History | None, example: Cells, spans: int) -> None:
        self.facts, self.history = facts, history
        self.example = example
        """The times of some key that had this shape."""
        self.times, self.spans = len(example), spans
        own = history and [getattr(history, name) for name in History.__slots__]
        self.key = repr(([getattr(facts, name) for name in Run.__slots__], own, self.times, spans))
        """Equal for equal shapes."""

    def fill(self, cells: Cells) -> tuple[Run, History | None]:
        def time(leaf: Any) -> Any:
            return cells[leaf[0]] + leaf[1] if type(leaf) is Cell else leaf

        return convert(self.facts, self.history, time, lambda span: cells[span[0]])


class Folded(NamedTuple):
    """The facts of a message, in few objects."""

    shape: Shape
    cells: Cells


def is_small(facts: Run, history: History | None) -> bool:
    if facts.preludes or facts.step.memory or (history and len(history.entries) > SHORT_HISTORY):
        return False
    return sum(len(window.entries) for window in (facts.windows or {}).values()) <= MAX_CELLS


def shape_of(facts: Run, history: History | None, cells: Cells) -> tuple[Shape, Pick]:
    """Of facts that are made of `Instant`s and stand-ins for `cells`; and how to pick its own cells from those."""
    times: dict[int, None] = {}
    spans: dict[int, None] = {}

    def note_time(leaf: Any) -> None:
        if isinstance(leaf, Instant):
            if leaf.minus or not leaf.plus:
                raise TypeError("a shape holds instants, not their differences")
            times[leaf.plus] = None

    convert(facts, history, note_time, lambda span: spans.setdefault(span[0]))
    numbers = {old: new for new, old in enumerate([0, *times, *spans])}
    if len(numbers) > MAX_CELLS or not is_small(facts, history):
        raise TypeError("too few keys would have this shape")
    converted = convert(
        facts,
        history,
        lambda leaf: Cell(numbers[leaf.plus], leaf.offset) if isinstance(leaf, Instant) else leaf,
        lambda span: stand_in(numbers[span[0]]),
    )
    shape = Shape(*converted, tuple(cells[old] for old in times), len(spans))
    return shape, itemgetter(*numbers) if len(numbers) > 1 else itemgetter(slice(1))


def convert(facts: Run, history: History | None, time: Convert, span: Convert) -> tuple[Run, History | None]:
    """Copies, with every time and span converted. The wire and the store rely on the order of the times."""

    def origin(each: Origin | None) -> Any:
        return (span(each[0]), each[1], each[2]) if each and each[0] else each

    def entries(each: list[Entry]) -> list[Entry]:
        return [(time(time_ns), value, origin(noted)) for time_ns, value, noted in each]

    def move(each: Move) -> Move:
        origins = tuple((part, origin(noted)) for part, noted in each.origins)
        return Move(time(each.time_ns), *each[1:5], tuple(map(span, each.causes)), origins)

    def caveat(each: Caveat) -> Caveat:
        return Caveat(each.text, each.is_doubt, time(each.since_ns), time(each.until_ns))

    epoch, step_ns, location, trail, memory = facts.step
    step = Step(epoch, time(step_ns), location, tuple(map(move, trail)), memory)
    copy = Run(step, tuple(map(time, facts.bounds)), facts.duty, time(facts.doubt_ns))
    copy.born_ns = time(facts.born_ns)
    if facts.windows:
        copy.windows = {p: Window(entries(w.entries), time(w.until_ns)) for p, w in facts.windows.items()}
    if facts.losses:
        copy.losses = {
            p: Loss(time(loss.since_ns), time(loss.written_ns), loss.is_brief)
            for p, loss in facts.losses.items()
        }
    if facts.caveats:
        copy.caveats = {
            p: Caveats(time(each.time_ns), tuple(map(caveat, each.items)))
            for p, each in facts.caveats.items()
        }
    if history is None:
        return copy, None
    own = History(entries(history.entries), history.missing, history.unwritten)
    own.recovered_ns = time(history.recovered_ns)
    return copy, own
