"""Finds out when all up to an instant is judged, by asking every node in rounds."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ltlguard import realtime
from ltlguard.protocol.relay.wire import MalformedError, parse
from ltlguard.protocol.search.history import NEVER, ORIGIN
from ltlguard.protocol.v1 import node_pb2 as pb
from ltlguard.protocol.workers.holder import Holder

Call = Callable[[str, str, bytes, Callable[[bytes | None], object]], None]
"""Peer, method, request, and what to do with the answer."""


class Wait(NamedTuple):
    until_ns: int
    deadline_s: float
    forgiving: bool
    done: Callable[[], object]


class FlushBarrier:
    """Work can move from a node not yet asked to one already asked, so it takes two clean rounds in a row."""

    def __init__(self, holder: Holder, call: Call) -> None:
        self._holder, self._relay = holder, holder.relay
        self._call = call
        self.waits: list[Wait] = []
        self._open_calls = 0
        self._is_forgiving = False
        self._this_round_ns = self._last_round_ns = ORIGIN

    def add(self, until_ns: int, deadline_s: float, forgiving: bool, done: Callable[[], object]) -> None:
        self.waits.append(Wait(until_ns, deadline_s, forgiving, done))
        self._relay.hurry(until_ns)

    def step(self) -> bool:
        """Begin a round if none is under way. True if the next step should follow without waiting for an answer."""
        self.waits = [wait for wait in self.waits if wait.deadline_s > realtime.monotonic()]
        if self._open_calls or not self.waits:
            return False
        relay, forgiving = self._relay, any(wait.forgiving for wait in self.waits)
        if forgiving != self._is_forgiving:
            self._is_forgiving, self._last_round_ns = forgiving, ORIGIN
        until_ns = max(wait.until_ns for wait in self.waits)
        request = pb.SettleRequest(
            sender=relay.node, until_ns=until_ns, forgiving=forgiving
        ).SerializeToString()
        self._this_round_ns = self._holder.unjudged_ns(relay.node, forgiving=forgiving)
        peers = [peer for peer, link in relay.links.items() if not link.has_left]
        self._open_calls = len(peers)
        for peer in peers:
            self._call(peer, "Settle", request, partial(self._hear, forgiving))
        if not peers:
            self._last_round_ns = NEVER
            self._end_round()
        return not peers and bool(self.waits) and not self._holder.is_waiting

    def _hear(self, forgiving: bool, answer: bytes | None) -> None:
        unjudged_ns = NEVER if forgiving else ORIGIN
        if answer is not None:
            try:
                unjudged_ns = parse(pb.SettleReply, answer).unjudged_ns
            except MalformedError:
                unjudged_ns = ORIGIN
        self._this_round_ns = min(self._this_round_ns, unjudged_ns)
        self._open_calls -= 1
        if not self._open_calls:
            self._end_round()

    def _end_round(self) -> None:
        settled_ns, self._last_round_ns = min(self._this_round_ns, self._last_round_ns), self._this_round_ns
        for wait in [w for w in self.waits if w.until_ns < settled_ns and w.forgiving == self._is_forgiving]:
            self.waits.remove(wait)
            if self._holder.confirm(wait.done):
                wait.done()
