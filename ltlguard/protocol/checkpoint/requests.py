"""What a holder asks of its store, and what it gets back. Rules go by their fingerprints here."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple


class KeyRow(NamedTuple):
    rule: int
    key: str
    due_ns: int
    """When the key must be loaded although nothing names it."""
    data: bytes


class SummaryRow(NamedTuple):
    rule: int
    number: int
    """A row with the number 0 replaces all of its rule."""
    data: bytes


@dataclass
class Commit:
    """It is applied in the order of these fields. Applying it twice in a row does no harm."""

    state: bytes = b""
    dropped: list[int] = field(default_factory=list)
    """The rules whose keys and summaries are to go."""
    revisited: list[int] = field(default_factory=list)
    """The rules whose keys all become due at `ORIGIN`, if they were due later."""
    deleted: list[tuple[int, str]] = field(default_factory=list)
    rows: list[KeyRow] = field(default_factory=list)
    summaries: list[SummaryRow] = field(default_factory=list)
    is_last: bool = False
    """The holder has lost nothing, and gives up the store."""


class Due(NamedTuple):
    """Asks for a rule's earliest rows that are due later than `after_ns`, and by `until_ns`."""

    rule: int
    after_ns: int
    until_ns: int
    limit: int


@dataclass
class Request:
    """One transaction: first the commit, then the loads. The caller tries it again until it succeeds."""

    commit: Commit | None = None
    keys: dict[int, list[str]] = field(default_factory=dict)
    due: list[Due] = field(default_factory=list)


@dataclass
class Reply:
    rows: dict[int, dict[str, bytes]] = field(default_factory=dict)
    next_due_ns: dict[int, int] = field(default_factory=dict)
    """For each `Due`: an instant before which none of its other rows is due."""


class Checkpoint(NamedTuple):
    """What a process finds when it claims a store."""

    token: int
    """From 1 on, and higher with each claim. The store takes commits only under the latest."""
    state: bytes
    """Empty before the first commit."""
    summaries: list[SummaryRow]
    was_given_up: bool
    """The last holder, if there was one, made its last commit."""
