"""What one node knows about one run: that of a rule, or of one key of a rule."""

from __future__ import annotations

from typing import NamedTuple

from ltlguard.protocol.search.history import NEVER, ORIGIN, History, Window
from ltlguard.protocol.search.location import Location, Part

TRAIL_LENGTH = 5


class Move(NamedTuple):
    """A change of location, as much as a witness needs of it."""

    time_ns: int
    source: int
    cube: int
    changed: int
    """The propositions that changed at that instant."""
    values: int
    causes: tuple[bytes, ...]


class Step(NamedTuple):
    """The latest known change of location. The search for the next begins one nanosecond after it."""

    epoch: int
    """How many gaps the run has started afresh from."""
    time_ns: int
    location: int
    trail: tuple[Move, ...] = ()

    @property
    def order(self) -> tuple[int, int, int]:
        return self.epoch, self.time_ns, self.location


class Blank(NamedTuple):
    """A node may have forgotten writes to this key."""

    since_ns: int
    """When it restarted, or lost changes."""
    written_ns: int = NEVER
    """When it had seen a write to each of its propositions again."""


DISTANT_PAST = Blank(ORIGIN, ORIGIN)
"""The key may be one of those that are too old even for the node's summary."""


class Run:
    """Facts about the one true run, and the duties that this node holds in it."""

    __slots__ = ("blanks", "bounds", "doubt_ns", "duty", "step", "windows")

    def __init__(self, step: Step, bounds: tuple[int, ...], duty: int = 0, doubt_ns: int = NEVER) -> None:
        self.step = step
        self.bounds = bounds
        """By cube: the cube does not hold between the step and this instant, both left out."""
        self.duty = duty
        """The cubes that this node must find enabled, or hand on. Without faults each has one holder."""
        self.doubt_ns = doubt_ns
        """The earliest close call that may have changed the run's course."""
        self.windows: dict[int, Window] | None = None
        """By part. None in place of an empty dictionary, as most keys have none."""
        self.blanks: dict[int, Blank] | None = None

    def facts(self, duty: int = 0, windows: dict[int, Window] | None = None) -> Run:
        """What a message says of the run, with the duties and windows that it is to carry."""
        facts = Run(self.step, self.bounds, duty, self.doubt_ns)
        facts.windows, facts.blanks = windows, self.blanks
        return facts

    def merge(self, other: Run) -> None:
        """Learn what another node knows. News of an older step is worth nothing."""
        if other.step.order < self.step.order:
            return
        if other.step.order > self.step.order:
            self.step, self.bounds, self.duty, self.doubt_ns = (
                other.step,
                other.bounds,
                other.duty,
                other.doubt_ns,
            )
        else:
            self.bounds = tuple(map(max, self.bounds, other.bounds))
            self.duty |= other.duty
            self.doubt_ns = min(self.doubt_ns, other.doubt_ns)
        if other.windows:
            windows = self.windows = self.windows or {}
            for part, window in other.windows.items():
                windows[part] = windows[part].join(window) if part in windows else window
        for part, blank in (other.blanks or {}).items():
            self._note_blank(part, blank)

    def blank_out(self, part: Part, history: History, since_ns: int) -> None:
        """The node that keeps `history` may have lost writes to this key."""
        history.unwritten = part.propositions
        self._note_blank(part.index, Blank(since_ns))

    def rewrite(self, part: Part, history: History, mask: int, time_ns: int) -> None:
        """That node has seen a write to the propositions in `mask` again."""
        history.unwritten &= ~mask
        if self.blanks and not history.unwritten:
            self.blanks[part.index] = self.blanks[part.index]._replace(written_ns=time_ns)

    def _note_blank(self, part: int, blank: Blank) -> None:
        """Keep the latest loss of each node, and the earliest recovery from it."""
        blanks = self.blanks = self.blanks or {}
        blanks[part] = max(blanks.get(part, blank), blank, key=lambda b: (b.since_ns, -b.written_ns))


def first_facts(first: Location) -> tuple[Step, tuple[int, ...]]:
    """The step and bounds of a run about which nothing is known yet."""
    return Step(0, ORIGIN, first.index), (ORIGIN + 1,) * len(first.cubes)
