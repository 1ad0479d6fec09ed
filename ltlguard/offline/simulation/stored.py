"""The simulator with a store for each node. Whole nodes stop, crash at any point of a batch, and come back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from enum import Enum, auto
from functools import partial

from ltlguard.changes import Change
from ltlguard.offline.simulation.process import Host, Life, Process
from ltlguard.offline.simulation.processes import Event, ProcessSimulator
from ltlguard.offline.simulation.store import LEASE_NS, SimulatedStore
from ltlguard.protocol.checkpoint.recall import answer_question
from ltlguard.protocol.checkpoint.requests import Request
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.workers.effects import HolderEffects
from ltlguard.protocol.workers.holder import Holder
from ltlguard.protocol.workers.stored_holder import Claim, StoredHolder, resume
from ltlguard.protocol.workers.takeover import begin

RETRY_NS = 100_000_000
SLOW_FACTOR = 20


class Point(Enum):
    """Where in a batch a holder can die."""

    BEFORE_REQUEST = auto()
    BEFORE_COMMIT = auto()
    """The request is on its way, and the store may yet carry it out."""
    AFTER_COMMIT = auto()
    BEFORE_REPORTS = auto()
    """Packets, receipts and frames have left."""
    AFTER_REPORTS = auto()
    """Nothing else has left."""


class StoredSimulator(ProcessSimulator):
    """A node that is down writes nothing, so `written` is the history that verdicts must follow."""

    def __init__(
        self, plans: Sequence[Plan], tuning: Tuning, delay_ns: tuple[int, int], seed: int | str
    ) -> None:
        super().__init__(plans, tuning, delay_ns, seed)
        self.stores = {node: SimulatedStore() for node in self.setups}
        self.written: list[tuple[str, Change]] = []
        self._values: dict[str, dict[str, Change]] = {node: {} for node in self.setups}
        self._fences: dict[Holder, tuple[int, int]] = {}
        self._planned_crashes: dict[str, tuple[Point, Callable[[], object]]] = {}

    def stop(self, node: str, *, cleanly: bool) -> None:
        for process in self.writers(node):
            self.pass_values(process, self.writers(node))
        for process in self.living(node):
            if not cleanly:
                process.die()
            elif process.life is Life.RUNNING:
                process.leave()

    def restart(self, node: str, *, on_new_host: bool, plans: Sequence[Plan] | None = None) -> None:
        """As soon as the node's processes have ended."""
        if any(process.life is Life.LEAVING for process in self.living(node)):
            self.at(self.now_ns + RETRY_NS, partial(self.restart, node, on_new_host=on_new_host, plans=plans))
        elif not self.living(node):
            if on_new_host:
                self.hosts[node] = Host(can_bind=True)
            self.setups[node] = replace(self.setups[node], plans=plans or self.setups[node].plans)
            process = self.start(node, self.hosts[node])
            for change in self._values[node].values():
                process.write((self.now_ns + 1, *change[1:]))

    def plan_crash(self, node: str, point: Point, then: Callable[[], object]) -> None:
        """Have the node's holder die when it next gets to that point."""
        self._planned_crashes[node] = point, then

    def cancel_crashes(self) -> None:
        self._planned_crashes.clear()

    def happen(self, event: Event, node: str, process: Process | None = None) -> None:
        if self.writers(node):
            super().happen(event, node, process)

    def record(self, name: str, change: Change) -> None:
        if self.writers(name):
            if change[3] is None:
                self._values[name][change[1]] = change
            self.written.append((name, change))
            super().record(name, change)

    def install(self, process: Process) -> None:
        self.post(
            process, self.now_ns + self._latency_ns(process), partial(self._claim, process, self.now_ns)
        )

    def carry_out(self, process: Process, holder: Holder, effects: HolderEffects) -> None:
        assert isinstance(holder, StoredHolder)
        if effects.reports and self._crashes(process, Point.AFTER_REPORTS):
            self.result.reports += effects.reports
        elif effects.reports and self._crashes(process, Point.BEFORE_REPORTS):
            super().carry_out(process, holder, replace(effects, reports=[]))
        elif process.life is not Life.GONE:
            super().carry_out(process, holder, effects)
        for peer in effects.recalls:
            self.at(self.now_ns + self.delay_ns(), partial(self._recall, process, holder, peer))
        if effects.request and not self._crashes(process, Point.BEFORE_REQUEST):
            if process.life is not Life.GONE:
                self._request(process, holder, effects.request)
            self._crashes(process, Point.BEFORE_COMMIT)

    def _crashes(self, process: Process, point: Point) -> bool:
        """If so, the process dies."""
        node = process.setup.node
        if (
            node not in self._planned_crashes
            or self._planned_crashes[node][0] is not point
            or process.life is Life.GONE
        ):
            return False
        process.die()
        self.at(self.now_ns + 1, lambda: self.pass_values(process, self.writers(node)))
        self.at(self.now_ns + 1, self._planned_crashes.pop(node)[1])
        return True

    def _latency_ns(self, process: Process) -> int:
        is_slow = self.now_ns < self.stores[process.setup.node].slow_until_ns
        return 1 + self.delay_ns() * (SLOW_FACTOR if is_slow else 1) // 4

    def _claim(self, process: Process, vacant_ns: int) -> None:
        setup, host, now_ns = process.setup, process.host, self.now_ns
        store, others = self.stores[setup.node], [name for name in host.files if name != process.name]
        if all(each.name != store.contents.holder for each in self.living(setup.node)):
            store.expires_ns = min(store.expires_ns, now_ns + LEASE_NS)
        if not (
            store.is_able(now_ns, writes=True) and (checkpoint := store.claim(process.name, others, now_ns))
        ):
            self.post(process, now_ns + RETRY_NS, partial(self._claim, process, vacant_ns))
            return
        first_ns = min(each.feeder.joined_ns for each in host.files.values() if each.life is not Life.GONE)
        claim = Claim(checkpoint, vacant_ns, first_ns, others, self.new_incarnation())
        start = resume(setup, claim) if checkpoint.state else begin(setup, claim.new_incarnation, first_ns)
        process.holder = StoredHolder(setup, start, process.feeder, now_ns, claim)
        self._fences[process.holder] = checkpoint.token, store.contents.batch

    def _request(self, process: Process, holder: StoredHolder, request: Request) -> None:
        store = self.stores[process.setup.node]

        def arrive() -> None:
            if not store.is_able(self.now_ns, writes=request.commit is not None):
                self.post(process, self.now_ns + RETRY_NS, partial(self._request, process, holder, request))
            elif self._fences[holder] != (store.contents.token, store.contents.batch):
                self.post(process, self.now_ns + 1, partial(self._step_down, process, holder))
            else:
                reply = store.run(request)
                self._fences[holder] = store.contents.token, store.contents.batch
                self._crashes(process, Point.AFTER_COMMIT)
                self.post(process, self.now_ns + self._latency_ns(process), partial(holder.complete, reply))

        self.at(self.now_ns + self._latency_ns(process), arrive)

    def _step_down(self, process: Process, holder: StoredHolder) -> None:
        process.feeder = holder.step_down()
        process.let_go()

    def _recall(self, process: Process, holder: StoredHolder, peer: str) -> None:
        other, node, answer = self.listener(peer), process.setup.node, None
        if other and other.holder and node in other.holder.relay.links:
            answer = answer_question(other.holder.relay, node)
        self.post(process, self.now_ns + self.delay_ns(), lambda: holder.recalled(peer, answer, self.now_ns))
