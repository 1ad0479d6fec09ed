"""The interface behind which every protocol stands: changes and packets in, effects out."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from ltlguard.changes import Change
from ltlguard.protocol.report import Report, Unread


class Outgoing(NamedTuple):
    """One packet to send."""

    peer: str
    data: bytes
    messages: Sequence[tuple[str, str]]
    """The property and type of each message in it."""


@dataclass
class Effects:
    """What the caller of `advance` is to do."""

    packets: list[Outgoing] = field(default_factory=list)
    reports: list[Report] = field(default_factory=list)
    unread: list[Unread] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Of rules that cannot run."""
    hints: list[str] = field(default_factory=list)
    """Signs that a rule does not fit what the services do. They are to be logged before the reports."""


class Node(Protocol):
    """The monitor of one node. `record`, `receive` and `acknowledge` only take note; `advance` does the work."""

    def record(self, changes: Iterable[Change]) -> None:
        """Take this node's changes under their local names, in order, all later than the last `advance`."""

    def receive(self, data: bytes) -> None:
        """Take a packet."""

    def acknowledge(self, peer: str, delivered: bool) -> None:
        """Learn the fate of the last packet to that peer. Until then no other need follow it."""

    def advance(self, now_ns: int) -> Effects:
        """Do what is due, given that every change stamped up to and including `now_ns` is recorded."""

    @property
    def wake_ns(self) -> int:
        """When `advance` has work even if nothing else happens; `NEVER` if it has none."""
