"""The pieces of a plan: each node's part of the state, and locations whose exits are cubes.

A *state* is one integer. Bit `i` is the automaton's variable `i`; above those, each node has four bits of
its own (see `Part`), and the last bit says that the location's deadline has passed. A set of cubes is an
integer too, with bit `i` for the location's cube `i`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from ltlguard.logic.bdd import Bdd
from ltlguard.logic.masks import members
from ltlguard.logic.verdict import Verdict

END = -1
"""The location of a run that is over."""
MEMO_LIMIT = 4096


class Memo(dict[int, int]):
    """A function of an integer at the price of a dictionary look-up. It starts over when full."""

    __slots__ = ("_function",)

    def __init__(self, function: Callable[[int], int]) -> None:
        self._function = function

    def __missing__(self, argument: int) -> int:
        if len(self) >= MEMO_LIMIT:
            self.clear()
        result = self[argument] = self._function(argument)
        return result


class Part:
    """One node's bits of the state."""

    __slots__ = (
        "absent",
        "index",
        "lost",
        "mask",
        "node",
        "optional",
        "propositions",
        "ready",
        "slots",
        "tick",
    )
    WIDTH = 4

    def __init__(self, index: int, node: str, propositions: int, first_bit: int) -> None:
        self.index = index
        self.node = node
        self.propositions = propositions
        self.optional = 0
        """The propositions that are false until they are written, also without keys."""
        self.slots: Sequence[int] = ()
        """The lowest bit of each of its slots (see `inputs`)."""
        self.ready = 1 << first_bit
        """Every proposition of the node has a value."""
        self.lost = 2 << first_bit
        """The node had values, or may have had, and cannot say which."""
        self.tick = 4 << first_bit
        """The node changes at this very instant."""
        self.absent = 8 << first_bit
        """No window of the node that is at hand covers this instant."""
        self.mask = propositions | 15 << first_bit


class Cube(NamedTuple):
    """One conjunction among a location's exits."""

    guards: Mapping[int, int]
    """By part: a BDD over that node's propositions."""
    target: int
    label: str
    """The name of the automaton's location that the cube leads to."""
    verdict: Verdict | None = None
    needs: int = 0
    """`ready` and `tick` bits that must be set."""
    elapsed: bool | None = None
    opening: bool = False
    """The cube only says that the run begins: the target reads the same letter."""


@dataclass(frozen=True)
class Layout:
    """What all locations of a plan share."""

    bdd: Bdd
    parts: Sequence[Part]
    elapsed: int


class Location:
    """A location's cubes, and tables that tell which of them a state leaves open."""

    def __init__(
        self,
        layout: Layout,
        index: int,
        name: str,
        cubes: Sequence[Cube],
        *,
        timeout_ns: int | None = None,
        patient: bool = False,
    ) -> None:
        self._layout = layout
        self.is_patient = patient  # A node that lost its values is only not ready yet, and no gap.
        self.index = index
        self.name = name
        self.cubes = tuple(cubes)
        self.timeout_ns = timeout_ns
        self.all = (1 << len(cubes)) - 1
        self.involving = [self._select(i in cube.guards for cube in cubes) for i in range(len(layout.parts))]
        """By part: the cubes that it must vouch for."""
        self.by_clock = {
            elapsed: self._select(cube.elapsed in (None, elapsed) for cube in cubes)
            for elapsed in (False, True)
        }
        self.allows = [Memo(partial(self._allows, part)) for part in layout.parts]
        """By part, then by its bits of the state: the cubes that it does not refute."""
        self.open = Memo(self._open)
        """By state: the cubes that nothing refutes."""
        self.vouched = Memo(partial(self._heard_from, lambda part, value: not value & part.absent))
        """By state: the cubes whose nodes all have a window there."""
        self.known = Memo(partial(self._heard_from, lambda part, value: not self.is_blind(part, value)))
        """By state: the cubes whose nodes can all tell their values."""

    def is_blind(self, part: Part, value: int) -> bool:
        """Whether these bits of a part say nothing about its propositions."""
        return bool(value & part.absent or (value & part.lost and not self.is_patient))

    @staticmethod
    def _select(chosen: Iterator[bool]) -> int:
        return sum(1 << index for index, is_chosen in enumerate(chosen) if is_chosen)

    def _allows(self, part: Part, value: int) -> int:
        allowed = self.all
        if not self.is_blind(part, value):
            for index in members(self.involving[part.index]):
                cube = self.cubes[index]
                if cube.needs & part.mask & ~value or not self._layout.bdd.holds(
                    cube.guards[part.index], value
                ):
                    allowed ^= 1 << index
        return allowed

    def _open(self, state: int) -> int:
        cubes = self.by_clock[bool(state & self._layout.elapsed)]
        for part, allows in zip(self._layout.parts, self.allows, strict=True):
            cubes &= allows[state & part.mask]
        return cubes

    def _heard_from(self, speaks: Callable[[Part, int], bool], state: int) -> int:
        cubes = self.all
        for part in self._layout.parts:
            if not speaks(part, state):
                cubes &= ~self.involving[part.index]
        return cubes
