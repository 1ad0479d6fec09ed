"""What the parts of one process's monitor share."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

from ltlguard.changes import Change
from ltlguard.config.addresses import is_loopback
from ltlguard.config.settings import Settings
from ltlguard.hosts import host
from ltlguard.node.inbox import Inbox
from ltlguard.node.members import Group
from ltlguard.node.throttle import Beat
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.workers.feeder import Delivery
from ltlguard.protocol.workers.takeover import NodeSetup
from ltlguard.protocol.workers.takeover import names_read as names_read
from ltlguard.telemetry.lane import is_milestone
from ltlguard.telemetry.reporter import Reporter

if TYPE_CHECKING:
    from ltlguard.node.store_client import StoreClient

log = logging.getLogger("ltlguard")
PING_NS = 4_000_000_000
PING_PER_PEER_NS = 2_000_000_000
"""With many peers each is checked less often, so that an idle node's cost does not grow."""
DELIVERY_S = 0.05
"""How long the answer that ends another process's flush waits for this one's reports to be delivered."""


def node_setup(settings: Settings, plans: Sequence[Plan]) -> NodeSetup:
    ping_ns = max(PING_NS, PING_PER_PEER_NS * (len(settings.peers) - 1))
    tuning = Tuning(settings.pace_ns, settings.max_skew_ns, settings.history_limit, ping_ns)
    is_exposed = bool(settings.listen and (host.is_sidecar() or not is_loopback(settings.listen)))
    return NodeSetup(settings.node, plans, tuning, awaits_replicas=is_exposed)


@dataclass
class Context:
    settings: Settings
    setup: NodeSetup
    inbox: Inbox
    beat: Beat
    reporter: Reporter
    group: Group | None
    """None where the host cannot support one."""
    may_hold: bool = True
    """False in a process that cannot use gRPC. It only ever feeds a holder on its own host."""
    store: StoreClient | None = None
    server_id: int = field(default_factory=host.server_id)
    refused: Counter[str] = field(default_factory=Counter)
    lost: Counter[str] = field(default_factory=Counter)

    def refuse(self, reason: str, detail: str) -> None:
        """Count a message that was not taken. Any thread may call this."""
        self.refused[reason] += 1
        if is_milestone(self.refused[reason] - 1, self.refused[reason]):
            log.warning("refused a message (%s, %d so far): %s", reason, self.refused[reason], detail)

    def lose(self, what: str, total: int, detail: str) -> None:
        """Note how many of something are lost by now."""
        before, self.lost[what] = self.lost[what], total
        if is_milestone(before, total):
            log.warning(
                "%s (%d so far); verdicts that depend on them will not be certain",
                detail,
                total,
            )


class Role(Protocol):
    """A process either holds its node's monitor, or feeds the process that does."""

    @property
    def backlog(self) -> int:
        """How many of this process's changes are not in the monitor yet."""

    @property
    def delivery(self) -> Delivery:
        """Where the changes are that `step` was given."""

    @property
    def has_joined(self) -> bool:
        """Whether the node's monitor knows of this process, or the first attempt at that has failed."""

    @property
    def is_connected(self) -> bool:
        """Whether the node's monitor waits for this process just now."""

    @property
    def is_saving(self) -> bool:
        """Whether leaving is worth more than the usual time, because a store is taking the changes."""

    @property
    def has_served(self) -> bool:
        """Whether it has run a gRPC server, if the node has an address."""

    def step(self, changes: list[Change], watermark_ns: int) -> int:
        """Take this process's changes and do what is due. Returns when to step again at the latest."""

    def flush(self, until_ns: int, deadline_s: float, forgiving: bool, done: Callable[[], object]) -> None:
        """Call `done` once all up to the instant is judged, if that happens before the deadline."""

    def suspend(self) -> None:
        """Close everything of gRPC's until the next step, because the process is about to fork."""

    def leave(self) -> bool:
        """Work towards a clean end, between steps. True once nothing is left to wait for."""

    def close(self) -> None: ...

    def disown(self) -> None:
        """In the child of a fork: let go of the parent's descriptors."""
