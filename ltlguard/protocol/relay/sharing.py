"""What one rule has to tell its peers so that they can go on without a node: windows, requests for them, verdicts.

None of it moves a duty. As in the outbox, only the intent waits here.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import islice

from ltlguard.protocol.relay.messages import Kind, Message
from ltlguard.protocol.search.history import NEVER, ORIGIN


class Sharing:
    """Each of its tables holds at most `limit` items for a peer."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        # By part, then by key: the instant from which a window is offered, or wanted.
        self._offers: defaultdict[int, dict[str | None, int]] = defaultdict(dict)
        self._requests: defaultdict[int, dict[str | None, int]] = defaultdict(dict)
        self._verdicts: defaultdict[int, list[Message]] = defaultdict(list)
        self._due_ns: dict[int, int] = {}
        self.is_open = False
        """Nothing leaves before the node knows whether it has restarted: its windows would hide what it has lost."""

    @property
    def due_ns(self) -> Mapping[int, int]:
        """By part: when what waits for it is to leave."""
        return self._due_ns if self.is_open else {}

    def __contains__(self, key: str | None) -> bool:
        return any(key in self._offers[part] or key in self._requests[part] for part in self._due_ns)

    def offer(self, part: int, key: str | None, since_ns: int, due_ns: int = ORIGIN) -> None:
        self._add(self._offers[part], key, since_ns)
        self._due_ns[part] = min(self._due_ns.get(part, NEVER), due_ns)

    def request(self, part: int, key: str | None, since_ns: int) -> None:
        self._add(self._requests[part], key, since_ns)
        self._due_ns[part] = ORIGIN

    def tell_verdict(self, part: int, key: str | None, report_id: str) -> None:
        if len(self._verdicts[part]) < self._limit:
            self._verdicts[part].append(Message(Kind.VERDICT, key, report_id=report_id))
            self._due_ns[part] = ORIGIN

    def note_sent(self, part: int, key: str | None, since_ns: int) -> None:
        """A message with a window from that instant on is leaving anyway."""
        if (offers := self._offers.get(part)) and offers.get(key, ORIGIN) >= since_ns:
            offers.pop(key, None)
            self._review(part)

    def hurry(self) -> None:
        self._due_ns = dict.fromkeys(self._due_ns, ORIGIN)

    def take_verdicts(self, part: int, room: int) -> list[Message]:
        verdicts = self._verdicts[part][:room]
        del self._verdicts[part][:room]
        self._review(part)
        return verdicts

    def take_requests(self, part: int, room: int) -> list[Message]:
        requests = self._requests[part]
        messages = [
            Message(Kind.ASK, key, since_ns=requests.pop(key)) for key in list(islice(requests, room))
        ]
        self._review(part)
        return messages

    def take_offers(self, part: int, room: int) -> Iterator[tuple[str | None, int]]:
        """For as long as the caller asks for more."""
        offers = self._offers[part]
        for key in list(islice(offers, room)):
            since_ns = offers.pop(key)
            if not offers:
                self._review(part)
            yield key, since_ns

    def _add(self, table: dict[str | None, int], key: str | None, since_ns: int) -> None:
        if key in table or len(table) < self._limit:
            table[key] = min(table.get(key, NEVER), since_ns)

    def _review(self, part: int) -> None:
        if not (self._offers[part] or self._requests[part] or self._verdicts[part]):
            self._due_ns.pop(part, None)
