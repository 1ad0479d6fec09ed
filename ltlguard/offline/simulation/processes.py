"""The simulator with several processes a node, which join, fork, pause, leave and die."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import partial
from itertools import count

from ltlguard.changes import Change
from ltlguard.offline.simulation.process import Host, Life, Pipe, Process
from ltlguard.offline.simulation.simulator import Simulator
from ltlguard.protocol.node import Outgoing
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.workers.effects import HolderEffects
from ltlguard.protocol.workers.feeder import Past
from ltlguard.protocol.workers.holder import Holder
from ltlguard.protocol.workers.takeover import NodeSetup, Predecessor, begin, take_over

CALL_TIMEOUT_NS = 500_000_000
PAUSES_NS = (3_000_000, 25_000_000, 300_000_000)


class Event(Enum):
    JOIN = auto()
    REPLICA = auto()
    """A process joins on another host."""
    FORK = auto()
    PAUSE = auto()
    """The monitor thread stalls. The application goes on writing."""
    EXIT = auto()
    HOLDER_EXIT = auto()
    KILL = auto()
    HOLDER_KILL = auto()
    PAUSED_KILL = auto()
    """A process pauses, and is killed with all that it has written since."""


class ProcessSimulator(Simulator):
    """Each change goes to some process of its node, in such a way that the node's history is the given one.

    So a process that ends first passes its true values without a key to another.
    """

    def __init__(
        self, plans: Sequence[Plan], tuning: Tuning, delay_ns: tuple[int, int], seed: int | str
    ) -> None:
        super().__init__(plans, {}, delay_ns, seed)
        names = dict.fromkeys(node for plan in plans for node in plan.rule.nodes)
        self.setups = {name: NodeSetup(name, plans, tuning, awaits_replicas=True) for name in names}
        self.hosts = {name: Host(can_bind=True) for name in names}
        self.processes: dict[str, Process] = {}
        self.loss = 0.0
        """The share of packets, and of their receipts, that the network drops."""
        self.beat_ns = 0
        """If set, each process takes its own changes only this often, as a busy one does."""
        self.applied: list[Change] = []
        """What has entered the monitors, with the marks of losses."""
        self.new_incarnation = count(1).__next__
        self._wakes_ns: dict[str, int] = {}
        self._writers: dict[str, tuple[int, Process]] = {}
        for name in names:
            self.start(name, self.hosts[name])

    def start(self, node: str, host: Host, past: Past = Past.NOTHING) -> Process:
        name = f"{node}-{len(self.processes)}"
        process = self.processes[name] = Process(self, self.setups[node], host, name, past)
        self.stir(name)
        return process

    def install(self, process: Process) -> None:
        """Make a holder of the process that has won the election."""
        setup, host, incarnation = process.setup, process.host, self.new_incarnation()
        if host.predecessor:
            predecessor = host.predecessor._replace(had_remote_members=host.had_remote)
            start = take_over(setup, incarnation, predecessor, self.now_ns)
        else:
            start = begin(setup, incarnation, min(each.feeder.joined_ns for each in host.files.values()))
        host.predecessor = Predecessor(None)
        process.holder = Holder(setup, start, process.feeder, self.now_ns)

    def living(self, node: str) -> list[Process]:
        return [
            each for each in self.processes.values() if each.setup.node == node and each.life is not Life.GONE
        ]

    def writers(self, node: str) -> list[Process]:
        return [each for each in self.living(node) if each.may_write]

    def listener(self, node: str) -> Process | None:
        """The process that holds the node."""
        process = self.hosts[node].lock
        return process if process and process.holder else None

    def happen(self, event: Event, node: str, process: Process | None = None) -> None:
        """An end is skipped where it would leave no process that can hold the node."""
        host, writers = self.hosts[node], self.writers(node)
        process = process if process and process in writers else self.random.choice(writers)
        if event in (Event.HOLDER_EXIT, Event.HOLDER_KILL) and host.lock in writers:
            process = host.lock
        others = [each for each in writers if each.host is host and each is not process]
        if event in (Event.JOIN, Event.REPLICA):
            self.start(node, host if event is Event.JOIN else Host(can_bind=False))
        elif event is Event.FORK and process.host is host:
            child = self.start(node, host, Past.HAD_HOLDER)
            for name, value in process.values.items():
                child.write((self.now_ns + 1, name, value, None, None))
        elif event is Event.PAUSE and process.host is host:
            process.paused_until_ns = self.now_ns + self.random.choice(PAUSES_NS)
        elif event is Event.PAUSED_KILL and process.host is host:
            process.paused_until_ns = self.now_ns + PAUSES_NS[-1]
            self.at(process.paused_until_ns - 1, partial(self.happen, Event.KILL, node, process))
        elif event not in (Event.FORK, Event.PAUSE, Event.PAUSED_KILL) and others:
            self.pass_values(process, others[:1])
            for name in [name for name, value in process.values.items() if value is True]:
                process.write((self.now_ns, name, False, None, None))
            (process.leave if event in (Event.EXIT, Event.HOLDER_EXIT) else process.die)()

    def pass_values(self, process: Process, others: Sequence[Process]) -> None:
        """Keep the process's true values without a key true beyond its end."""
        for name in [name for name, value in process.values.items() if value is True]:
            for other in others:
                other.write((self.now_ns, name, True, None, None))

    def record(self, name: str, change: Change) -> None:
        if self._writers.get(name, (None,))[0] != self.now_ns:  # One instant's writes keep their order.
            self._writers[name] = self.now_ns, self.random.choice(self.writers(name))
        writer = self._writers[name][1]
        writer.write(change)
        if change[3] is None and change[2] in (False, None):
            for process in self.processes.values():
                if (
                    process.setup.node == name
                    and process.life is Life.RUNNING
                    and process.values.get(change[1])
                ):
                    process.write(change)

    def advance(self, name: str) -> None:
        process = self.processes[name]
        if process.life is Life.GONE:
            return
        wake_ns = process.paused_until_ns if self.now_ns < process.paused_until_ns else process.step()
        if wake_ns < NEVER and not self.now_ns < self._wakes_ns.get(name, 0) <= wake_ns:
            self._wakes_ns[name] = wake_ns = max(wake_ns, self.now_ns + 1)
            self.at(wake_ns, partial(self.stir, name))

    def post(self, process: Process, time_ns: int, job: Callable[[], object]) -> None:
        """Have a process's monitor thread run a job, at that instant or once its pause is over."""

        def run() -> None:
            if self.now_ns < process.paused_until_ns:
                self.at(process.paused_until_ns, run)
            elif process.life is not Life.GONE:
                job()
                self.stir(process.name)

        self.at(time_ns, run)

    def send(self, pipe: Pipe, receiver: Process, frame: bytes | None) -> None:
        pipe.arrival_ns = max(pipe.arrival_ns + 1, self.now_ns + self.delay_ns() // 4)
        pipe.frames[receiver].append(frame)
        self.post(receiver, pipe.arrival_ns, lambda: receiver.hear(pipe, pipe.frames[receiver].popleft()))

    def carry_out(self, process: Process, holder: Holder, effects: HolderEffects) -> None:
        self.result.reports += effects.reports
        self.result.warnings += effects.warnings
        self.applied += effects.applied
        for pipe, frame in effects.frames:
            self.send(pipe, pipe.feeder, frame)
        for receipt in effects.receipts:
            receipt()
        for packet in effects.packets:
            self.at(self.now_ns + self.delay_ns(), partial(self._deliver, process, holder, packet))

    def _deliver(self, sender: Process, holder: Holder, packet: Outgoing) -> None:
        outcomes: list[bool] = []

        def answer(is_taken: bool) -> None:
            if not outcomes:
                outcomes.append(is_taken and self.random.random() >= self.loss)
                acknowledge = partial(holder.relay.acknowledge, packet.peer, outcomes[0])
                self.post(sender, self.now_ns + self.delay_ns(), acknowledge)

        receiver = self.listener(packet.peer)
        is_heard = receiver and receiver.paused_until_ns <= self.now_ns and self.random.random() >= self.loss
        if not (
            is_heard and receiver and receiver.holder and sender.setup.node in receiver.holder.relay.links
        ):
            answer(False)
            return
        self.stir(receiver.name)
        if receiver.holder.accept(
            receiver.holder.relay.decode(packet.data, self.now_ns), partial(answer, True)
        ):
            answer(True)
        else:
            self.at(self.now_ns + CALL_TIMEOUT_NS, partial(answer, False))
