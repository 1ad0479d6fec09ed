"""One node with a store, in virtual time: what is in memory, and what is in the store."""

from dataclasses import replace

from ltlguard.logic.compiler import compile
from ltlguard.offline.simulation.stored import StoredSimulator
from ltlguard.protocol.checkpoint import pager, summaries
from ltlguard.protocol.checkpoint.reports import decode_reports, encode_reports
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.plan import Plan
from tests.protocol.scenarios import MS, SECOND

IN_TIME = Rule("in_time", compile("G(n.paid -> F[<=10s] n.shipped)"), per_key=True, max_keys=100)
PAID_FIRST = Rule("paid_first", compile("G(n.shipped -> n.paid)"), per_key=True, key_expiry_ns=10 * SECOND)


def node(*rules):
    return StoredSimulator([Plan(rule) for rule in rules], Tuning(), (0, MS), 1)


def write(simulator, start_s, name, keys, origin=None):
    changes = [
        (int(start_s * SECOND) + i * 5 * MS, f"n.{name}", True, str(key), origin)
        for i, key in enumerate(keys)
    ]
    simulator.run(changes, changes[-1][0] + SECOND // 2)


def redeploy(simulator, time_s, *rules, down_s=1):
    simulator.at(time_s * SECOND, lambda: simulator.stop("n", cleanly=True))
    plans = [Plan(rule) for rule in rules]
    simulator.at((time_s + down_s) * SECOND, lambda: simulator.restart("n", on_new_host=True, plans=plans))
    simulator.run([], (time_s + down_s + 1) * SECOND)


def verdicts(simulator):
    return [(report.key, report.verdict.value, report.certain) for report in simulator.result.reports]


def test_idle_keys_leave_memory_and_come_back_for_their_deadlines(monkeypatch):
    monkeypatch.setattr(pager, "PAGE_KEYS", 7)
    simulator = node(IN_TIME)
    write(simulator, 1, "paid", range(300))
    write(simulator, 4, "shipped", range(0, 300, 2))
    holder = simulator.listener("n").holder
    assert [len(watch.keys.live) for watch in holder.relay.watches.values()] == [0]
    assert [each.live for each in holder.stored.pagers.values()] == [300]
    redeploy(simulator, 6, IN_TIME, down_s=20)
    assert verdicts(simulator) == [(str(key), "violated", True) for key in range(1, 300, 2)]
    assert simulator.result.reports[0].time_ns == 11 * SECOND + 5 * MS


def test_the_store_stops_growing_and_still_knows_its_expired_keys(monkeypatch):
    monkeypatch.setattr(summaries, "MIN_LOGGED_KEYS", 100)
    simulator, sizes = node(PAID_FIRST), []
    for turn in range(12):
        write(simulator, 1 + 5 * turn, "paid", range(40 * turn, 40 * turn + 40))
        contents = simulator.stores["n"].contents
        sizes.append(len(contents.rows))
    assert max(sizes[3:]) <= 120
    assert len(contents.summaries) <= 5
    redeploy(simulator, 60, PAID_FIRST)
    write(simulator, 63, "shipped", [0, 359, 479, "new"])
    assert verdicts(simulator) == [
        ("0", "inconclusive", False),
        ("359", "inconclusive", False),
        ("new", "violated", True),
    ]


def test_a_rule_that_is_no_longer_run_keeps_its_keys_until_they_expire():
    simulator = node(IN_TIME, PAID_FIRST)
    write(simulator, 1, "paid", [1])
    rows, fingerprint = simulator.stores["n"].contents.rows, Plan(PAID_FIRST).fingerprint
    redeploy(simulator, 2, IN_TIME)
    redeploy(simulator, 5, IN_TIME, PAID_FIRST)
    assert (fingerprint, "1") in rows
    assert verdicts(simulator) == [(None, "inconclusive", False)]
    redeploy(simulator, 8, IN_TIME)
    simulator.run([], 19 * SECOND)
    assert (fingerprint, "1") not in rows
    assert verdicts(simulator)[1:] == [("1", "violated", True)]


def test_a_report_comes_out_of_the_store_as_it_went_in():
    simulator = node(replace(IN_TIME, description="é\n"))
    write(simulator, 1, "paid", [1], origin=(bytes(range(25)), ("shop.py", 3, "pay"), 0))
    (report,) = simulator.run([], 20 * SECOND).reports
    assert report.witness and report.causes and report.sources and report.values
    assert decode_reports(encode_reports([report])) == [report]


def test_a_stored_key_learns_of_a_loss_when_it_is_loaded():
    simulator = node(Rule("once", compile("G(n.shipped -> n.paid | !n.created)"), per_key=True))
    write(simulator, 1, "created", [1])
    simulator.at(2 * SECOND, lambda: simulator.stop("n", cleanly=False))
    simulator.at(3 * SECOND, lambda: simulator.restart("n", on_new_host=False))
    write(simulator, 5, "shipped", [1])
    assert verdicts(simulator) == [(None, "inconclusive", False), ("1", "violated", False)]


def test_nothing_counts_as_judged_before_the_relay_has_seen_it():
    simulator = node(Rule("both", compile("G(n.shipped -> m.paid)"), per_key=True))
    simulator.run([(MS, "n.shipped", True, "1", None)], 100 * MS)  # It still waits for replicas.
    assert simulator.listener("n").holder.unjudged_ns("n", forgiving=False) <= MS


def test_a_peer_reveals_a_backup_of_a_clean_stop():
    rule = Rule("both", compile("G(m.shipped -> n.paid)"), per_key=True)
    simulator = node(rule)
    store = simulator.stores["n"]
    write(simulator, 1, "paid", [0])
    backups = []
    simulator.at(5 * SECOND // 2, lambda: backups.append(store.contents.copy()))
    redeploy(simulator, 2, rule)
    write(simulator, 5, "paid", [1])
    simulator.at(13 * SECOND // 2, lambda: setattr(store, "contents", backups[0]))
    redeploy(simulator, 6, rule)
    simulator.run([(9 * SECOND, "m.shipped", True, "1", None)], 10 * SECOND)
    assert verdicts(simulator) == [(None, "inconclusive", False), ("1", "inconclusive", False)]
