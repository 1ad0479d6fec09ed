"""The process that holds a node: it merges the changes of all the node's processes, and runs the relay on them.

The rules:

1. The relay advances to the merge's watermark, the instant that every process vouches for, and no further.
2. Where the relay needs a later instant, the holder asks the members for it, as soon as its own clock is there.
3. A holder that cannot know the members on other hosts first gives them `GRACE_NS` to connect.
4. To leave, the holder fixes a last instant: the latest at which it, or a member that has left, wrote. Once the
   watermark is there, it leaves a snapshot if a successor is in sight. Otherwise it says farewell to its peers.
5. A holder that runs out of time before that leaves no snapshot, and reports what it could not judge.
"""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

from ltlguard.changes import Change
from ltlguard.protocol.checkpoint.batches import Receipt
from ltlguard.protocol.relay.messages import Packet
from ltlguard.protocol.report import Report
from ltlguard.protocol.search.history import NEVER, ORIGIN
from ltlguard.protocol.workers.effects import HolderEffects
from ltlguard.protocol.workers.feeder import Feeder, Past
from ltlguard.protocol.workers.merge import replay
from ltlguard.protocol.workers.roster import Roster
from ltlguard.protocol.workers.takeover import GRACE_NS, NodeSetup, Start, snapshot_for_successor


class Phase(Enum):
    RUNNING = auto()
    HANDING_OVER = auto()
    """It is leaving, and a successor is in sight."""
    DRAINING = auto()
    """It is leaving as the node's last process."""
    PARTING = auto()
    """It has drained, and its farewells are on their way."""
    CLOSING = auto()
    """It has drained into its store, and takes no more input."""
    CLOSED = auto()
    """It has asked for its last commit."""


class Ending(NamedTuple):
    snapshot: bytes | None
    reports: list[Report]


class Holder:
    """It takes over the changes that its process kept as a feeder."""

    def __init__(self, setup: NodeSetup, start: Start, feeder: Feeder, now_ns: int) -> None:
        self.relay, self._merge = start.relay, start.merge
        self.phase = Phase.RUNNING
        self.has_past = start.remote_members is not None
        """It goes on with the state of an earlier holder."""
        self.roster = Roster(setup.node, setup.names, self._merge)
        for name in start.remote_members or ():
            self.roster.inherit(name, now_ns, local=False, was_heard=True)
        self._own = self._merge.join()
        applied_ns = self._merge.watermark_ns if feeder.past is Past.FED else 0
        self._own.add(replay(feeder.first_values(), feeder.kept, applied_ns), feeder.watermark_ns)
        self._floor_ns = ORIGIN
        """While the watermark is no later than this, a member may yet bring changes from before it."""
        if setup.awaits_replicas and start.remote_members is None:
            self.roster.expect_anyone(now_ns + GRACE_NS)
            self._floor_ns = self._merge.watermark_ns
        self._wanted_ns = self._hurried_ns = self._drained_ns = 0
        self._last_ns = NEVER

    @property
    def watermark_ns(self) -> int:
        return self._merge.watermark_ns

    @property
    def backlog(self) -> int:
        """How many of this process's changes are not in the monitor yet."""
        return len(self._own.queue)

    @property
    def committed_ns(self) -> int:
        """Up to this instant the node's changes are safe with the holder."""
        return self._merge.watermark_ns

    @property
    def is_waiting(self) -> bool:
        """Whether it can do nothing before an answer comes."""
        return False

    def accept(self, packet: Packet, receipt: Receipt) -> bool:
        """Take a peer's packet. True if it may be acknowledged now; otherwise `receipt` comes back as an effect."""
        self.relay.accept(packet)
        return True

    def confirm(self, receipt: Receipt) -> bool:
        """The same for an answer that rests on what the relay knows now."""
        return True

    def unjudged_ns(self, asker: str, *, forgiving: bool) -> int:
        return self.relay.unjudged_ns(asker, forgiving=forgiving)

    def want(self, until_ns: int, now_ns: int) -> None:
        """Have every process of the node vouch for enough to judge this instant."""
        self._wanted_ns = max(self._wanted_ns, min(until_ns, now_ns) + self.relay.skew_ns + 1)
        if until_ns > self._hurried_ns:  # A peer asks for the same instant in every round.
            self._hurried_ns = until_ns
            self.roster.hurry(self._wanted_ns + self._merge.lag_ns)

    def step(self, changes: list[Change], watermark_ns: int, now_ns: int) -> HolderEffects:
        """Take this process's changes up to its watermark, and do what is due.

        After it has its watermark and before this call, the caller tells the roster who joined or died on this host.
        """
        roster, effects, self._drained_ns = self.roster, self.roster.effects, watermark_ns
        if self.phase is Phase.RUNNING:
            self._own.add(changes, watermark_ns)
        if roster.missed:
            for watch in self.relay.watches.values():
                watch.take_back(roster.missed)
            roster.missed = []
        effects.wake_ns = min(roster.review(now_ns), self._run(effects, now_ns))
        roster.effects = HolderEffects()
        return effects

    def leave(self, *, has_successor: bool) -> bool:
        """Work towards a clean end, between steps. True once nothing is left to wait for."""
        if not self._drain(has_successor=has_successor):
            return False
        if self.phase is Phase.DRAINING:
            self.phase = Phase.PARTING
            self.relay.leave()
        return self.relay.has_said_farewell

    def close(self, patience_ns: int, *, has_company: bool) -> Ending:
        """`has_company`: another process lives on this host. `patience_ns`: how long verdicts were waited for."""
        merge, snapshot = self._merge, None
        # Changes that only this process still has would be missing from the snapshot, without a trace.
        is_whole = max(self._last_ns, merge.ended_ns) <= merge.watermark_ns
        if is_whole and (self.phase is Phase.HANDING_OVER or has_company):
            remote = [name for name, member in self.roster.members.items() if not member.is_local]
            snapshot = snapshot_for_successor(self.relay, merge, remote)
        if snapshot is not None and has_company:
            return Ending(snapshot, [])
        # A server that is stopping starts no successor, so what the wait at the exit left unjudged may be lost.
        return Ending(snapshot, self.relay.abandon(0 if snapshot is None else patience_ns))

    def _run(self, effects: HolderEffects, now_ns: int) -> int:
        """Run the relay on what the processes have vouched for. Returns when to step again."""
        effects.applied = self._merge.take()
        if self.watermark_ns <= self._floor_ns:
            return self._ask_past_floor()
        self.relay.record(effects.applied)
        done = self.relay.advance(self.watermark_ns, now_ns)
        effects.packets, effects.reports, effects.unread = done.packets, done.reports, done.unread
        effects.warnings, effects.hints = done.warnings, done.hints
        return self._ask(self.relay.wake_ns)

    def _drain(self, *, has_successor: bool) -> bool:
        """Whether all up to the holder's last instant is safe."""
        merge = self._merge
        if self.phase is Phase.RUNNING:
            self.phase = Phase.HANDING_OVER if has_successor else Phase.DRAINING
            self._last_ns = max(merge.latest_ns, self._own.watermark_ns)
        # Members that have left keep nothing, so their changes must be applied before the snapshot is written.
        self._wanted_ns = self._last_ns = max(self._last_ns, merge.ended_ns)
        self._own.add([], self._last_ns + merge.lag_ns)
        return self.committed_ns >= self._last_ns

    def _ask_past_floor(self) -> int:
        """A loss that begins at the floor keeps the watermark there until all have vouched for its end."""
        self._wanted_ns = max(self._wanted_ns, self._floor_ns + 1)
        return self._ask(NEVER)

    def _ask(self, due_ns: int) -> int:
        """Poll the members for what is due or wanted, as far as this process vouches. Returns when to step again."""
        watermark_ns, now_ns = self._merge.watermark_ns, self._drained_ns
        # What is due but not vouched for waits for the members' answers, which make the caller step.
        if is_blocked := watermark_ns < due_ns <= now_ns:
            self._wanted_ns = max(self._wanted_ns, now_ns)
        if (wanted_ns := max(self._wanted_ns, self._merge.latest_ns)) > watermark_ns:
            wanted_ns += self._merge.lag_ns
        stall_ns = self.roster.poll(min(wanted_ns, now_ns), self.committed_ns, now_ns)
        return min(stall_ns, NEVER if is_blocked else due_ns, wanted_ns if wanted_ns > now_ns else NEVER)
