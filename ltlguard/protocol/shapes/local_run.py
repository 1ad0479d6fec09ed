"""A run as its node keeps it: spelt out, or folded into a shape and its cells."""

from __future__ import annotations

from typing import Any

from ltlguard.protocol.search.history import NEVER, History
from ltlguard.protocol.search.run import Run
from ltlguard.protocol.shapes.instants import Cells
from ltlguard.protocol.shapes.shape import Shape


class LocalRun(Run):
    """A run with this node's own history in it."""

    __slots__ = ("announced_ns", "cells", "history", "shape", "touched_ns", "wake_ns")
    cells: Cells
    history: History
    shape: Shape | None
    """Only a `FoldedRun` has one."""

    def __init__(self, facts: Run, history: History | None, touched_ns: int) -> None:
        self._adopt(facts, history)
        self.touched_ns = self.announced_ns = touched_ns
        self.wake_ns = NEVER

    @property
    def length(self) -> int:
        """Of its history. Unlike the other facts, any thread may read it."""
        return len((((shape := self.shape) and shape.history) or self.history).entries)

    def _adopt(self, facts: Run, history: History | None) -> None:
        assert history
        for name in Run.__slots__:
            setattr(self, name, getattr(facts, name))
        self.history = history
        self.shape, self.cells = None, ()


class FoldedRun(LocalRun):
    """A shape and its cells. Code that reads or writes a fact need not know: that turns it into a `LocalRun`."""

    __slots__ = ()

    def __init__(self, shape: Shape, cells: Cells, touched_ns: int) -> None:
        self.shape, self.cells = shape, cells
        self.touched_ns = self.announced_ns = touched_ns
        self.wake_ns = NEVER


def _spelt_out(run: LocalRun) -> LocalRun:
    assert run.shape
    run.__class__ = LocalRun
    run._adopt(*run.shape.fill(run.cells))
    return run


def _fact(name: str) -> Any:
    return property(
        lambda run: getattr(_spelt_out(run), name), lambda run, value: setattr(_spelt_out(run), name, value)
    )


for _name in (*Run.__slots__, "history"):
    setattr(FoldedRun, _name, _fact(_name))
