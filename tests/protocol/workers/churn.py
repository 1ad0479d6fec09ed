"""Checks of one seed each, with several processes a node. `tests.protocol.chaos` runs them with its own."""

from functools import partial
from itertools import product
from random import Random

from ltlguard.changes import LOST
from ltlguard.logic.compiler import compile
from ltlguard.offline.simulation.processes import Event, ProcessSimulator
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.rule import Rule
from tests.protocol.scenarios import MS, SECOND, afresh, judged, outcomes, scenario

START_NS = 2 * SECOND
SETTLE_NS = 6 * SECOND
CLEAN = [event for event in Event if event not in (Event.KILL, Event.HOLDER_KILL, Event.PAUSED_KILL)]


def tuning(random):
    return Tuning(random.choice([0, 0, 20 * MS]), random.choice([0, 0, 7 * MS]), ping_ns=4 * SECOND)


def play(case, random, simulator, events, settle_ns=SETTLE_NS):
    """Returns each report once, having checked that all is judged in the end."""
    for node in simulator.setups:
        for event in random.choices(
            [Event.JOIN, Event.JOIN, *({Event.REPLICA} & {*events})], k=random.randint(1, 3)
        ):
            simulator.at(random.randrange(1, SECOND), partial(simulator.happen, event, node))
    for event in random.choices(events, k=random.randint(1, 8)):
        # Just after a change, so that it is still on its way; never at its instant.
        time_ns = (
            random.choice(case.changes)[0]
            + random.choice([5, 5, MS + 5, 5 * MS + 5])
            + 3 * random.randrange(99)
        )
        simulator.at(time_ns, partial(simulator.happen, event, random.choice(list(simulator.setups))))
    simulator.run([], START_NS - 1)
    simulator.beat_ns = 25 * MS * (len(case.changes) % 3 == 0)
    simulator.loss = random.choice([0, 0, 0.2])
    simulator.run(case.changes, case.end_ns + SECOND)
    simulator.loss = 0
    end_ns = case.end_ns + settle_ns

    def flush(node):
        simulator.listener(node).holder.want(end_ns, end_ns)
        simulator.stir(simulator.listener(node).name)

    for node in simulator.setups:
        simulator.at(end_ns, partial(flush, node))
    reports = simulator.run([], end_ns + SECOND).reports
    for node in simulator.setups:
        assert simulator.listener(node).holder.committed_ns > end_ns, f"{node} is stuck"
    return list({report.id: report for report in reports}.values())


def with_clean_churn(seed):
    """Processes that join, fork, pause and exit cost no verdict, and leave no doubt."""
    case, random = scenario(seed, start_ns=START_NS), Random(seed)
    simulator = ProcessSimulator(case.plans, tuning(random), (0, 10 * MS), seed)
    reports = play(case, random, simulator, CLEAN)
    assert outcomes(reports) == case.expected()
    assert all(change[1] != LOST for change in simulator.applied)


def with_kills(seed):
    """After the death of workers and holders no wrong verdict is certain, and none is missed in silence."""
    case, random = scenario(seed, start_ns=START_NS, properties=1), Random(seed)
    simulator = ProcessSimulator(case.plans, tuning(random), (0, 10 * MS), seed)
    reports = play(case, random, simulator, [*Event, Event.PAUSED_KILL, Event.HOLDER_KILL])
    check_honesty(case, reports, simulator.applied)


def as_promised(case, key, applied):
    """The key's verdicts without the true writes that were lost before the start that its nodes know of.

    `starts`, or the `a` of `a -> ...`, promises that there are none. Nothing tells a key whose early write is lost
    from one that had none.
    """
    (rule,), seen = case.rules, {(change[0], change[3]) for change in applied if change[2]}
    anchor = rule.starts or rule.automaton.propositions[0]
    gate = Rule("gate", compile("false"), per_key=True, starts=anchor)
    changes, verdicts = [change for change in case.changes if change[3] == key], []
    # A holder without a store takes with it also the writes that it had applied.
    for forgotten_ns in {0, *(change[0] for change in applied if change[1] == LOST and not change[2])}:
        known = [c for c in changes if c[0] >= forgotten_ns and (not c[2] or (c[0], key) in seen)]
        for view in changes, known:
            start_ns = min((each.time_ns for each in judged(gate, view, case.end_ns)), default=0)
            verdicts += case.expected([c for c in changes if c[0] >= start_ns or c in known])
    return verdicts


def check_honesty(case, reports, applied):
    (rule,), expected, found = case.rules, case.expected(), outcomes(reports)
    if all(change[1] != LOST and change[2] is not None for change in applied):
        assert found == expected
    doubted = {report.key or "" for report in reports if not report.certain}
    for outcome in outcomes(report for report in reports if report.certain):
        if rule.per_key:  # A lost write may have given the same verdict earlier.
            right = expected + (as_promised(case, outcome[1], applied) if case.plans[0].birth else [])
            assert any((key, verdict) == (outcome[1], outcome[3]) for _, key, _, verdict in right), outcome
        elif outcome not in expected:
            # It may have begun again wherever a loss ended, which is up to three bounds before.
            reaches_ns = set(map(sum, product((0, *rule.bounds_ns), repeat=3)))
            starts_ns = [change[0] for change in applied] + [outcome[2] - ns for ns in reaches_ns]
            assert rule.repeats and outcome in afresh(case, starts_ns), outcome
    for outcome in expected:
        assert outcome in found or outcome[1] in doubted or "" in doubted, outcome


CHECKS = (with_clean_churn, with_kills)
