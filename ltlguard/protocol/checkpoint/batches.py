"""Commit, then speak: a relay that works in batches, and says nothing that its store does not have.

The rules:

1. A batch is the changes up to a watermark, and the packets that have arrived. It is *staged* while its keys load.
2. The relay then runs on it. What it has to say is *held*: packets, reports, and the receipts for the batch.
3. The batch's commit and the next batch's loads are one request. Only one request is under way at a time.
4. Once the commit is done, what was held is released. The commit has the reports too, and the next one removes them.
   So a crash may repeat a report, with its `id`, and never loses one.
5. A batch that has changed nothing needs no commit.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ltlguard.changes import Change
from ltlguard.protocol.checkpoint.reports import encode_reports
from ltlguard.protocol.checkpoint.requests import Commit, Reply, Request
from ltlguard.protocol.checkpoint.state import StoredRelay
from ltlguard.protocol.node import Effects
from ltlguard.protocol.relay.messages import Packet, keys_of
from ltlguard.protocol.report import Report
from ltlguard.protocol.v1 import checkpoint_pb2 as pb

Receipt = Any
"""The caller's handle for an answer that must wait for a commit. The core only hands it back."""


@dataclass
class Batch:
    watermark_ns: int
    changes: list[Change] = field(default_factory=list)
    packets: list[Packet] = field(default_factory=list)
    receipts: list[Receipt] = field(default_factory=list)
    unrecorded: frozenset[str] = frozenset()
    """The names of which writes may be missing from `changes`."""
    effects: Effects = field(default_factory=Effects)
    keys: dict[int, dict[str, None]] = field(default_factory=dict)
    """By rule, those that it names."""


class Batches:
    """`describe` adds to the state what the relay does not know. `reports` may not have been delivered before."""

    def __init__(
        self, stored: StoredRelay, reports: list[Report], describe: Callable[[pb.NodeState], None]
    ) -> None:
        self._stored, self._relay, self._describe = stored, stored.relay, describe
        self._undelivered = reports
        self.staged: Batch | None = None
        self.held: Batch | None = None
        self._reply: Reply | None = None
        self._is_dirty = True
        """The next batch must commit, whatever it does."""
        self.has_reports = False
        """The store has reports that the next commit is to remove."""
        self._sent: list[int] = []

    @property
    def is_waiting(self) -> bool:
        return self._reply is None and bool(self.staged or self.held)

    def is_idle(self, watermark_ns: int) -> bool:
        """Whether a batch without changes and packets would do nothing, up to that instant."""
        if self._is_dirty or watermark_ns > self._relay.now_ns:
            return False
        return min(self._relay.wake_ns, self._stored.due_ns) > watermark_ns

    def touch(self) -> None:
        """What `describe` says has changed."""
        self._is_dirty = True

    def complete(self, reply: Reply) -> None:
        self._reply = reply

    def step(self, take: Callable[[], Batch | None], clock_ns: int) -> tuple[list[Batch], Request | None]:
        """Returns the batches that may speak now, and what to ask of the store. Raises MalformedError.

        `take` gives the next batch, or None if there is to be none for now.
        """
        if self.is_waiting:
            return [], None
        released, request = [self.held] if self.held else [], Request()
        batch, reply, self.staged, self.held, self._reply = self.staged, self._reply, None, None, None
        if batch and reply:
            request.commit = self._run(batch, reply, clock_ns, released)
        if (batch := take()) and not self._stage(batch, request):
            request.commit = self._run(batch, Reply(), clock_ns, released)
        return released, request if self.staged or self.held else None

    def finish(self) -> Request:
        """The last request, once nothing is staged or held."""
        self.held = Batch(self._relay.now_ns)
        commit = self._stored.page_out()
        commit.state, commit.is_last = self._state([]), True
        return Request(commit)

    def _stage(self, batch: Batch, request: Request) -> bool:
        """Returns whether the batch must wait for the request."""
        for rule, pager in self._stored.pagers.items():
            masks = self._relay.watches[rule].masks
            named = [change[3] for change in batch.changes if change[1] in masks]
            named += (
                key
                for packet in batch.packets
                for each in packet.messages.get(rule, ())
                for key in keys_of(each)
            )
            keys = batch.keys[rule] = {key: None for key in named if key is not None}
            if wanted := pager.wanted(keys):
                request.keys[rule] = wanted
            if due := pager.due(batch.watermark_ns):
                request.due.append(due)
        if request.commit or request.keys or request.due:
            self.staged = batch
        return self.staged is not None

    def _run(self, batch: Batch, reply: Reply, clock_ns: int, released: list[Batch]) -> Commit | None:
        relay, pagers = self._relay, self._stored.pagers
        self._stored.allow_bursts(batch.watermark_ns)
        for rule, pager in pagers.items():
            pager.page_in(batch.keys[rule], reply.rows.get(rule, {}), reply.next_due_ns.get(rule))
        for packet in batch.packets:
            relay.accept(packet)
        relay.record(batch.changes)
        for rule in pagers:
            relay.watches[rule].miss(batch.unrecorded, batch.watermark_ns)
        effects = batch.effects = relay.advance(batch.watermark_ns, clock_ns)
        for pager in pagers.values():
            pager.expire(batch.watermark_ns)
        effects.reports = [*self._undelivered, *effects.reports, *relay.take_reports()]
        commit, sent = self._stored.page_out(), [link.sent for link in relay.links.values()]
        is_news = batch.changes or batch.packets or effects.reports or sent != self._sent
        if not (is_news or self._is_dirty or self.has_reports or commit != Commit()):
            released.append(batch)
            return None
        self.held, self._undelivered, self._sent = batch, [], sent
        self._is_dirty, self.has_reports = False, bool(effects.reports)
        commit.state = self._state(effects.reports)
        return commit

    def _state(self, reports: list[Report]) -> bytes:
        state = self._stored.save()
        state.reports = encode_reports(reports)
        self._describe(state)
        return state.SerializeToString()
