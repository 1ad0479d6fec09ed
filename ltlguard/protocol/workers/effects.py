"""What the holder's state machines ask of the process that runs them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ltlguard.changes import Change
from ltlguard.protocol.checkpoint.batches import Receipt
from ltlguard.protocol.checkpoint.requests import Request
from ltlguard.protocol.node import Effects
from ltlguard.protocol.search.history import NEVER

Connection = Any
"""The caller's handle for a stream between two processes of the node. The core only hashes it and hands it back."""


class Flush(NamedTuple):
    """Another process waits for all up to an instant to be judged."""

    connection: Connection
    until_ns: int
    forgiving: bool


class Refusal(NamedTuple):
    """Tell a process why it cannot feed this holder, and close its connection."""

    connection: Connection
    reason: str
    detail: str


@dataclass
class HolderEffects(Effects):
    frames: list[tuple[Connection, bytes | None]] = field(default_factory=list)
    """None closes the connection. `forwarding.addressed` makes them ready for the wire."""
    refusals: list[Refusal] = field(default_factory=list)
    flushes: list[Flush] = field(default_factory=list)
    losses: list[str] = field(default_factory=list)
    """For the log: what happened to each process whose changes are lost."""
    stalled: list[str] = field(default_factory=list)
    """For the log: the members that have begun to hold up the node."""
    applied: list[Change] = field(default_factory=list)
    """The changes that have entered the monitor."""
    request: Request | None = None
    """For the store. The holder hears the reply through `complete`."""
    receipts: list[Receipt] = field(default_factory=list)
    """The answers that have waited for a commit."""
    recalls: list[str] = field(default_factory=list)
    """The peers to ask how far their links have got. The holder hears each answer through `recalled`."""
    wake_ns: int = NEVER
    """When to step again at the latest."""
