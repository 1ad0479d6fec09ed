"""The holder's view of the node's other processes, its members.

The rules:

1. The node vouches for an instant only once every member has. A member on this host is known from its file before
   it writes. One on another host is known only from its first frame.
2. The holder asks a member for its watermark when it needs it, and tells the member what has been applied.
3. A member that says it is leaving loses nothing.
4. A member on this host that dies loses what it had not sent, and what it sent to an earlier holder.
5. A member on another host that stays away for `lease_ns` counts as dead, with a loss, unless a replica watches it.
6. A stranger that wrote at instants for which the node has vouched is a loss too.
7. So is a change that a member has handed over, if the store does not have it.
8. If a member that was given up comes back, what it wrote meanwhile is `missed`. Verdicts on that are taken back.
9. A member that does not record all the holder's names is refused. With a store it is let in, so that a deploy which
   changes the rules costs the others nothing. The rules that read those names then have a loss for as long as it lives.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from ltlguard.changes import DECLARED, LOST, Change
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.v1 import workers_pb2 as pb
from ltlguard.protocol.workers.effects import Connection, Flush, HolderEffects, Refusal
from ltlguard.protocol.workers.feeder import FRAME_CHANGES, Delivery
from ltlguard.protocol.workers.frames import Feed
from ltlguard.protocol.workers.merge import Merge, Source, replay

MAX_MEMBERS = 1000
LEASE_NS = 2_000_000_000
STALL_NS = 5_000_000_000
"""How long a member may hold up the node before the log says so."""
SLOW_CLOCK_NS = 2_000_000_000
"""A newcomer's stamps that are at most this far behind the watermark are put down to its clock."""
RECHECK_NS = 20_000_000
CUT_OFF = "a process of this node wrote while it could not reach the monitor"
DIED = "a process of this node ended with unsent changes"
NOT_KEPT = "changes that an earlier holder of this node had taken are not in the store"


class Standing(Enum):
    EXPECTED = auto()
    """It has not spoken to this holder yet."""
    INHERITED = auto()
    """The same, but it has spoken to an earlier holder, or on a connection that broke on the way."""
    CONNECTED = auto()
    DISCONNECTED = auto()


class Return(NamedTuple):
    """Where the node stood when a member greeted it. A first frame may be old, and need not have all that was kept."""

    known_ns: int
    """Its changes up to this instant are no news."""
    missed_after_ns: int
    """Those after this instant were never applied, and no loss stood for them. NEVER if there can be none."""

    def has_missed(self, change: Change) -> bool:
        return self.missed_after_ns < change[0] <= self.known_ns and not change[1].startswith(DECLARED)


@dataclass
class Member:
    source: Source
    is_local: bool
    silent_ns: int
    """Since when the holder has waited for it to connect or to vouch; NEVER while it owes nothing."""
    stalls_ns: int
    """When that wait is worth a line in the log; NEVER once it has had one."""
    standing: Standing = Standing.EXPECTED
    connection: Connection = None
    latest_ns: int = 0
    """The stamp of its last change."""
    unacknowledged_ns: int = NEVER
    """The holder owes it word once this instant is applied."""
    watcher: str | None = None
    """The linked replica on its host, which will tell of its death."""
    was_holder: bool = False
    """It held the node last, and has not said since what it failed to commit."""
    returning: Return | None = None
    """While changes from before its greeting may follow."""

    @property
    def was_heard(self) -> bool:
        """Whether the node has all its changes up to the watermark, or a loss in their place."""
        is_behind = self.returning and self.returning.missed_after_ns < NEVER
        return self.standing is not Standing.EXPECTED and not is_behind

    def await_word(self, now_ns: int) -> None:
        self.silent_ns, self.stalls_ns = now_ns, now_ns + STALL_NS


def _describe_unrecorded(names: frozenset[str]) -> str:
    return f"a process with other properties does not record {min(names)!r}, which this holder needs"


class Roster:
    """What it has to say collects in `effects`."""

    def __init__(self, node: str, names: frozenset[str], merge: Merge) -> None:
        self._node, self._names, self._merge = node, names, merge
        self.members: dict[str, Member] = {}
        self.effects = HolderEffects()
        self._by_connection: dict[Connection, str] = {}
        self._unknown: tuple[Source, int] | None = None
        """Stands for the processes that the holder cannot know of, until an instant."""
        self.resumed_ns = 0
        """The watermark of the checkpoint that the holder went on from."""
        self.vacant_ns: int | None = None
        """When the host of that checkpoint's holder had ceased to run the node."""
        self.ended_ns = 0
        """The last instant of a member that is gone, or of a loss. Only this holder knows of those until it commits."""
        self.lease_ns = LEASE_NS
        self.had_remote = False
        """A process on another host has been a member."""
        self.spares_all = False
        """For now, no member on another host counts as dead."""
        self.departed: deque[str] = deque(maxlen=MAX_MEMBERS)
        """The latest members that have left, or were seen to have died."""
        self._lost_until_ns: dict[str, int] = {}
        """For the latest members that were given up: the end of that loss."""
        self.missed: list[Change] = []
        """Changes that the node has judged without. The caller takes them."""
        self._is_closed = False

    @property
    def absent(self) -> list[str]:
        """The members on this host that have no connection. The caller finds out whether they live."""
        return [
            name for name, m in self.members.items() if m.is_local and m.standing is not Standing.CONNECTED
        ]

    def expect(self, names: Iterable[str], now_ns: int, *, local: bool) -> None:
        """Vouch for nothing more until these processes have, or are gone."""
        for name in names:
            if name not in self.members and not self._is_closed:
                self.members[name] = Member(self._merge.join(), local, now_ns, now_ns + STALL_NS)
                self.had_remote |= not local

    def inherit(self, name: str, now_ns: int, *, local: bool, was_heard: bool) -> None:
        """Expect a member of the last holder."""
        self.expect([name], now_ns, local=local)
        self.members[name].standing = Standing.INHERITED if was_heard else Standing.EXPECTED

    def lose(self, until_ns: int, detail: str, *, is_brief: bool = True) -> None:
        """Changes from the watermark to that instant are missing."""
        self._merge.end(self._merge.join(), until_ns, lost=True, is_brief=is_brief)
        self.ended_ns = self._merge.ended_ns
        self.effects.losses.append(detail)

    def check_unheard(self, changes: list[Change], vouched_ns: int, now_ns: int, *, is_new: bool) -> None:
        """A process may have written while the node vouched without it. A new one's first values are not late."""
        if any(c[0] <= vouched_ns and (c[3] is not None or not is_new) for c in changes):
            self.lose(now_ns, CUT_OFF, is_brief=False)

    def check_kept(self, entrusted_ns: int, known_ns: int) -> None:
        """`known_ns`: up to when this holder has the changes of a process."""
        if self._merge.has_store and entrusted_ns > known_ns:
            self.lose(entrusted_ns, NOT_KEPT, is_brief=False)

    def close(self) -> None:
        """Take nothing more from the members. They keep it for the next holder."""
        self._is_closed = True
        self.members.clear()

    def expect_anyone(self, until_ns: int) -> None:
        """Vouch for nothing more before that instant: there may be processes that the holder cannot see yet."""
        source, before_ns = self._unknown or (self._merge.join(), 0)
        self._unknown = source, max(before_ns, until_ns)

    def note_death(self, name: str, delivery: Delivery, now_ns: int) -> None:
        member = self.members[name]
        is_unsent = delivery is Delivery.SENT and member.standing is not Standing.DISCONNECTED
        self.departed.append(name)
        self._remove(name, now_ns, lost=delivery is Delivery.UNSENT or is_unsent or member.was_holder)

    def note_unknown_death(self, name: str, delivery: Delivery, time_ns: int, is_repeated: bool) -> None:
        """Of a process that is no member. If it has been told before, an earlier holder may have counted it."""
        self.departed.append(name)
        is_counted = is_repeated and time_ns <= self._merge.watermark_ns
        if delivery is not Delivery.APPLIED and not (is_counted or self._is_closed):
            self.lose(time_ns, DIED)

    def disconnect(self, connection: Connection, now_ns: int, *, is_whole: bool = True) -> None:
        """`is_whole`: all that the member has sent has arrived."""
        member = self.members.get(self._by_connection.pop(connection, ""))
        if member and member.connection == connection:
            member.standing = Standing.DISCONNECTED if is_whole else Standing.INHERITED
            member.connection = None
            member.await_word(now_ns)

    def receive(self, connection: Connection, feed: Feed, now_ns: int, *, local: bool) -> None:
        """Take a frame. Before a first frame, the caller tells of the processes that joined or died on this host."""
        frame, changes = feed.frame, feed.changes
        if frame.member and not self._is_closed:
            if refusal := self._refusal(frame):
                self.effects.refusals.append(Refusal(connection, *refusal))
                return
            changes = self._greet(connection, feed, now_ns, local=local)
        member = self.members.get(self._by_connection.get(connection, ""))
        if member is None or member.connection != connection:
            return
        if returning := member.returning:
            if not frame.member:
                self._check_missed(returning, changes, now_ns)
                changes = replay([], changes, returning.known_ns)
            may_lack = returning.missed_after_ns < NEVER or len(frame.changes) >= FRAME_CHANGES
            if frame.vouched_ns >= returning.known_ns or not may_lack:
                member.returning = None
        member.silent_ns = member.stalls_ns = NEVER
        member.source.add(changes, frame.vouched_ns)
        if changes or frame.member:
            member.latest_ns = changes[-1][0] if changes else member.latest_ns
            member.unacknowledged_ns = min(member.unacknowledged_ns, member.latest_ns if changes else 0)
        if frame.flush_ns:
            self.effects.flushes.append(Flush(connection, frame.flush_ns, frame.forgiving))
        if frame.leaving:
            # From here its changes are the holder's to keep: it hands over only once all is applied.
            self.departed.append(name := self._by_connection.pop(connection))
            self._remove(name, frame.vouched_ns + 1, lost=False)
            self._send(connection, pb.FeedDown(applied_ns=NEVER))

    def review(self, now_ns: int) -> int:
        """End the waits whose time is up. Returns when to look again."""
        if self._unknown and self._unknown[1] <= now_ns:
            self._merge.end(self._unknown[0], 0)
            self._unknown = None
        wake_ns = self._unknown[1] if self._unknown else NEVER
        for name, member in list(self.members.items()):
            if member.stalls_ns < now_ns:
                member.stalls_ns = NEVER
                self.effects.stalled.append(name)
            if member.standing is Standing.CONNECTED:
                continue
            if not member.is_local and (member.watcher or self.spares_all):
                continue
            if not member.is_local and now_ns > member.silent_ns + self.lease_ns:
                was_here = member.standing is Standing.DISCONNECTED
                self._lost_until_ns[name] = until_ns = now_ns if was_here else self.vacant_ns or now_ns
                self._remove(name, until_ns, lost=True)
                if len(self._lost_until_ns) > MAX_MEMBERS:
                    del self._lost_until_ns[next(iter(self._lost_until_ns))]
            else:
                wake_ns = min(wake_ns, now_ns + RECHECK_NS)
        return wake_ns

    def poll(self, wanted_ns: int, applied_ns: int, now_ns: int) -> int:
        """Ask those that have not vouched for the instant to do so, and say what has been applied.

        The instant must have passed, because their clocks follow it. Returns when one would count as stalled.
        """
        for member in self.members.values():
            is_behind = member.source.watermark_ns < wanted_ns and member.silent_ns == NEVER
            is_owed = member.unacknowledged_ns <= applied_ns
            if member.standing is Standing.CONNECTED and (is_behind or is_owed):
                if is_behind:
                    member.await_word(now_ns)
                if is_owed:
                    member.unacknowledged_ns = member.latest_ns if member.latest_ns > applied_ns else NEVER
                reply = pb.FeedDown(poll_ns=wanted_ns if is_behind else 0, applied_ns=applied_ns)
                self._send(member.connection, reply)
        return min([NEVER, *(member.stalls_ns + 1 for member in self.members.values())])

    def hurry(self, wanted_ns: int) -> None:
        """Tell those that have not vouched for the instant that someone waits for it."""
        for member in self.members.values():
            if member.standing is Standing.CONNECTED and member.source.watermark_ns < wanted_ns:
                self._send(member.connection, pb.FeedDown(hurries=True))

    def _send(self, connection: Connection, frame: pb.FeedDown) -> None:
        self.effects.frames.append((connection, frame.SerializeToString()))

    def _remove(self, name: str, time_ns: int, *, lost: bool) -> None:
        self._merge.end(self.members.pop(name).source, time_ns, lost=lost)
        self.ended_ns = self._merge.ended_ns
        if lost:
            self.effects.losses.append(DIED)

    def _refusal(self, frame: pb.FeedUp) -> tuple[str, str] | None:
        if frame.node != self._node:
            return "unknown_node", f"this address is node {self._node!r}, not {frame.node[:64]!r}"
        if not self._merge.has_store and (missing := self._names.difference(frame.names)):
            return "other_properties", _describe_unrecorded(missing)
        if len(self.members) >= MAX_MEMBERS and frame.member not in self.members:
            return "out_of_range", f"node {self._node!r} already has {MAX_MEMBERS} processes"
        return None

    def _greet(self, connection: Connection, feed: Feed, now_ns: int, *, local: bool) -> list[Change]:
        """Returns the changes of a first frame that are news."""
        frame, values, changes, _ = feed
        is_stranger = frame.member not in self.members
        self.expect([frame.member], now_ns, local=local)
        member = self.members[frame.member]
        is_unheard = not is_stranger and member.standing is Standing.EXPECTED
        is_newcomer = is_unheard and not frame.resumes
        member.standing, member.connection, member.was_holder = Standing.CONNECTED, connection, False
        member.source.host = None if local else member.watcher or frame.member
        self._by_connection[connection] = frame.member
        known_ns = member.source.watermark_ns
        if (missing := self._names.difference(frame.names)) != member.source.unrecorded:
            if not missing <= self._merge.unrecorded:
                self.effects.hints.append(
                    f"{_describe_unrecorded(missing)}, so the rules that read it cannot be judged for now"
                )
            self._merge.leave_unknown(member.source, missing)
        # A stranger on this host has ended since it spoke, and its file has told whether anything was lost.
        was_cut_off = frame.resumes and not local
        if is_stranger and (was_cut_off or (changes and changes[0][0] <= known_ns)):
            self.effects.losses.append(CUT_OFF)
            values = [(0, LOST, None, None, None), (0, LOST, None, None, None), *values]
        lost_until_ns = self._lost_until_ns.pop(frame.member, 0)
        if is_unheard:
            later = [change for change in changes if change[0] > lost_until_ns]
            self.check_unheard(later, self.resumed_ns if local else known_ns, now_ns, is_new=is_newcomer)
        self.check_kept(frame.entrusted_ns, known_ns)
        if member.returning and member.returning.missed_after_ns < NEVER:
            self._check_missed(member.returning, changes, now_ns)
        else:
            # Without a store, a holder knows only of those that it has given up itself.
            is_missed = not local and (is_stranger or is_unheard) and (lost_until_ns or self._merge.has_store)
            after_ns = lost_until_ns if is_missed else NEVER
            member.returning = Return(known_ns - SLOW_CLOCK_NS * is_newcomer, after_ns)
            missed = filter(member.returning.has_missed, changes)
            self.missed += (change for change in missed if frame.resumes or change[3] is not None)
        # A newcomer's early stamps show only that its clock is behind the holder's.
        return replay(values, changes, 0 if is_newcomer else known_ns)

    def _check_missed(self, returning: Return, changes: list[Change], now_ns: int) -> None:
        if missed := list(filter(returning.has_missed, changes)):
            self.missed += missed
            self.lose(now_ns, CUT_OFF, is_brief=False)
