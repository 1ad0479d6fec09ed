"""What one node knows about one run: that of a rule, or of one key of a rule."""

from __future__ import annotations

from typing import NamedTuple, TypeVar

from ltlguard.changes import CLOSE, LOADED, Change, Origin
from ltlguard.protocol.search.history import NEVER, ORIGIN, History, Window
from ltlguard.protocol.search.inputs import Reading
from ltlguard.protocol.search.location import Location, Part
from ltlguard.protocol.search.prelude import Prelude

TRAIL_LENGTH = 5
MAX_CAVEATS = 8
"""Of one node on one run."""
MAX_CAVEAT_LENGTH = 500
CLOSE_WRITES = "it may rest on the order of writes on two replicas, which lie within the skew of their clocks"


class Move(NamedTuple):
    """A change of location, as much as a witness needs of it."""

    time_ns: int
    source: int
    cube: int
    changed: int
    """The propositions that changed at that instant."""
    values: int
    causes: tuple[bytes, ...]
    origins: tuple[tuple[int, Origin], ...] = ()
    """Of those changes, by part."""


class Step(NamedTuple):
    """The latest known change of location. The search for the next begins one nanosecond after it."""

    epoch: int
    """How many gaps the run has started afresh from."""
    time_ns: int
    location: int
    trail: tuple[Move, ...] = ()
    memory: bytes = b""
    """The evaluator's, for a rule that has one."""

    @property
    def order(self) -> tuple[int, int, int]:
        return self.epoch, self.time_ns, self.location


class Loss(NamedTuple):
    """A node may have forgotten writes to this key."""

    since_ns: int
    """When it restarted, or lost changes."""
    written_ns: int = NEVER
    """When it had seen a write to each of its propositions again."""
    is_brief: bool = False
    """The node kept its state, and lost only the last changes of a process that died."""


DISTANT_PAST = Loss(ORIGIN, ORIGIN)
"""The key may be one of those that are too old even for the node's summary."""


class Caveat(NamedTuple):
    """Something that a node wants said in the reason of a verdict which rests on its word."""

    text: str
    is_doubt: bool = True
    """The verdict is not certain."""
    since_ns: int = ORIGIN
    """The instant in this run that it is about. With `ORIGIN` it is about the node, and lasts while that says so."""
    until_ns: int = NEVER
    """The last instant at which a verdict can rest on it."""


class Caveats(NamedTuple):
    """All that one node has to say on one run. Only that node writes them, so the latest count."""

    time_ns: int
    items: tuple[Caveat, ...]


class Run:
    """Facts about the one true run, and the duties that this node holds in it.

    Each dictionary is by part, and None in place of an empty one, as most keys have none.
    """

    __slots__ = ("born_ns", "bounds", "caveats", "doubt_ns", "duty", "losses", "preludes", "step", "windows")

    def __init__(self, step: Step, bounds: tuple[int, ...], duty: int = 0, doubt_ns: int = NEVER) -> None:
        self.step = step
        self.bounds = bounds
        """By cube: the cube does not hold between the step and this instant, both left out."""
        self.duty = duty
        """The cubes that this node must find enabled, or hand on. Without faults each has one holder."""
        self.doubt_ns = doubt_ns
        """The earliest close call that may have changed the run's course."""
        self.born_ns = NEVER
        """When the key started, if it has."""
        self.windows: dict[int, Window] | None = None
        self.losses: dict[int, Loss] | None = None
        self.caveats: dict[int, Caveats] | None = None
        self.preludes: dict[int, Prelude] | None = None
        """None once some node has reviewed them."""

    def facts(self, duty: int = 0, windows: dict[int, Window] | None = None) -> Run:
        """What a message says of the run, with the duties and windows that it is to carry."""
        facts = Run(self.step, self.bounds, duty, self.doubt_ns)
        facts.windows, facts.losses, facts.caveats = windows, self.losses, self.caveats
        facts.born_ns, facts.preludes = self.born_ns, self.preludes
        return facts

    def merge(self, other: Run) -> None:
        """Learn what another node knows. Of an older step, only the doubts that go with its windows are news."""
        theirs, ours = other.step[:3], self.step[:3]  # Their `order`, for less.
        if theirs < ours:
            if other.windows:
                self._merge_doubts(other)
            return
        if theirs > ours:
            self.step, self.bounds, self.duty = other.step, other.bounds, other.duty
            self.doubt_ns = other.doubt_ns
        else:
            self.bounds = tuple(map(max, self.bounds, other.bounds))
            self.duty |= other.duty
            if not self.step.trail:  # A message leaves out a trail that was told before.
                self.step = other.step
            self.doubt_ns = min(self.doubt_ns, other.doubt_ns)
        if other.born_ns < self.born_ns:
            self.born_ns = other.born_ns
        self.add_windows(other.windows)
        if other.losses or other.caveats:
            self._merge_doubts(other)
        if self.preludes:
            self.preludes = other.preludes and _latest(self.preludes, other.preludes)

    def add_windows(self, arrived: dict[int, Window] | None) -> None:
        if arrived:
            windows = self.windows = self.windows or {}
            for part, window in arrived.items():
                windows[part] = windows[part].join(window) if part in windows else window

    def write(self, part: Part, history: History, mask: int, change: Change, reading: Reading | None) -> bool:
        """Put a change of the propositions in `mask` into the node's history. Returns whether that made a letter."""
        time_ns, _, value, _, origin = change
        is_letter = (
            reading.write(part, history, change)
            if reading
            else history.write(part, time_ns, mask, value, origin)
        )
        if is_letter and origin and origin[2] == LOADED:
            self.note_load(part, change)
        elif is_letter and origin and origin[2] == CLOSE:
            self._note_close_write(part, time_ns)
        if history.unwritten:
            history.unwritten &= ~mask
            if self.losses and not history.unwritten:
                self.losses[part.index] = self.losses[part.index]._replace(written_ns=time_ns)
        return is_letter

    def note_load(self, part: Part, change: Change) -> None:
        text = f'{change[1]!r} was seen only in a row that {part.node} loaded; declare it with on="commit"'
        self.add_caveat(part, Caveat(text, True, change[0]))

    def lose(self, part: Part, history: History, loss: Loss) -> None:
        """The node that keeps `history` may have lost writes to this key."""
        history.unwritten = part.propositions
        self._note_loss(part.index, loss)

    def add_caveat(self, part: Part, caveat: Caveat) -> None:
        """Say something of this run for good."""
        time_ns, items = (self.caveats or {}).get(part.index, (ORIGIN, ()))
        if all(item.text != caveat.text for item in items):
            self._set_caveats(part, max(time_ns + 1, caveat.since_ns), (*items, caveat))

    def restate_caveats(self, part: Part, standing: tuple[Caveat, ...], now_ns: int) -> None:
        """Replace what the node says of itself."""
        time_ns, before = (self.caveats or {}).get(part.index, (ORIGIN, ()))
        items = (*standing, *(item for item in before if item.since_ns > ORIGIN))
        if items != before:
            self._set_caveats(part, max(time_ns + 1, now_ns), items)

    def _note_close_write(self, part: Part, write_ns: int) -> None:
        """One caveat stands for all, from the first to the latest."""
        time_ns, items = (self.caveats or {}).get(part.index, (ORIGIN, ()))
        since_ns = next((item.since_ns for item in items if item.text == CLOSE_WRITES), write_ns)
        others = (item for item in items if item.text != CLOSE_WRITES)
        self._set_caveats(
            part, max(time_ns + 1, write_ns), (*others, Caveat(CLOSE_WRITES, True, since_ns, write_ns))
        )

    def _merge_doubts(self, other: Run) -> None:
        for part, loss in (other.losses or {}).items():
            self._note_loss(part, loss)
        if other.caveats:
            self.caveats = _latest(self.caveats or {}, other.caveats)

    def _set_caveats(self, part: Part, time_ns: int, items: tuple[Caveat, ...]) -> None:
        doubts_first = sorted(items, key=lambda item: not item.is_doubt)
        self.caveats = (self.caveats or {}) | {
            part.index: Caveats(time_ns, tuple(doubts_first[:MAX_CAVEATS]))
        }

    def _note_loss(self, part: int, loss: Loss) -> None:
        """Keep the latest loss of each node, and the earliest recovery from it."""
        losses = self.losses = self.losses or {}
        losses[part] = max(losses.get(part, loss), loss, key=lambda each: (each.since_ns, -each.written_ns))


_Dated = TypeVar("_Dated", Caveats, Prelude)


def _latest(ours: dict[int, _Dated], theirs: dict[int, _Dated]) -> dict[int, _Dated]:
    return ours | {p: each for p, each in theirs.items() if p not in ours or each.time_ns > ours[p].time_ns}


def first_facts(first: Location) -> tuple[Step, tuple[int, ...]]:
    """The step and bounds of a run about which nothing is known yet."""
    return Step(0, ORIGIN, first.index), (ORIGIN + 1,) * len(first.cubes)
