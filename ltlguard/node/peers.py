"""The holder's side of the network: a server, and a thread for the calls to each peer."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from queue import SimpleQueue
from threading import Thread

from ltlguard import realtime
from ltlguard.logic.durations import format_duration
from ltlguard.node.clock import CLOCK
from ltlguard.node.context import Context, log
from ltlguard.protocol.relay.wire import MalformedError, parse
from ltlguard.protocol.v1 import node_pb2 as pb
from ltlguard.telemetry.untraced import original
from ltlguard.transport.client import Client
from ltlguard.transport.server import Server
from ltlguard.transport.stream import CallError, Receiver

CALL_TIMEOUT_S = 2.0
GRACE_S = 5.0
"""A peer may be away this long before the log says so: nodes start in any order."""
CLOCK_SLACK_NS = 1_000_000

Reply = Callable[[bytes | None], object]
"""Called on the monitor thread with the answer, or None if there was none."""


@dataclass
class Peer:
    """What calls have shown of a peer. Its thread writes this, and any thread reads it."""

    name: str
    address: str
    is_connected: bool = False
    error: str = ""
    failing_s: float | None = None
    is_reported: bool = False
    samples: deque[tuple[int, int]] = field(default_factory=lambda: deque(maxlen=8))
    """The latest round trips: `(uncertainty_ns, offset_ns)`."""
    is_skewed: bool = False
    offset_range_ns: tuple[int, int] = (0, 0)
    """The least and the most by which its stamps are ahead, as far as calls have shown them to be off at all."""
    missing: tuple[str, ...] = ()
    sees_rivals: bool = False
    """It says that several hosts hold this node."""
    has_spoken: bool = False
    """It has called us since our last call to it, so waiting out a back-off is pointless."""

    @property
    def offset_ns(self) -> int | None:
        """How far ahead of ours its system clock is."""
        return min(self.samples.copy())[1] if self.samples else None

    def note_failure(self, error: str) -> None:
        self.is_connected, self.error = False, error
        self.failing_s = self.failing_s or realtime.monotonic()
        is_refusal = error.startswith(("UNAUTHENTICATED", "INVALID_ARGUMENT"))
        if not self.is_reported and (is_refusal or realtime.monotonic() - self.failing_s >= GRACE_S):
            self.is_reported = True
            log.warning("node %r at %s is unreachable, so verdicts wait: %s", self.name, self.address, error)

    def note_receipt(self, receipt: pb.Receipt, sent_ns: int, back_ns: int, skew_ns: int) -> None:
        if self.is_reported:
            log.warning("node %r is reachable again", self.name)
        self.is_connected, self.error, self.failing_s, self.is_reported = True, "", None, False
        self.missing, self.sees_rivals = tuple(receipt.missing), receipt.has_rivals
        one_way_ns = max(back_ns - sent_ns - receipt.held_ns, 0) // 2
        self.samples.append((one_way_ns, receipt.clock_ns + one_way_ns - back_ns))
        uncertainty_ns, offset_ns = min(self.samples)
        step_ns = min(max(receipt.step_ns, 0), 10**9)
        uncertainty_ns += step_ns + CLOCK.step_ns
        if abs(offset_ns) > uncertainty_ns + CLOCK_SLACK_NS:
            self.offset_range_ns = offset_ns - uncertainty_ns, offset_ns + uncertainty_ns
        else:
            self.offset_range_ns = -step_ns, step_ns
        was_skewed, self.is_skewed = (
            self.is_skewed,
            abs(offset_ns) > skew_ns + uncertainty_ns + CLOCK_SLACK_NS,
        )
        if self.is_skewed and not was_skewed:
            log.warning(
                "the clock of node %r is %.1f ms %s ours, more than LTLGUARD_MAX_CLOCK_SKEW (%s): "
                "verdicts on changes that close together are not certain",
                *(self.name, abs(offset_ns) / 1e6, "ahead of" if offset_ns > 0 else "behind"),
                format_duration(skew_ns),
            )


class Network:
    """All that a holder has of gRPC. Raises OSError if it cannot listen."""

    def __init__(self, context: Context) -> None:
        settings = context.settings
        assert settings.listen
        self._context = context
        self._server = Server(settings.listen, settings.security, context.refuse, original)
        self.callers: dict[str, Caller] = {}

    def start(
        self, peers: Mapping[str, Peer], methods: Mapping[str, Callable[[bytes], bytes]], feed: Receiver
    ) -> None:
        self._server.start(methods, feed)
        self.callers = {name: Caller(self._context, peer) for name, peer in peers.items()}

    def close(self) -> None:
        with self._context.inbox.declining():
            for caller in self.callers.values():
                caller.close()
            self._server.close()


class Caller:
    """Makes the calls to one peer, one at a time. The protocol keeps at most two waiting."""

    def __init__(self, context: Context, peer: Peer) -> None:
        self._context = context
        self._peer = peer
        self._client = Client(peer.address, context.settings.security, original)
        self._calls: SimpleQueue[tuple[str, bytes, Reply] | None] = SimpleQueue()
        self._is_closed = False
        self._thread = Thread(target=self._work, name="ltlguard-caller", daemon=True)
        self._thread.start()

    def call(self, method: str, request: bytes, reply: Reply) -> None:
        self._calls.put((method, request, reply))

    def close(self) -> None:
        self._is_closed = True
        self._calls.put(None)
        self._client.close()
        self._thread.join(1)
        self._client.close()

    def _work(self) -> None:
        while call := self._calls.get():
            method, request, reply = call
            self._context.inbox.post(
                partial(reply, None if self._is_closed else self._attempt(method, request))
            )

    def _attempt(self, method: str, request: bytes) -> bytes | None:
        if self._peer.has_spoken and self._peer.error:
            self._client.reconnect()
        self._peer.has_spoken = False
        sent_ns = realtime.time_ns()
        try:
            answer = self._client.call(method, request, CALL_TIMEOUT_S + len(request) / 10**6)
            if method == "Exchange":
                skew_ns = self._context.settings.max_skew_ns
                self._peer.note_receipt(parse(pb.Receipt, answer), sent_ns, realtime.time_ns(), skew_ns)
        except (CallError, MalformedError) as error:
            if method == "Recall" and str(error).startswith("UNIMPLEMENTED"):  # A node of the first release.
                return b""
            if not self._is_closed:
                self._peer.note_failure(str(error))
            return None
        return answer
