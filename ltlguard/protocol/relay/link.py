"""What a node knows of one peer, and the one packet that is on its way there."""

from __future__ import annotations

from dataclasses import dataclass, field

from ltlguard.protocol.node import Outgoing
from ltlguard.protocol.search.history import NEVER, ORIGIN
from ltlguard.protocol.search.run import Run

FIRST_RETRY_NS = 20_000_000
LAST_RETRY_NS = 500_000_000
ABSENCE_NS = 5_000_000_000
"""A peer is absent once it has been down or unreachable for this long."""


@dataclass
class Link:
    """A packet is sent again until it is acknowledged, and the next waits for that: a slow peer gets larger packets."""

    incarnation: int = 0
    """The peer's; 0 until it has spoken."""
    first_incarnation: int = 0
    is_greeted: bool = False
    """The present incarnation has greeted this one."""
    owes_hello: bool = True
    wants_hello: bool = False
    """This node waits to hear anew which rules the peer runs."""
    has_left: bool = False
    takes_short_forms: bool = False
    """Its latest packet said so, and it has refused none since."""
    sent: int = 0
    received: int = 0
    first_ran: dict[int, int] = field(default_factory=dict)
    """By fingerprint: the first incarnation of the peer that was seen to run the plan."""
    agreed: set[int] = field(default_factory=set)
    """The fingerprints that both sides run."""
    told: dict[int, object] = field(default_factory=dict)
    """By fingerprint: the step that the last liveness check told the peer of."""
    handed: dict[int, Run] = field(default_factory=dict)
    """By fingerprint, for rules without keys: the step, and the bounds of other cubes, that last went with duties."""
    packet: Outgoing | None = None
    oldest_ns: int = NEVER
    """The oldest instant that `packet` works on."""
    due_ns: int = ORIGIN
    """When to send `packet` again or, without one, to check that the peer is alive."""
    distrusts_receipt: bool = False
    """The peer has restarted since `packet` left. Its receipt may rest on a commit that the store has lost."""
    backoff_ns: int = 0
    has_answered: bool = False
    """Some packet was acknowledged, and with it the peer's clock was measured."""
    sent_ns: int = ORIGIN
    """When `packet` last left."""
    answered_ns: int = ORIGIN
    """When the last packet that the peer took left."""
    absent_ns: int = NEVER
    """When the peer is, or will be, absent if it goes on not answering."""

    def send(self, packet: Outgoing, oldest_ns: int, now_ns: int) -> Outgoing:
        self.packet, self.oldest_ns, self.due_ns, self.sent_ns = packet, oldest_ns, NEVER, now_ns
        return packet

    def news(self, fingerprint: int, facts: Run) -> Run:
        """The facts without the trail and the other cubes' bounds, if the last ones for this peer had the same.

        What is left is still true, so a peer that has not got those is only worse informed.
        """
        step, duty, before = facts.step, facts.duty, self.handed.get(fingerprint)
        others = tuple(ORIGIN if duty >> cube & 1 else ns for cube, ns in enumerate(facts.bounds))
        self.handed[fingerprint] = Run(step, others)
        if before is None or before.step.order != step.order:
            return facts
        news = facts.facts(duty, facts.windows)
        news.step = step._replace(trail=())
        if others == before.bounds:
            news.bounds = tuple(
                ns if duty >> cube & 1 else step.time_ns + 1 for cube, ns in enumerate(facts.bounds)
            )
        return news

    def withdraw(self) -> None:
        """Drop a packet that is not on its way."""
        self.packet, self.oldest_ns, self.due_ns, self.distrusts_receipt = None, NEVER, ORIGIN, False

    def acknowledge(self, delivered: bool, now_ns: int, ping_ns: int | None) -> None:
        self.has_answered |= delivered
        is_stale, self.distrusts_receipt = self.distrusts_receipt, False
        if is_stale and delivered:
            self.due_ns = ORIGIN
        elif delivered:
            self.answered_ns, self.absent_ns = self.sent_ns, NEVER
            self.packet, self.oldest_ns, self.backoff_ns = None, NEVER, 0
            self.due_ns = NEVER if ping_ns is None else now_ns + ping_ns
        else:
            self.absent_ns = min(self.absent_ns, self.sent_ns + ABSENCE_NS)
            self.backoff_ns = min(max(2 * self.backoff_ns, FIRST_RETRY_NS), LAST_RETRY_NS)
            self.due_ns = now_ns + self.backoff_ns

    def check_within(self, age_ns: int) -> None:
        """Check that the peer is alive once its last answer is that old, if nothing is to leave before."""
        if self.packet is None:
            self.due_ns = min(self.due_ns, self.answered_ns + age_ns)
