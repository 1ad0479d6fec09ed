"""One simulated process of a node. It carries out the effects of `protocol.workers`, as `node` does for real."""

from __future__ import annotations

from collections import defaultdict, deque
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TYPE_CHECKING

from ltlguard.changes import Change, Content
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.workers.election import Stage, next_stage
from ltlguard.protocol.workers.feeder import Delivery, Feeder, Link, Past
from ltlguard.protocol.workers.frames import decode_feed
from ltlguard.protocol.workers.holder import Holder
from ltlguard.protocol.workers.takeover import NodeSetup, Predecessor

if TYPE_CHECKING:
    from ltlguard.offline.simulation.processes import ProcessSimulator

LEAVING_STEP_NS = 2_000_000
PARTING_NS = 3_000_000_000


class Life(Enum):
    RUNNING = auto()
    LEAVING = auto()
    GONE = auto()


@dataclass
class Host:
    """The directory through which a node's processes on one host find each other."""

    can_bind: bool
    files: dict[str, Process] = field(default_factory=dict)
    lock: Process | None = None
    predecessor: Predecessor | None = None
    had_remote: bool = False


@dataclass(eq=False)
class Pipe:
    """A stream from a feeder to a holder. Frames keep their order."""

    feeder: Process
    holder: Process
    arrival_ns: int = 0
    frames: defaultdict[Process, deque[bytes | None]] = field(default_factory=lambda: defaultdict(deque))
    """By receiver: what is on its way. None ends the stream."""


class Process:
    def __init__(self, world: ProcessSimulator, setup: NodeSetup, host: Host, name: str, past: Past) -> None:
        self._world, self.setup, self.host, self.name = world, setup, host, name
        self.life = Life.RUNNING
        self.feeder = Feeder(setup.node, name, setup.names, world.now_ns, past)
        self.holder: Holder | None = None
        self.pipe: Pipe | None = None
        self.values: dict[str, Content] = {}
        self.delivery = Delivery.APPLIED
        self.paused_until_ns = 0
        self.watermark_ns, self._beat_ns = world.now_ns, 0
        self._journal: list[Change] = []
        self._pipes: list[Pipe] = []
        self._leave_by_ns = NEVER
        host.files[name] = self

    @property
    def may_write(self) -> bool:
        """Starting waits until the node knows of a process."""
        is_known = self.host.can_bind or self.feeder.past is Past.FED
        return self.life is Life.RUNNING and is_known and self.feeder.joined_ns < self._world.now_ns

    def write(self, change: Change) -> None:
        self._journal.append(change)
        self.delivery = Delivery.UNSENT
        if change[3] is None:
            self.values[change[1]] = change[2]
        self._world.stir(self.name)

    def leave(self) -> None:
        self.life, self._leave_by_ns = (
            Life.LEAVING,
            max(self._world.now_ns, self.paused_until_ns) + PARTING_NS,
        )
        self._world.stir(self.name)

    def die(self) -> None:
        self.life = Life.GONE
        self.let_go()

    def let_go(self) -> None:
        """Give up the lock, and end every stream."""
        if self.host.lock is self:
            self.host.lock = None
        for pipe in (*self._pipes, *([self.pipe] if self.pipe else ())):
            self._world.send(pipe, pipe.holder if pipe.feeder is self else pipe.feeder, None)
        self.holder, self.pipe, self._pipes = None, None, []

    def hear(self, pipe: Pipe, data: bytes | None) -> None:
        now_ns = self._world.now_ns
        if pipe is self.pipe and (data is None or self.feeder.hear(data, now_ns) is None):
            self.feeder.lose_connection(now_ns, "")
            self.pipe = None
        elif pipe in self._pipes and self.holder and data is None:
            self.holder.roster.disconnect(pipe, now_ns)
        elif pipe in self._pipes and self.holder and data is not None:
            self._look(self.holder)
            feed = decode_feed(data, self.setup.names, NEVER)
            self.holder.roster.receive(pipe, feed, now_ns, local=pipe.feeder.host is self.host)

    def step(self) -> int:
        """Returns when to step again at the latest."""
        now_ns, period_ns, feeder = self._world.now_ns, self._world.beat_ns, self.feeder
        if self._journal and self._journal[-1][0] > now_ns:  # What a fork has inherited.
            return now_ns + 1
        if self.host.lock is not self and feeder.link is Link.NONE and feeder.retry_ns <= now_ns:
            self._elect()
        changes: list[Change] = []
        if now_ns >= self._beat_ns or self.life is Life.LEAVING:
            changes, self._journal, self.watermark_ns = self._journal, [], now_ns
            self._beat_ns = period_ns and now_ns + period_ns - now_ns % period_ns
        wake_ns = self._hold(self.holder, changes) if self.holder else self._feed(changes)
        if self._journal:
            self.delivery = Delivery.UNSENT
        if self.life is not Life.LEAVING:
            if period_ns and wake_ns > self.watermark_ns:
                return self._beat_ns if self.watermark_ns < now_ns else max(wake_ns, self._beat_ns)
            return wake_ns
        has_left = self.holder.leave(has_successor=self._has_company()) if self.holder else feeder.leave()
        if has_left or now_ns > self._leave_by_ns:
            self._close()
        return min(wake_ns, now_ns + LEAVING_STEP_NS)

    def _feed(self, changes: list[Change]) -> int:
        for frame in self.feeder.step(changes, self.watermark_ns):
            assert self.pipe
            self._world.send(self.pipe, self.pipe.holder, frame)
        self.delivery = self.feeder.delivery
        return NEVER if self.pipe or self.host.lock is self else self.feeder.retry_ns

    def _hold(self, holder: Holder, changes: list[Change]) -> int:
        self._look(holder)
        effects = holder.step(changes, self.watermark_ns, self._world.now_ns)
        self.delivery = Delivery.APPLIED
        self.host.had_remote |= holder.roster.had_remote
        self._world.carry_out(self, holder, effects)
        return effects.wake_ns

    def _look(self, holder: Holder) -> None:
        files, now_ns = self.host.files, self._world.now_ns
        holder.roster.expect([name for name in files if name != self.name], now_ns, local=True)
        for name in holder.roster.absent:
            if name not in files or files[name].life is Life.GONE:
                holder.roster.note_death(
                    name, files.pop(name).delivery if name in files else Delivery.APPLIED, now_ns
                )

    def _elect(self) -> None:
        host, now_ns, stage = self.host, self._world.now_ns, Stage.LOCK
        while stage in (Stage.LOCK, Stage.BIND):
            won = host.lock in (None, self) if stage is Stage.LOCK else host.can_bind
            stage = next_stage(
                stage, won=won, has_address=True, is_deferring=now_ns < self.feeder.defers_until_ns
            )
        if stage is Stage.HOLD:
            host.lock = self
            self._world.install(self)
            return
        target = self._world.listener(self.setup.node)
        self.pipe = Pipe(self, target) if target else None
        if self.pipe:
            self.pipe.holder._pipes.append(self.pipe)
        self.feeder.dial(now_ns, remote=stage is Stage.FEED_ADDRESS, answered=self.pipe is not None)

    def _has_company(self) -> bool:
        return any(each is not self and each.life is not Life.GONE for each in self.host.files.values())

    def _close(self) -> None:
        if self.holder:
            ending = self.holder.close(0, has_company=self._has_company())
            self._world.result.reports += ending.reports
            self.host.predecessor = Predecessor(ending.snapshot)
        if self.delivery is Delivery.APPLIED:
            del self.host.files[self.name]
        self.die()
