"""Checks of one seed each, with a store at every node. `tests.protocol.chaos` runs them with its own."""

from collections import Counter
from dataclasses import replace
from functools import partial
from random import Random

from ltlguard.changes import LOST
from ltlguard.offline.simulation.processes import Event
from ltlguard.offline.simulation.stored import Point, StoredSimulator
from ltlguard.protocol.checkpoint.reports import decode_reports
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.v1.checkpoint_pb2 import NodeState
from ltlguard.protocol.v1.relay_pb2 import Packet
from ltlguard.protocol.v1.workers_pb2 import FeedDown
from tests.protocol.scenarios import MS, SECOND, outcomes, scenario
from tests.protocol.workers.churn import START_NS, check_honesty, play, tuning

SETTLE_NS = 15 * SECOND
CLEAN = [Event.JOIN, Event.FORK, Event.PAUSE, Event.EXIT, Event.HOLDER_EXIT]


class AuditedSimulator(StoredSimulator):
    """Checks the commit rule itself: all that a holder says is in its store by then."""

    def carry_out(self, process, holder, effects):
        if effects.reports or effects.packets or effects.frames:
            saved = NodeState.FromString(self.stores[process.setup.node].contents.state)
            assert not effects.reports or effects.reports == decode_reports(saved.reports)
            pending = {(link.peer, link.sent) for link in saved.relay.links if link.packet}
            assert {(each.peer, Packet.FromString(each.data).sequence) for each in effects.packets} <= pending
            for pipe, frame in effects.frames:
                applied_ns = FeedDown.FromString(frame).applied_ns
                # A write without a key may leave the node's value as it is, and then needs no commit.
                kept, names = pipe.feeder.feeder.kept, process.setup.names
                keyed_ns = [change[0] for change in kept if change[3] is not None and change[1] in names]
                is_early = any(saved.relay.vouched_ns < time_ns <= applied_ns for time_ns in keyed_ns)
                assert applied_ns == NEVER or not is_early
        super().carry_out(process, holder, effects)


def stage(seed, properties, kind=AuditedSimulator):
    """Two cases in three have keys. Some have room for few of them in memory."""
    random = Random(seed)
    per_key = random.random() < 0.67
    case = scenario(seed, start_ns=START_NS, properties=properties, per_key=per_key)
    case.rules = [replace(rule, max_keys=random.choice([4, 100])) for rule in case.rules]
    simulator = kind(case.plans, tuning(random), (0, 10 * MS), seed)
    for _ in range(random.randint(0, 2)):
        store, start_ns = random.choice(list(simulator.stores.values())), some_time(case, random)
        trouble = random.choice(["down_until_ns", "full_until_ns", "slow_until_ns"])
        simulator.at(start_ns, partial(setattr, store, trouble, start_ns + random.choice([20, 300]) * MS))
    return case, random, simulator


def some_time(case, random):
    """Never the instant of a change."""
    return random.choice(case.changes)[0] + random.choice([0, 0, 1, 5, 20]) * MS + 400 + random.randrange(500)


def come_back(simulator, random, node, **options):
    back_ns = simulator.now_ns + random.choice([3, 50, 300]) * MS
    simulator.at(back_ns, partial(simulator.restart, node, on_new_host=random.random() < 0.5, **options))


def stop(simulator, random, node, cleanly, **options):
    if cleanly and simulator.writers(node) and len(simulator.writers(node)) < len(simulator.living(node)):
        # One that is already leaving takes over no values, so they would end before the node does.
        simulator.at(simulator.now_ns + 10 * MS, partial(stop, simulator, random, node, cleanly, **options))
        return
    simulator.stop(node, cleanly=cleanly)
    come_back(simulator, random, node, **options)


def as_written(case, simulator):
    changes = [(change[0], f"{node}.{change[1]}", *change[2:]) for node, change in simulator.written]
    return replace(case, changes=changes)


def with_clean_stops(seed):
    """Clean stops, a deploy without the second rule, and a store that is slow, full or down cost no verdict."""
    case, random, simulator = stage(seed, properties=2)
    nodes, compared = list(simulator.setups), case.rules
    for _ in range(random.randint(1, 3) if case.rules[0].per_key else 0):
        time_ns = some_time(case, random)
        for node in random.choice([nodes, [random.choice(nodes)]]):
            plans = None
            if random.random() < 0.2:
                plans, compared = case.plans[:1], case.rules[:1]
            simulator.at(time_ns, partial(stop, simulator, random, node, True, plans=plans))
    reports = play(case, random, simulator, CLEAN, SETTLE_NS)
    names, truth = [rule.name for rule in compared], replace(as_written(case, simulator), rules=compared)
    assert outcomes(report for report in reports if report.property in names) == truth.expected()
    assert all(change[1] != LOST for change in simulator.applied)
    if len(compared) == len(case.rules):
        assert len(simulator.result.reports) == len(reports), "a report was repeated"
        for node, store in simulator.stores.items():
            assert all(due_ns > 0 for due_ns, _ in store.contents.rows.values()), f"{node} keeps an idle key"


def with_crashes(seed):
    """After a crash at any point of a batch no wrong verdict is certain, and none is missed in silence."""
    case, random, simulator = stage(seed, properties=1)
    for _ in range(random.randint(1, 3)):
        node = random.choice(list(simulator.setups))
        then = partial(stop, simulator, random, node, False)
        if random.random() < 0.4:  # The other processes live on, if there are any.
            then = partial(come_back, simulator, random, node)
        crash = partial(simulator.plan_crash, node, random.choice(list(Point)), then)
        clean_stop = partial(stop, simulator, random, node, True)
        simulator.at(some_time(case, random), random.choice([crash, crash, crash, clean_stop]))
    check_crashes(case, random, simulator)


def with_crash_loops(seed):
    """The same where each holder dies in one of its first batches, while processes join and the store is away."""
    case, random, simulator = stage(seed, properties=1)
    node = random.choice(list(simulator.setups))

    def turn(left):
        now_ns = simulator.now_ns
        if not left or now_ns > case.end_ns + 2 * SECOND:
            return
        simulator.stores[node].down_until_ns = now_ns + random.choice([0, 30, 150]) * MS
        for event in random.choices([Event.JOIN, Event.JOIN, *CLEAN], k=random.randint(1, 2)):
            simulator.at(now_ns + random.randrange(60) * MS + 7, partial(simulator.happen, event, node))
        simulator.plan_crash(node, random.choice(list(Point)), partial(after_crash, left - 1))

    def after_crash(left):
        # One that is already leaving takes over no values, so they would end before the node does.
        if random.random() < 0.2 or not simulator.writers(node):
            simulator.stop(node, cleanly=False)
        come_back(simulator, random, node)
        simulator.at(simulator.now_ns + random.choice([0, 0, 5, 20]) * MS + 3, partial(turn, left))

    simulator.at(some_time(case, random), partial(turn, random.randint(1, 4)))
    check_crashes(case, random, simulator)


def check_crashes(case, random, simulator):
    simulator.at(case.end_ns + 3 * SECOND, simulator.cancel_crashes)
    reports = play(case, random, simulator, [*CLEAN, Event.KILL, Event.HOLDER_KILL], SETTLE_NS)
    truth = as_written(case, simulator)
    check_honesty(truth, reports, simulator.applied)
    if case.rules[0].per_key:
        check_nothing_else_is_lost(truth, reports, simulator)


def check_nothing_else_is_lost(case, reports, simulator):
    """A key whose changes all reached the monitors, once, gets exactly its verdicts."""
    if "previous" in case.rules[0].automaton.formula:  # Nobody knows that no earlier value was lost.
        return
    for key in {change[3] for _, change in simulator.written}:
        written = Counter(change[:3] for _, change in simulator.written if change[3] == key)
        if written == Counter(change[:3] for change in simulator.applied if change[3] == key):
            found = outcomes(report for report in reports if report.key == key)
            assert found == [outcome for outcome in case.expected() if outcome[1] == key], key


def with_rollbacks(seed):
    """A store that goes back in time, under its holder or between two runs, counts as a loss."""
    case, random, simulator = stage(seed, properties=1, kind=StoredSimulator)
    node = random.choice(list(simulator.setups))
    store, backups = simulator.stores[node], []
    first_ns, second_ns = sorted(some_time(case, random) for _ in range(2))

    def back_up():
        backups.append(store.contents.copy())

    def set_back():
        if backups[0].batch < store.contents.batch:
            store.contents, store.expires_ns = backups[0], 0

    def between_runs(action):
        simulator.stop(node, cleanly=True)
        if simulator.living(node):
            simulator.at(simulator.now_ns + 10 * MS, partial(between_runs, action))
        else:
            action()
            simulator.restart(node, on_new_host=True)

    def later():
        """Only a peer that the node has spoken to since can tell that a backup of a clean stop is old."""
        holder = simulator.listener(node)
        if backups and holder and simulator.now_ns > holder.feeder.joined_ns + SECOND:
            between_runs(set_back)
        else:
            simulator.at(simulator.now_ns + 100 * MS, later)

    if len(simulator.setups) > 1 and random.random() < 0.5:
        simulator.at(first_ns, partial(between_runs, back_up))
        simulator.at(second_ns, later)
    else:
        simulator.at(first_ns, back_up)
        simulator.at(second_ns + 1, random.choice([set_back, partial(between_runs, set_back)]))
    reports = play(case, random, simulator, [Event.PAUSE], SETTLE_NS)
    marks_ns = [change[0] for change in simulator.applied if change[1] == LOST] or [0]
    kept = [c for c in simulator.applied if c[3] is None or not min(marks_ns) <= c[0] <= max(marks_ns)]
    check_honesty(as_written(case, simulator), reports, kept)


CHECKS = (with_clean_stops, with_crashes, with_crash_loops, with_rollbacks)
