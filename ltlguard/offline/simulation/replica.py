"""One simulated process of a node with replicas: a worker, a standby or the holder."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ltlguard.changes import Change
from ltlguard.offline.simulation.process import Host, Life, Pipe, Process
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.workers.feeder import Delivery, Past
from ltlguard.protocol.workers.frames import decode_feed
from ltlguard.protocol.workers.holder import Holder
from ltlguard.protocol.workers.lease import Listing
from ltlguard.protocol.workers.replica_holder import ReplicaHolder
from ltlguard.protocol.workers.standby import Standby

if TYPE_CHECKING:
    from ltlguard.offline.simulation.replicas import ReplicaSimulator

SAVING_NS = 12_000_000_000
"""How long a process takes at most to leave."""


@dataclass(eq=False)
class ReplicaHost(Host):
    address: str = ""
    is_preferred: bool = False
    no_network_until_ns: int = 0
    no_store_until_ns: int = 0
    idle_until_ns: int = 0
    """Its application writes nothing."""


class ReplicaProcess(Process):
    _world: ReplicaSimulator
    host: ReplicaHost
    standby: Standby | None = None
    listing: Listing | None = None
    neighbours: tuple[str, ...] = ()
    is_claiming = False
    term = 0
    """Rises with each change of role. What the store answers to an earlier one is ignored."""

    @property
    def may_write(self) -> bool:
        """Starting waits until the node knows of a process."""
        is_known = self.holder or self.feeder.past is not Past.NOTHING
        return bool(is_known and super().may_write and self.host.idle_until_ns <= self._world.now_ns)

    def leave(self) -> None:
        super().leave()
        self._leave_by_ns += SAVING_NS

    def let_go(self) -> None:
        self.standby, self.is_claiming = None, False
        self.term += 1
        self.feeder.hang_up()
        super().let_go()

    def listed(self, listing: Listing) -> None:
        self.listing = listing
        if self.standby:
            self.standby.listed(listing, self._world.now_ns)
        elif isinstance(self.holder, ReplicaHolder):
            self.holder.listed(listing, self._world.now_ns)

    def hear(self, pipe: Pipe, data: bytes | None) -> None:
        now_ns, standby, holder = self._world.now_ns, self.standby, self.holder
        if standby and pipe is self.pipe:
            standby.hang_up(now_ns) if data is None else standby.hear(data, now_ns)
        elif standby and pipe in self._pipes:
            self._look_for(standby)
            standby.gateway.receive(pipe, data)
        elif isinstance(holder, ReplicaHolder) and pipe in self._pipes and pipe.feeder.host is not self.host:
            if data is None:
                holder.replicas.disconnect(pipe, now_ns)
            else:
                holder.replicas.receive(pipe, decode_feed(data, self.setup.names, NEVER), now_ns)
        else:
            super().hear(pipe, data)

    def step(self) -> int:
        if isinstance(self.holder, ReplicaHolder) and self.holder.must_step_down(self._world.now_ns):
            self.step_down()
        return super().step()

    def step_down(self) -> None:
        assert isinstance(self.holder, ReplicaHolder)
        self.feeder = self.holder.step_down()
        self.let_go()

    def _elect(self) -> None:
        host, now_ns = self.host, self._world.now_ns
        if host.lock is None:
            host.lock, self.neighbours = self, tuple(name for name in host.files if name != self.name)
            self.standby = Standby(self.feeder, self.neighbours, self.listing, now_ns)
            self._world.keep_checking_in(self, self.term)
        else:
            self._connect(host.lock)
            self.feeder.dial(now_ns, remote=False, answered=True)

    def _connect(self, target: Process | None) -> None:
        self.pipe = Pipe(self, target or self)
        if isinstance(target, ReplicaProcess):
            target._pipes.append(self.pipe)
        else:
            self._world.send(self.pipe, self, None)

    def _feed(self, changes: list[Change]) -> int:
        if (standby := self.standby) is None:
            return super()._feed(changes)
        world = self._world
        self._look_for(standby)
        effects = standby.step(changes, self.watermark_ns, world.now_ns)
        if effects.hangs_up and self.pipe:
            world.send(self.pipe, self.pipe.holder, None)
            self.pipe = None
        if effects.dial:
            self._connect(world.addresses[effects.dial].lock)
        for envelope in effects.envelopes:
            assert self.pipe
            world.send(self.pipe, self.pipe.holder, envelope)
        for pipe, frame in effects.frames:
            world.send(pipe, pipe.feeder, frame)
        if effects.checks_in:
            world.check_in(self)
        if effects.claims and not self.is_claiming:
            world.claim(self)
        self.delivery = self.feeder.delivery
        return effects.wake_ns

    def _hold(self, holder: Holder, changes: list[Change]) -> int:
        wake_ns = super()._hold(holder, changes)
        is_over = isinstance(holder, ReplicaHolder) and holder.must_step_down(self._world.now_ns)
        return self._world.now_ns if is_over else wake_ns

    def _look_for(self, standby: Standby) -> None:
        files = self.host.files
        standby.gateway.expect([name for name in files if name != self.name])
        for name in standby.gateway.absent:
            if name not in files or files[name].life is Life.GONE:
                delivery = files.pop(name).delivery if name in files else Delivery.APPLIED
                standby.gateway.note_death(name, delivery, self._world.now_ns)

    def _close(self) -> None:
        if self.is_claiming:
            return
        has_given_up = isinstance(self.holder, ReplicaHolder) and self.holder.has_given_up
        if has_given_up or (self.standby and self.feeder.leave()):
            self._world.sign_off(self)
        super()._close()
