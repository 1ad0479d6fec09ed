"""Checks of one seed each, with replicas on several hosts. `tests.protocol.chaos` runs them with its own."""

from functools import partial
from random import Random

from ltlguard.changes import LOST
from ltlguard.offline.simulation.process import Life
from ltlguard.offline.simulation.replicas import ReplicaSimulator
from tests.protocol.checkpoint.outages import as_written
from tests.protocol.scenarios import MS, SECOND, outcomes, scenario
from tests.protocol.workers.churn import check_honesty, tuning

START_NS = 14 * SECOND
SETTLE_NS = 30 * SECOND


class Stage:
    """Two to four hosts for each node, some with a second worker."""

    def __init__(self, seed, **options):
        self.random = random = Random(seed)
        self.case = scenario(seed, start_ns=START_NS, properties=1, **options)
        self.world = world = ReplicaSimulator(self.case.plans, tuning(random), (0, 10 * MS), seed)
        for node in world.setups:
            for event in [self.new_host] * random.randint(1, 3) + [self.new_worker] * random.randint(0, 2):
                world.at(random.randrange(1, 2 * SECOND), partial(event, node))

    def some_time(self):
        """Just after a change, or up to 9 s before it, so that what follows from an event meets the changes."""
        random = self.random
        before_ns = random.choice([0, 0, 50, random.randrange(9000)]) * MS
        return random.choice(self.case.changes)[0] - before_ns + 400 + random.randrange(500)

    def schedule(self, events, count):
        for event in self.random.choices(events, k=count):
            self.world.at(self.some_time(), partial(event, self.random.choice(list(self.world.setups))))

    def pick(self, node):
        """A process that writes, and often the holder."""
        writers = self.world.writers(node)
        return self.random.choice(
            self.random.choice([writers, [each for each in writers if each.holder] or writers])
        )

    def end(self, node, processes, cleanly):
        """Skipped where no process would be left to write."""
        others = [each for each in self.world.writers(node) if each not in processes]
        for process in processes if others else ():
            if process.life is Life.RUNNING:
                self.world.pass_values(process, others[:1])
                for name in [name for name, value in process.values.items() if cleanly and value is True]:
                    process.write((self.world.now_ns, name, False, None, None))
                process.leave() if cleanly else process.die()

    def spell_ns(self):
        return self.world.now_ns + self.random.choice([100, 1500, 3000, 5000, 9000]) * MS

    # Events that must lose nothing.

    def new_host(self, node):
        self.world.start(node)

    def new_preferred_host(self, node):
        self.world.start(node).host.is_preferred = True

    def new_worker(self, node):
        self.world.start(node, self.random.choice(self.world.living(node)).host)

    def exit(self, node):
        self.end(node, [self.pick(node)], cleanly=True)

    def host_exit(self, node):
        self.end(node, list(self.pick(node).host.files.values()), cleanly=True)

    def cut_from_store(self, node):
        self.pick(node).host.no_store_until_ns = self.spell_ns()

    def cut_from_hosts(self, node):
        self.pick(node).host.no_network_until_ns = self.spell_ns()

    def store_down(self, node):
        self.world.stores[node].down_until_ns = self.spell_ns()

    # Events that may. A host that the node gives up writes nothing meanwhile.

    def kill(self, node):
        self.end(node, [self.pick(node)], cleanly=False)

    def host_death(self, node):
        host = self.pick(node).host
        if self.idle(node, host, self.world.now_ns + SETTLE_NS):
            host.no_network_until_ns = host.idle_until_ns  # Nobody hears its streams end.
            self.end(node, list(host.files.values()), cleanly=False)

    def pause(self, node):
        if self.idle(node, host := self.pick(node).host, until_ns := self.spell_ns()):
            for process in host.files.values():
                process.paused_until_ns = until_ns

    def cut_from_all(self, node):
        if self.idle(node, host := self.pick(node).host, until_ns := self.spell_ns()):
            host.no_store_until_ns = host.no_network_until_ns = until_ns

    def idle(self, node, host, until_ns):
        if has_others := any(each.host is not host for each in self.world.writers(node)):
            host.idle_until_ns = until_ns + 5 * SECOND
        return has_others

    def play(self):
        world, end_ns = self.world, self.case.end_ns + SETTLE_NS

        def flush(node):
            (holder,) = (each for each in world.living(node) if each.holder)
            holder.holder.want(end_ns, end_ns)
            world.stir(holder.name)

        for node in world.setups:
            world.at(end_ns, partial(flush, node))
        reports = world.run(self.case.changes, end_ns + SECOND).reports
        for node in world.setups:
            assert world.listener(node).holder.committed_ns > end_ns, f"{node} is stuck"
        return list({report.id: report for report in reports}.values())

    def check_exactly(self):
        assert outcomes(self.play()) == as_written(self.case, self.world).expected()
        assert all(change[1] != LOST for change in self.world.applied)


def with_deploys(seed):
    """Hosts and workers that come and go, and a preferred host that takes over, cost no verdict."""
    stage = Stage(seed)
    events = [stage.new_host, stage.new_preferred_host, stage.new_worker, stage.exit, stage.host_exit]
    stage.schedule(events, stage.random.randint(1, 8))
    stage.check_exactly()


def with_one_cut(seed):
    """Nor does a host that loses the store or the other hosts but not both, or a store that is down."""
    stage = Stage(seed)
    stage.schedule([stage.cut_from_store, stage.cut_from_hosts, stage.store_down], 1)
    stage.check_exactly()


def with_partitions(seed):
    """Whatever dies, pauses or is cut off, no wrong verdict is certain, and none is missed in silence."""
    stage = Stage(seed, per_key=True)
    harsh = [stage.kill, stage.host_death, stage.pause, stage.cut_from_all]
    stage.schedule(
        [*harsh, stage.new_host, stage.exit, stage.host_exit, stage.store_down], stage.random.randint(1, 5)
    )
    stage.schedule(harsh, 1)
    reports = stage.play()
    check_honesty(as_written(stage.case, stage.world), reports, stage.world.applied)


def with_a_serving_outcast(seed):
    """A host goes on writing while it is cut off from everything. Once it is back, no wrong verdict stands."""

    def cut_off(node):
        host = stage.pick(node).host
        host.no_store_until_ns = host.no_network_until_ns = stage.world.now_ns + 15 * SECOND

    stage = Stage(seed, per_key=True)
    stage.schedule([cut_off], 1)
    reports = stage.play()
    taken_back = {report.key for report in reports if "cut off" in (report.reason or "")}
    standing = [report for report in reports if not (report.certain and report.key in taken_back)]
    check_honesty(as_written(stage.case, stage.world), standing, stage.world.applied)


CHECKS = (with_deploys, with_one_cut, with_partitions, with_a_serving_outcast)
