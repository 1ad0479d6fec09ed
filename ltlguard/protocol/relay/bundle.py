"""The messages of one rule in one packet, as they are gathered."""

from __future__ import annotations

from ltlguard.protocol.relay.messages import Kind, Message, Table
from ltlguard.protocol.search.history import ENTRY_BYTES, NEVER, weight
from ltlguard.protocol.search.run import Run
from ltlguard.protocol.shapes.shape import Folded

ENTRIES_PER_MESSAGE = 25


class Bundle:
    """`room` is what the packet may still take, counted in window entries."""

    def __init__(self, messages: list[Message | Table], room: int) -> None:
        self.messages, self.room = messages, room
        self.oldest_ns = NEVER
        """The oldest instant that its handoffs work on."""
        self._tables: dict[tuple[Kind, str], tuple[Table, int]] = {}

    def add(self, kind: Kind, key: str | None, facts: Run | Folded | None = None) -> None:
        if key is None or isinstance(facts, Run):
            assert not isinstance(facts, Folded)
            self.add_whole(Message(kind, key, facts))
            return
        subject = kind, facts[0].key if facts else ""
        if (found := self._tables.get(subject)) is None:
            table = Table(kind, facts[0] if facts else None, [], [])
            found = self._tables[subject] = table, _size(facts[0].facts if facts else None)
            self.messages.append(table)
        table, size = found
        table.keys.append(key)
        if facts:
            table.rows.append(facts[1])
        self.room -= size

    def add_whole(self, message: Message) -> None:
        self.messages.append(message)
        self.room -= _size(message.facts)

    def close_tables(self) -> None:
        """Before a key may come a second time, so that its messages keep their order."""
        self._tables.clear()


def _size(facts: Run | None) -> int:
    if facts is None:
        return ENTRIES_PER_MESSAGE
    size = ENTRIES_PER_MESSAGE + len(facts.step.memory) // ENTRY_BYTES
    for entries, _ in facts.windows.values() if facts.windows else ():
        size += len(entries) * weight(entries)
    return size
