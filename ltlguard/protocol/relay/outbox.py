"""What one rule has to tell each peer. Only the intent waits here: a message is written when it can leave."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import islice

from ltlguard.protocol.relay.messages import Kind
from ltlguard.protocol.relay.routing import Handoff
from ltlguard.protocol.search.history import NEVER, ORIGIN


class Outbox:
    """At most one handoff for each live key, and `limit` notes for each peer."""

    def __init__(self, pace_ns: int, limit: int) -> None:
        self._pace_ns = pace_ns
        self._limit = limit
        self.slack = 0
        """How many notes may wait past the limit, for now."""
        self._sent_ns = ORIGIN - pace_ns
        self._hurry_ns = ORIGIN
        self._handoffs: dict[str | None, Handoff] = {}
        # By peer, the keys whose handoff may leave at once, and those whose handoff waits for the pace.
        self._urgent: defaultdict[int, dict[str | None, None]] = defaultdict(dict)
        self._paced: defaultdict[int, dict[str | None, None]] = defaultdict(dict)
        self.notes: defaultdict[int, dict[str | None, Kind]] = defaultdict(dict)
        self.dropped = 0
        self.changed: dict[str | None, None] | None = None
        """For a store: collects the keys whose handoff or notes may have changed. Each search withdraws its key."""

    def has_handoff(self, key: str | None) -> bool:
        return key in self._handoffs

    def notes_on(self, key: str | None) -> dict[int, Kind]:
        return {part: kinds[key] for part, kinds in self.notes.items() if key in kinds} if self.notes else {}

    def hand(self, key: str | None, handoff: Handoff) -> None:
        self._handoffs[key] = handoff
        is_urgent = handoff.urgent or handoff.oldest_ns <= self._hurry_ns
        (self._urgent if is_urgent else self._paced)[handoff.part][key] = None

    def withdraw(self, key: str | None) -> bool:
        """Drop the key's handoff, and say whether there was one."""
        if self.changed is not None:
            self.changed[key] = None
        if (handoff := self._handoffs.pop(key, None)) is None:
            return False
        part = handoff.part
        queue = self._urgent if key in self._urgent.get(part, ()) else self._paced
        del queue[part][key]
        if not queue[part]:
            del queue[part]
        return True

    def note(self, part: int, key: str | None, kind: Kind) -> None:
        if self.changed is not None:
            self.changed[key] = None
        notes = self.notes[part]
        if key in notes or len(notes) < self._limit + self.slack:
            notes[key] = kind
        else:
            self.dropped += 1

    def hurry(self, until_ns: int) -> None:
        """Let work on instants up to this one ignore the pace."""
        if until_ns > self._hurry_ns:
            self._hurry_ns = until_ns
            for key in [key for keys in self._paced.values() for key in keys]:
                handoff = self._handoffs[key]
                self.withdraw(key)
                self.hand(key, handoff)

    def due_ns(self, *, handoffs: bool) -> Iterator[tuple[int, int]]:
        """Peers for which something waits, with the instant at which it may leave."""
        yield from ((part, ORIGIN) for part in self.notes)
        if handoffs:
            yield from ((part, ORIGIN) for part in self._urgent)
            yield from ((part, self._sent_ns + self._pace_ns) for part in self._paced)

    def oldest_ns(self, ignored: Collection[int]) -> int:
        return min((h.oldest_ns for h in self._handoffs.values() if h.part not in ignored), default=NEVER)

    def take_handoffs(self, part: int, now_ns: int) -> Iterator[tuple[str | None, Handoff]]:
        """The handoffs that may leave now, for as long as the caller asks for more."""
        # All that leaves in one instant is one send, to however many peers.
        is_time = not self._sent_ns < now_ns < self._sent_ns + self._pace_ns
        for key in (*self._urgent.get(part, ()), *(self._paced.get(part, ()) if is_time else ())):
            handoff = self._handoffs[key]
            self.withdraw(key)
            if is_time:
                self._sent_ns = now_ns
            yield key, handoff

    def take_notes(self, part: int, limit: int) -> dict[str | None, Kind]:
        notes = self.notes.pop(part, {})
        if len(notes) > limit:
            self.notes[part] = notes
            notes = {key: notes.pop(key) for key in list(islice(notes, limit))}
        if self.changed is not None:
            self.changed.update(dict.fromkeys(notes))
        return notes
