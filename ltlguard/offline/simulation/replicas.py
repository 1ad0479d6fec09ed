"""The simulator with several hosts a node and a shared store. Hosts come, go, pause, die and are cut off."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from ltlguard.offline.simulation.process import Host, Life, Pipe, Process
from ltlguard.offline.simulation.replica import ReplicaHost, ReplicaProcess
from ltlguard.offline.simulation.store import LEASE_NS
from ltlguard.offline.simulation.stored import RETRY_NS, StoredSimulator
from ltlguard.protocol.checkpoint.requests import Request
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.workers.effects import HolderEffects
from ltlguard.protocol.workers.feeder import Past
from ltlguard.protocol.workers.forwarding import addressed
from ltlguard.protocol.workers.holder import Holder
from ltlguard.protocol.workers.lease import TERM_NS, Listing, Replica
from ltlguard.protocol.workers.replica_holder import ReplicaHolder
from ltlguard.protocol.workers.stored_holder import Claim, StoredHolder, resume
from ltlguard.protocol.workers.takeover import begin

RENEW_NS = 1_000_000_000
LEFT_NS = 0


class ReplicaSimulator(StoredSimulator):
    """Each node begins with one host. A peer's call reaches any process that takes itself for the holder."""

    def __init__(
        self, plans: Sequence[Plan], tuning: Tuning, delay_ns: tuple[int, int], seed: int | str
    ) -> None:
        self.addresses: dict[str, ReplicaHost] = {}
        self.statements = 0
        """How many check-ins and claims the stores have carried out."""
        self.takeovers: list[tuple[int, str]] = []
        self._rows: defaultdict[str, dict[str, tuple[Replica, int]]] = defaultdict(dict)
        """By node and member: the row, and when it expires."""
        self._holder_addresses: dict[str, str] = {}
        super().__init__(plans, tuning, delay_ns, seed)

    def start(self, node: str, host: Host | None = None, past: Past = Past.NOTHING) -> ReplicaProcess:
        """On a new host, unless one with replicas is given."""
        if not isinstance(host, ReplicaHost):
            host = ReplicaHost(can_bind=True, address=f"host-{len(self.addresses)}")
            self.addresses[host.address] = host
        name = f"{node}-{len(self.processes):04}"
        process = self.processes[name] = ReplicaProcess(self, self.setups[node], host, name, past)
        self.stir(name)
        return process

    def listener(self, node: str) -> Process | None:
        holders = [each for each in self.living(node) if each.holder and self._reach_ns(each) <= self.now_ns]
        return self.random.choice(holders) if holders else None

    def send(self, pipe: Pipe, receiver: Process, frame: bytes | None) -> None:
        """As on TCP, what is sent during a partition arrives after it."""
        if pipe.feeder.host is not pipe.holder.host:
            pipe.arrival_ns = max(pipe.arrival_ns, self._reach_ns(pipe.feeder), self._reach_ns(pipe.holder))
        super().send(pipe, receiver, frame)

    def carry_out(self, process: Process, holder: Holder, effects: HolderEffects) -> None:
        effects = replace(effects, frames=list(addressed(effects.frames, holder.committed_ns)))
        super().carry_out(process, holder, effects)

    def keep_checking_in(self, process: ReplicaProcess, term: int) -> None:
        if process.term == term:
            self.check_in(process)
            self.post(process, self.now_ns + RENEW_NS, partial(self.keep_checking_in, process, term))

    def check_in(self, process: ReplicaProcess) -> None:
        """As `store.replicas.SharedStore.check_in`."""
        node, asked_ns, holder = process.setup.node, self.now_ns, process.holder
        store, rows = self.stores[node], self._rows[node]

        def run() -> Callable[[], object]:
            now_ns, contents = self.now_ns, store.contents
            rows[process.name] = self._replica(process), now_ns + TERM_NS
            for name in process.neighbours:
                rows.pop(name, None)
            if holder and self._fences[holder] != (contents.token, contents.batch):
                return process.step_down
            listing = Listing(
                *(asked_ns, contents.token, contents.holder, self._holder_addresses.get(node)),
                remaining_ns=min(store.expires_ns - now_ns, LEASE_NS),
                live={name: replica for name, (replica, until_ns) in rows.items() if until_ns > now_ns},
                expired=[name for name, (_, until_ns) in rows.items() if LEFT_NS < until_ns <= now_ns],
                left=[name for name, (_, until_ns) in rows.items() if until_ns == LEFT_NS],
            )
            if holder:
                store.expires_ns = now_ns + LEASE_NS
                for name in (*listing.expired, *listing.left):
                    del rows[name]
            return partial(process.listed, listing)

        self._call_store(process, run)

    def sign_off(self, process: ReplicaProcess) -> None:
        if self._can_use_store(process):
            self._rows[process.setup.node][process.name] = self._replica(process), LEFT_NS

    def claim(self, process: ReplicaProcess) -> None:
        node, vacant_ns, process.is_claiming = process.setup.node, self.now_ns, True
        store = self.stores[node]

        def give_up() -> None:
            process.is_claiming = False
            self.check_in(process)

        def run() -> Callable[[], object]:
            if (checkpoint := store.claim(process.name, process.neighbours, self.now_ns)) is None:
                return give_up
            store.expires_ns, self._holder_addresses[node] = self.now_ns + LEASE_NS, process.host.address
            claim = Claim(checkpoint, vacant_ns, 0, (), self.new_incarnation())
            return partial(self._install, process, claim, store.contents.batch)

        self._call_store(process, run, give_up)

    def _install(self, process: ReplicaProcess, claim: Claim, batch: int) -> None:
        assert process.standby and process.listing
        setup, host, deaths = process.setup, process.host, process.standby.gateway.deaths
        first_ns = min(each.feeder.joined_ns for each in host.files.values() if each.life is not Life.GONE)
        others = [*(name for name in host.files if name != process.name), *(each.member for each in deaths)]
        claim = claim._replace(first_joined_ns=first_ns, local_members=others)
        start = (
            resume(setup, claim) if claim.checkpoint.state else begin(setup, claim.new_incarnation, first_ns)
        )
        process.let_go()
        host.lock = process
        process.holder = ReplicaHolder(
            setup, start, process.feeder, self.now_ns, claim, process.listing, deaths
        )
        self._fences[process.holder] = claim.checkpoint.token, batch
        self.takeovers.append((self.now_ns, process.name))
        self.keep_checking_in(process, process.term)

    def _call_store(
        self,
        process: ReplicaProcess,
        run: Callable[[], Callable[[], object]],
        failed: Callable[[], object] = lambda: None,
    ) -> None:
        """`run` happens at the store, and returns what the process does on hearing of it."""
        term = process.term

        def arrive() -> None:
            if process.term == term:
                then = run() if (is_able := self._can_use_store(process)) else failed
                self.statements += is_able
                back_ns = self.now_ns + self._latency_ns(process)
                self.post(process, back_ns, lambda: process.term == term and then())

        self.at(self.now_ns + self._latency_ns(process), arrive)

    def _request(self, process: Process, holder: StoredHolder, request: Request) -> None:
        assert isinstance(process, ReplicaProcess)
        if process.holder is holder and self.now_ns < process.host.no_store_until_ns:
            self.post(process, self.now_ns + RETRY_NS, partial(self._request, process, holder, request))
        elif process.holder is holder:
            super()._request(process, holder, request)

    def _step_down(self, process: Process, holder: StoredHolder) -> None:
        if process.holder is holder:
            super()._step_down(process, holder)

    def _can_use_store(self, process: ReplicaProcess) -> bool:
        store = self.stores[process.setup.node]
        return self.now_ns >= process.host.no_store_until_ns and store.is_able(self.now_ns, writes=True)

    @staticmethod
    def _replica(process: ReplicaProcess) -> Replica:
        return Replica(process.host.address, process.setup.names, process.host.is_preferred)

    @staticmethod
    def _reach_ns(process: Process) -> int:
        return process.host.no_network_until_ns if isinstance(process.host, ReplicaHost) else 0
