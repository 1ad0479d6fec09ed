"""An evaluation's state as bytes: a flat list of 64-bit numbers, checked as it is read."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection
from operator import lt
from struct import pack, unpack

NO_WAKE = 2**63 - 1
MAX_QUEUE = 10_000
"""The instants that one queue holds for one run."""
MAX_INSTANTS = 100_000
"""The same for all queues together, which share it equally. A memory must fit into a packet."""
_LIMB = 63


class OverflowedError(Exception):
    """An operator has more instants to remember than its queue may hold."""


class Writer(list[int]):
    def bits(self, bits: int, width: int) -> None:
        self.extend([bits >> shift & NO_WAKE for shift in range(0, width, _LIMB)])

    def queue(self, instants: Collection[int]) -> None:
        self.append(len(instants))
        self.extend(instants)

    def finish(self) -> bytes:
        return pack(f"<{len(self)}q", *self)


class Reader:
    """Each method raises ValueError on what no Writer wrote."""

    def __init__(self, data: bytes) -> None:
        check(not len(data) % 8)
        self._numbers: tuple[int, ...] = unpack(f"<{len(data) // 8}q", data)
        self._next = 0

    def number(self, least: int = 0, most: int = NO_WAKE) -> int:
        check(self._next < len(self._numbers) and least <= self._numbers[self._next] <= most)
        self._next += 1
        return self._numbers[self._next - 1]

    def bits(self, width: int) -> int:
        bits = sum([self.number() << shift for shift in range(0, width, _LIMB)])
        check(not bits >> width)
        return bits

    def queue(self, into: deque[int], least: int) -> None:
        if count := self.number(0, MAX_QUEUE + 1):
            instants = self._numbers[self._next : self._next + count]
            check(len(instants) == count and instants[0] >= least and all(map(lt, instants, instants[1:])))
            self._next += count
            into.extend(instants)

    def finish(self) -> None:
        check(self._next == len(self._numbers))


def wake_of(memory: bytes) -> int:
    """A run's memory begins with the instant of its next wake."""
    return int.from_bytes(memory[:8], "little", signed=True)


def check(condition: bool) -> None:
    if not condition:
        raise ValueError("this is not the memory of a run of this rule")
