"""Checks of one seed each. `python -m tests.protocol.chaos FIRST COUNT [CHECK...]` runs many, or replays one."""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from random import Random

from ltlguard.logic.compiler import compile
from ltlguard.offline.simulation.faults import Faults, FaultySimulator, Outage, Trouble
from ltlguard.offline.simulation.simulator import Simulator, relay_nodes
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.rule import Rule
from tests.protocol.checkpoint import outages as store_outages
from tests.protocol.scenarios import MS, SECOND, afresh, judged, outcomes, scenario
from tests.protocol.workers import churn, hosts

START_NS = SECOND
"""By then the nodes have met: what a node knew before it met any other is older than the monitoring."""
SETTLE_NS = 60 * SECOND


def tuning(random):
    return Tuning(pace_ns=random.choice([0, 0, 20 * MS, 200 * MS]), skew_ns=random.choice([0, 0, 7 * MS]))


def without_faults(seed):
    """Each verdict of the sequential evaluator is reported exactly once, and then the network falls silent."""
    case, random = scenario(seed), Random(seed)
    plans = case.plans
    delay_ns = (0, random.choice([0, MS, 50 * MS, 500 * MS]))
    simulator = Simulator(plans, relay_nodes(plans, tuning(random)), delay_ns, seed)
    result = simulator.run(case.changes, case.end_ns + 2 * SETTLE_NS)
    assert outcomes(result.reports) == case.expected()
    sent = result.packets_total
    assert simulator.run([], case.end_ns + 3 * SETTLE_NS).packets_total == sent


def run_with(case, random, seed, troubles, settings):
    """Returns the reports, having checked that all is judged in the end."""
    plans = case.plans
    nodes = list(dict.fromkeys(node for plan in plans for node in plan.rule.nodes))
    outages, time_ns = [], START_NS
    for _ in range(random.randint(1, 3)):
        start_ns = time_ns + random.randrange(case.end_ns - START_NS + MS) // 2 + 5
        time_ns = start_ns + random.choice([3, 25, 300]) * MS
        outages.append(Outage(trouble := random.choice(troubles), random.choice(nodes), start_ns, time_ns))
        # A restart is known only to peers that met the earlier incarnation, so let them meet the new one.
        time_ns += 10 * SECOND if trouble in (Trouble.CRASH, Trouble.LEAVE) and random.random() < 0.3 else 0
        if trouble in (Trouble.CRASH, Trouble.LEAVE) and time_ns == outages[-1].end_ns:
            troubles = [Trouble.PARTITION, Trouble.PAUSE, Trouble.TAKEOVER]
    heal_ns = max(time_ns, case.end_ns)
    rates = {name: random.choice([0, 0.1, 0.3]) for name in ("loss", "duplication", "lateness")}
    faults = Faults(outages=outages)
    simulator = FaultySimulator(plans, replace(settings, ping_ns=2 * SECOND), faults, (0, 10 * MS), seed)
    simulator.run([], START_NS - 1)
    simulator.faults = replace(faults, heal_ns=heal_ns, **rates)
    reports = simulator.run(case.changes, heal_ns + SETTLE_NS // 2).reports
    for name, relay in simulator.relays.items():
        relay.advance(heal_ns + SETTLE_NS // 2)
        relay.unjudged_ns(name, forgiving=False)
        assert relay.unjudged_ns(name, forgiving=False) > heal_ns, f"{name} is stuck"
        assert all(watch.is_open for watch in relay.watches.values())
    return list({report.id: report for report in reports}.values()), outages


def with_memory(seed):
    """Faults that cost no node its memory cost no verdict."""
    case, random = scenario(seed, start_ns=START_NS), Random(seed)
    troubles = [Trouble.PARTITION, Trouble.PAUSE, Trouble.TAKEOVER]
    reports, _ = run_with(case, random, seed, troubles, tuning(random))
    assert outcomes(reports) == case.expected()


def with_losses(seed):
    """After crashes, evictions and overflow no wrong verdict is certain, and none is missed in silence."""
    case, random = scenario(seed, start_ns=START_NS, properties=1), Random(seed)
    if len(case.rules[0].nodes) == 1:
        return  # A node alone has nobody to tell it that it restarted: its monitoring begins anew.
    rule = case.rules[0] = replace(case.rules[0], max_keys=random.choice([1, 2, 100, 100]))
    settings = replace(tuning(random), history_limit=random.choice([1, 1000]))
    reports, outages = run_with(case, random, seed, list(Trouble), settings)
    expected, found = case.expected(), outcomes(reports)
    amnesias = [outage for outage in outages if outage.trouble in (Trouble.CRASH, Trouble.LEAVE)]
    gave_up = {key for _, key, _, verdict in found if verdict == "inconclusive"}
    for outcome in outcomes(report for report in reports if report.certain):
        if rule.per_key and amnesias:  # A forgotten write may have given the same verdict earlier.
            right = expected + (without_early_writes(case, outcome[1], amnesias) if rule.starts else [])
            assert any((key, verdict) == (outcome[1], outcome[3]) for _, key, _, verdict in right), outcome
        elif outcome not in expected:
            assert gave_up and rule.repeats and not rule.per_key, outcome
            assert outcome in afresh(case, [outage.end_ns for outage in amnesias]), outcome
    for outcome in expected:
        began_ns = min(change[0] for change in case.changes if (change[3] or "") == outcome[1])
        is_forgotten = rule.per_key and "" in gave_up and any(began_ns <= o.end_ns for o in amnesias)
        unbegun = not rule.per_key and any(o.start_ns <= case.changes[3][0] for o in amnesias)
        assert outcome in found or outcome[1] in gave_up or is_forgotten or unbegun, outcome


def without_early_writes(case, key, restarts):
    """The key's verdicts without what was forgotten before its start. `starts` promises that there was nothing."""
    gate = Rule("gate", compile("false"), per_key=True, starts=case.rules[0].starts)
    changes = [change for change in case.changes if change[3] == key]
    start_ns = min((each.time_ns for each in judged(gate, changes, case.end_ns)), default=0)
    forgotten_ns = {each.node: each.end_ns for each in restarts if each.end_ns <= start_ns}
    return case.expected([change for change in changes if change[0] >= forgotten_ns.get(change[1][:2], 0)])


def with_wrong_clocks(seed):
    """Verdicts follow the stamps; those that are certain also hold of the true order."""
    case, random = scenario(seed, start_ns=START_NS, properties=1, jitter=True), Random(seed)
    (rule,), skew_ns = case.rules, random.choice([5, 15, 40]) * MS
    offsets_ns = {node: random.choice([0, skew_ns, random.randrange(skew_ns)]) for node in rule.nodes}
    settings = Tuning(pace_ns=random.choice([0, 20 * MS]), skew_ns=skew_ns)
    simulator = FaultySimulator(case.plans, settings, Faults(offsets_ns=offsets_ns), (0, 10 * MS), seed)
    reports = simulator.run(case.changes, case.end_ns + SETTLE_NS).reports
    stamped = [(change[0] + offsets_ns.get(change[1][:2], 0), *change[1:]) for change in case.changes]
    assert outcomes(reports) == case.expected(sorted(stamped, key=lambda change: change[0]))
    truth = case.expected()
    for _, key, time_ns, verdict in outcomes(report for report in reports if report.certain):
        assert any((k, v) == (key, verdict) and t <= time_ns + skew_ns for _, k, t, v in truth), (
            key,
            time_ns,
        )


CHECKS = (without_faults, with_memory, with_losses, with_wrong_clocks)
ALL_CHECKS = (*CHECKS, *churn.CHECKS, *store_outages.CHECKS, *hosts.CHECKS)


def failures(seed, checks=ALL_CHECKS):
    found = []
    for check in checks:
        try:
            check(seed)
        except Exception as error:
            found.append(f"{check.__name__}({seed}): {error!r}")
    return found


if __name__ == "__main__":
    first, count, names = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3:]
    chosen = [{check.__name__: check for check in ALL_CHECKS}[name] for name in names] or ALL_CHECKS
    failed = 0
    with ProcessPoolExecutor() as pool:
        for lines in pool.map(partial(failures, checks=chosen), range(first, first + count), chunksize=50):
            for line in lines:
                print(line, flush=True)
                failed += 1
    print(f"{count} seeds of {len(chosen)} checks each, {failed} failed")
    sys.exit(bool(failed))
