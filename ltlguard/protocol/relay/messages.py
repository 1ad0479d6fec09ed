"""What relay nodes tell each other. Each message is a fact, so duplicates and reordering are harmless."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

from ltlguard.protocol.search.run import Run
from ltlguard.protocol.shapes.instants import Cells
from ltlguard.protocol.shapes.shape import Cell, Shape


class Kind(IntEnum):
    """The values are those of the wire."""

    DELEGATE = 0
    """Take these duties: I cannot refute their cubes."""
    AGGREGATE = 1
    """Take these duties: one of their cubes is enabled, but another may be earlier."""
    FINISH = 2
    """The run is over."""
    FORGET = 3
    """I have evicted this key."""
    ASK = 4
    """My history is growing: tell me your bounds."""
    NOTICE = 5
    """These are my step and bounds."""
    HANDOVER = 6
    """I am leaving, and this is all that I know."""
    DROP = 7
    """I have evicted this key, which had not started as far as I know. Only for a rule with `starts`."""
    VERDICT = 8
    """The true run gave this verdict, which you may have guessed. Only for a rule with `when_absent`."""


WITHOUT_FACTS = frozenset({Kind.FINISH, Kind.FORGET, Kind.ASK, Kind.DROP, Kind.VERDICT})


class Message(NamedTuple):
    kind: Kind
    key: str | None
    facts: Run | None = None
    """Its `duty` is what the message hands over."""
    since_ns: int | None = None
    """With `ASK`: also send your window from this instant on."""
    report_id: str = ""
    """With `VERDICT`. It is empty for an inconclusive one."""


class Table(NamedTuple):
    """Messages of one kind that differ only in their keys and cells. Without facts they have no shape and no rows."""

    kind: Kind
    shape: Shape | None
    keys: list[str]
    rows: list[Cells]

    @property
    def facts(self) -> Run | None:
        """With cells in place of times."""
        return self.shape.facts if self.shape else None

    def messages(self) -> list[Message]:
        if (shape := self.shape) is None:
            return [Message(self.kind, key) for key in self.keys]
        return [
            Message(self.kind, key, shape.fill(row)[0]) for key, row in zip(self.keys, self.rows, strict=True)
        ]

    def times_ns(self, leaf: Any) -> list[int]:
        """Of all keys, for one time in the shape."""
        return [row[leaf[0]] + leaf[1] for row in self.rows] if type(leaf) is Cell else [leaf]


def keys_of(message: Message | Table) -> Sequence[str | None]:
    return message.keys if isinstance(message, Table) else (message.key,)


class Hello(NamedTuple):
    """Two incarnations greet each other before they work together."""

    greets: int
    """The recipient's incarnation, as far as the sender knows it."""
    wants_reply: bool
    fingerprints: Mapping[str, int]
    """By the name of each property that the sender runs."""
    restarted: Sequence[str]
    """The properties that an earlier incarnation of the recipient ran."""
    met_before: bool = False
    """The sender has met an earlier incarnation of the recipient, whatever that ran."""
    late_starts: Sequence[str] = ()
    """The properties of which some key had a true name before its start."""


class Packet(NamedTuple):
    """All that one node has for another at one time. An empty packet is a liveness check."""

    sender: str
    incarnation: int
    """A random number that a node keeps for as long as it keeps its memory."""
    sequence: int
    messages: Mapping[int, Sequence[Message | Table]]
    """By the fingerprint of their plan."""
    hello: Hello | None = None
    leaving: bool = False
    takes_short_forms: bool = False
    """The sender can read columns and compact messages."""
