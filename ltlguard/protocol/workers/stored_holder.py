"""A holder with a store. `checkpoint.batches` runs its relay, and the rules of `holder` hold, with these:

1. It goes on from the last commit, as the same incarnation, and waits for the members that the commit lists.
2. If the last holder did not give up the store, its changes after the commit are lost, unless it comes to feed them.
3. If no process lived on, the values without a key are unknown from the commit on. Keyed values have not changed.
4. If the store has gone back in time, all since the commit is lost, and the holder becomes a new incarnation.
5. A member hears that a change is applied only once it is committed.
6. To leave, it commits all up to its last instant, takes no more input, and gives up the store. It says no farewell.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from ltlguard.changes import Change
from ltlguard.protocol.checkpoint.batches import Batch, Batches, Receipt
from ltlguard.protocol.checkpoint.recall import Recall
from ltlguard.protocol.checkpoint.reports import decode_reports
from ltlguard.protocol.checkpoint.requests import Checkpoint, Reply
from ltlguard.protocol.checkpoint.state import StoredRelay, read_state
from ltlguard.protocol.relay.messages import Packet
from ltlguard.protocol.search.history import NEVER, ORIGIN
from ltlguard.protocol.v1 import checkpoint_pb2 as pb
from ltlguard.protocol.v1.node_pb2 import Position
from ltlguard.protocol.workers.effects import HolderEffects
from ltlguard.protocol.workers.feeder import Feeder, Past
from ltlguard.protocol.workers.frames import as_changes, as_writes
from ltlguard.protocol.workers.holder import Ending, Holder, Phase
from ltlguard.protocol.workers.takeover import NodeSetup, Start, names_compared

BATCH_CHANGES = 5000
"""Of one process in one batch."""
WENT_BACK = "the store has gone back in time, or this node has run without it"


class Claim(NamedTuple):
    """A checkpoint, and what the process that claimed it knows of the time since."""

    checkpoint: Checkpoint
    vacant_ns: int
    """An instant by which the last holder had ceased to write."""
    first_joined_ns: int
    local_members: Collection[str]
    """The other processes that have a file on this host, dead or alive."""
    new_incarnation: int
    ran_without: bool = False
    """The last holder on this host had no store."""


def resume(setup: NodeSetup, claim: Claim) -> Start:
    """The start for a store that is not new. Raises MalformedError."""
    saved = read_state(claim.checkpoint)
    start_ns = saved.relay.vouched_ns
    merge = setup.merge(start_ns)
    names = {False: setup.plain_names, True: setup.keyed_names}
    values = [value for value in as_changes(saved.values) if value[1] in names[value[3] is not None]]
    if any(not (each.was_holder and each.name in claim.local_members) for each in saved.members):
        merge.restore(values, names_compared(setup.plans, setup.node))
    else:
        merge.forget(values)
    return Start(setup.relay(claim.new_incarnation, start_ns), merge, [])


def _was_heard(saved: pb.NodeState, feeder: Feeder) -> bool:
    return any(each.name == feeder.member and each.was_heard for each in saved.members)


class StoredHolder(Holder):
    def __init__(self, setup: NodeSetup, start: Start, feeder: Feeder, now_ns: int, claim: Claim) -> None:
        """Raises MalformedError."""
        checkpoint, saved = claim.checkpoint, read_state(claim.checkpoint)
        self.stored = StoredRelay(start.relay, checkpoint, claim.first_joined_ns)
        start.merge.has_store = True
        if _was_heard(saved, feeder):  # The last holder may have died between its commit and its answer.
            feeder.past = Past.FED
        super().__init__(setup, start, feeder, now_ns)
        self._batches = Batches(self.stored, decode_reports(saved.reports), self._describe)
        relay = self.relay
        self._recall = Recall(
            relay.membership.incarnation, relay.links, relay.links if checkpoint.state else ()
        )
        self._new_incarnation = claim.new_incarnation
        self._arrivals: dict[str, tuple[Packet, Receipt]] = {}
        """By peer. It sends a packet again, or the next, only once it has given up on the last."""
        self._members: list[tuple[str, bool, bool]] = []
        self._token = checkpoint.token
        self._feeder = feeder
        """It keeps this process's changes until they are committed."""
        self._committed_ns = self._reported_ns = self.watermark_ns
        if checkpoint.state:
            self._go_on(saved, claim, feeder, now_ns)
        is_listed = saved.token + 1 == checkpoint.token and any(each.was_holder for each in saved.members)
        if not (checkpoint.was_given_up or is_listed):
            self.roster.lose(claim.vacant_ns, "the last holder of this node ended without its last commit")

    @property
    def committed_ns(self) -> int:
        return self._committed_ns

    @property
    def member(self) -> str:
        return self._feeder.member

    @property
    def is_listening(self) -> bool:
        return self.phase not in (Phase.CLOSING, Phase.CLOSED)

    @property
    def is_waiting(self) -> bool:
        return self._batches.is_waiting or self._recall.holds_up

    @property
    def has_given_up(self) -> bool:
        """Whether the last commit is done."""
        return self.phase is Phase.CLOSED and not self._batches.held

    def accept(self, packet: Packet, receipt: Receipt) -> bool:
        link = self.relay.links[packet.sender]
        is_known = (packet.incarnation, packet.sequence) == (link.incarnation, link.received)
        if is_known and packet.sender not in self._recall.open:
            # Its commit took longer than the peer waited.
            return self.confirm(receipt)
        self._arrivals[packet.sender] = packet, receipt
        if packet.sender in self._recall.open:
            self._recall.ask(packet.sender)
        return False

    def confirm(self, receipt: Receipt) -> bool:
        if self._batches.held:
            self._batches.held.receipts.append(receipt)
        return not self._batches.held

    def unjudged_ns(self, asker: str, *, forgiving: bool) -> int:
        pagers = self.stored.pagers
        stored_ns = (
            pagers[f].unjudged_ns for f, _ in self.relay.membership.shared_with(asker) if f in pagers
        )
        return min([self.relay.unjudged_ns(asker, forgiving=forgiving, patient=True), *stored_ns])

    def complete(self, reply: Reply) -> None:
        """The store has carried out the last request."""
        self._batches.complete(reply)

    def recalled(self, peer: str, answer: Position | None, now_ns: int) -> None:
        """A peer's answer to `HolderEffects.recalls`, or None if it could not be reached."""
        silent = list(self._recall.open)
        if self._recall.hear(peer, answer) and self.is_listening:
            self._go_back(silent, now_ns)

    def step(self, changes: list[Change], watermark_ns: int, now_ns: int) -> HolderEffects:
        self._feeder.step(changes, watermark_ns)
        return super().step(changes, watermark_ns, now_ns)

    def leave(self, *, has_successor: bool) -> bool:
        if self.is_listening and self._drain(has_successor=True):
            self._stop_listening()
        return self.has_given_up

    def close(self, patience_ns: int, *, has_company: bool) -> Ending:
        return Ending(None, [])

    def step_down(self) -> Feeder:
        """The store is no longer this holder's. Returns the feeder that the process goes on as."""
        feeder = self._feeder
        feeder.past, feeder.retry_ns = Past.FED, 0
        if self.roster.ended_ns > self.committed_ns:  # Nobody else has what those members wrote.
            feeder.entrusted_ns = max(feeder.entrusted_ns, self.roster.ended_ns)
        return feeder

    def _stop_listening(self) -> None:
        self.phase = Phase.CLOSING
        self._list_members()
        self.roster.close()

    def _lists_itself(self) -> bool:
        return False

    def _go_on(self, saved: pb.NodeState, claim: Claim, feeder: Feeder, now_ns: int) -> None:
        roster = self.roster
        for each in saved.members:
            if each.name != feeder.member:
                roster.inherit(
                    each.name, now_ns, local=each.name in claim.local_members, was_heard=each.was_heard
                )
                roster.members[each.name].was_holder = each.was_holder
        roster.resumed_ns, roster.vacant_ns = self.watermark_ns, claim.vacant_ns
        if not _was_heard(saved, feeder):
            roster.check_unheard(feeder.kept, self.watermark_ns, now_ns, is_new=feeder.past is not Past.FED)
        roster.check_kept(feeder.entrusted_ns, self.watermark_ns)
        if claim.ran_without:
            self._go_back(list(self._recall.open), now_ns)

    def _go_back(self, silent: list[str], now_ns: int) -> None:
        """`silent` are the peers that have had no packet from this process."""
        self._recall.open.clear()
        self.roster.lose(now_ns, WENT_BACK, is_brief=False)
        self.relay.membership.reincarnate(self._new_incarnation, silent)

    def _run(self, effects: HolderEffects, now_ns: int) -> int:
        if self.is_listening:
            self._list_members()
        if not self._batches.has_reports:
            self._reported_ns = self._drained_ns
        released, effects.request = self._batches.step(self._take, now_ns)
        for batch in released:
            self._speak(batch, effects)
        effects.recalls = self._recall.take_questions()
        if self.phase is Phase.CLOSING and not self._batches.is_waiting:
            self.phase, effects.request = Phase.CLOSED, self._batches.finish()
        if not self.is_listening:
            return NEVER
        if self.watermark_ns <= self._floor_ns:
            return self._ask_past_floor()
        if self.is_waiting:  # The answer makes the caller step.
            return self._ask(NEVER)
        return self._ask(ORIGIN if self._merge.has_more else min(self.relay.wake_ns, self.stored.due_ns))

    def _list_members(self) -> None:
        members = [(name, each.was_heard, each.was_holder) for name, each in self.roster.members.items()]
        if self._lists_itself():
            members.append((self.member, True, True))
        if members != self._members:
            self._members = members
            self._batches.touch()

    def _take(self) -> Batch | None:
        if self._recall.holds_up or not self.is_listening:
            return None
        queued, unrecorded = self._merge.queued, self._merge.unrecorded
        changes: list[Change] = self._merge.take(BATCH_CHANGES)
        if self._merge.queued < queued:
            # Their writers forget them, also those that change nothing for the node.
            self._batches.touch()
        if self.watermark_ns <= self._floor_ns:
            return None
        arrivals = [
            self._arrivals.pop(peer) for peer in list(self._arrivals) if peer not in self._recall.open
        ]
        # Reports leave the store once time has moved on. In a busy process, that is with the next beat's commit.
        must_clear = self._batches.has_reports and self._drained_ns > self._reported_ns
        if not (changes or arrivals or must_clear) and self._batches.is_idle(self.watermark_ns):
            return None
        packets, receipts = [each[0] for each in arrivals], [each[1] for each in arrivals]
        return Batch(self.watermark_ns, changes, packets, receipts, unrecorded)

    def _speak(self, batch: Batch, effects: HolderEffects) -> None:
        self._committed_ns = batch.watermark_ns
        self._feeder.forget(batch.watermark_ns, len(self._feeder.kept))
        if batch.changes:
            self._feeder.entrusted_ns = batch.changes[-1][0]
        effects.applied += batch.changes
        effects.receipts += batch.receipts
        effects.reports += batch.effects.reports
        effects.unread += batch.effects.unread
        effects.warnings += batch.effects.warnings
        effects.hints += batch.effects.hints
        for packet in batch.effects.packets:
            if packet.peer in self._recall.open:  # The link's retries pace the question.
                self._recall.ask(packet.peer)
                self.relay.acknowledge(packet.peer, False)
            elif self.relay.links[packet.peer].packet is packet:
                effects.packets.append(packet)

    def _describe(self, state: pb.NodeState) -> None:
        state.token = self._token
        state.values.extend(as_writes(self._merge.save()))
        state.members.extend(
            pb.MemberState(name=name, was_heard=heard, was_holder=held) for name, heard, held in self._members
        )
