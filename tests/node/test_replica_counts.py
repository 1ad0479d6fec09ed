"""`replicas(name)` among the real processes of one host."""

import json
import subprocess
import sys

import pytest

import ltlguard
from ltlguard import testing
from tests.cluster import Cluster, clean_environment, eventually

ONE_LEADER = "G(replicas(db.leader) <= 1)"


def start(cluster, count):
    """The first holds the node."""
    processes = []
    for _ in range(count):
        processes.append(cluster.start("db"))
        assert processes[-1]("flush(20)")
    return processes


def test_two_leaders_are_caught_and_a_recording_gives_the_same(tmp_path):
    record = tmp_path / "record.jsonl"
    with Cluster(tmp_path, "db", formula=ONE_LEADER, record_file=record, exit_timeout="20s") as cluster:
        a, b, c = start(cluster, 3)
        a("record('leader', True)")
        assert a.finish() == 0  # A process that has ended is no leader.
        b("record('leader', True)")
        b("record('leader', False)")
        c("record('leader', True)")
        assert c("flush(20)") and cluster.verdicts() == []
        b("record('leader', True)")
        assert b("flush(20)")
        (live,) = cluster.verdicts()
    assert (live["verdict"], live["certain"]) == ("violated", True)
    assert live["values"] == {"replicas(db.leader) > 1": True}
    command = [sys.executable, "-m", "ltlguard", "check", "--json", "--formula", ONE_LEADER, record]
    checked = subprocess.run(command, env=clean_environment(), capture_output=True, text=True)
    assert [json.loads(line)["time_ns"] for line in checked.stdout.splitlines()] == [live["time_ns"]]


def test_each_key_has_its_own_count_which_outlives_the_holder(tmp_path):
    with Cluster(tmp_path, "db", formula=ONE_LEADER, per_key=True, exit_timeout="20s") as cluster:
        a, b, c = start(cluster, 3)
        a("record('leader', True, 1)")
        b("record('leader', True, 2)")
        c("record('leader', True, 3)")
        assert c("flush(20)") and a.finish() == 0
        c("record('leader', True, 1); record('leader', True, 2)")
        assert c("flush(20)")
        assert cluster.outcomes() == [("2", "violated")]


def test_a_forked_child_counts_only_once_it_writes_the_value_itself(tmp_path):
    source = """
        import os, sys, ltlguard
        @ltlguard.proposition("leader")
        class Member:
            leader = False
        member = Member()
        member.leader = True
        if not os.fork():
            ltlguard.flush(20)
            print("forked", flush=True)
            input()
            member.leader = True
            ltlguard.flush(20)
            os._exit(0)
        os.wait()
    """
    with Cluster(tmp_path, "db", formula=ONE_LEADER) as cluster:
        parent = cluster.script("db", source)
        assert parent.stdout.readline() == "forked\n"
        eventually(lambda: (cluster.status("db") or {}).get("processes") == 2)
        assert cluster.verdicts() == []
        print(file=parent.stdin, flush=True)
        assert cluster.outcomes(1) == [(None, "violated")]


def test_in_a_test_the_count_is_zero_or_one():
    with testing.monitor("G(served -> replicas(owner) == 1)", per_key=True, expect="violated") as found:
        ltlguard.record("owner", "me", key=1)
        ltlguard.pulse("served", key=1)
        ltlguard.pulse("served", key=2)
    assert [report.key for report in found.verdicts] == ["2"]


@pytest.mark.parametrize("comparison", ["<= 1", "== 0", "!= 2", "< 1", ">= 0", "in (0, 1)", "not in (1, 2)"])
def test_a_key_that_no_process_has_written_has_the_count_zero(comparison):
    with testing.monitor(f"G(served -> replicas(owner) {comparison})", per_key=True):
        ltlguard.record("owner", False, key=1)
        ltlguard.pulse("served", key=2)


@pytest.mark.parametrize(
    ("formula", "problem"),
    [
        ("G replicas(db.leader)", "it must be compared"),
        ("G(replicas(a & b) < 2)", "expected one name to count"),
        ("G(replicas(", "expected one name to count"),
        ("G(replicas(replicas(a)) < 2)", "expected one name to count"),
        ('G(replicas(a) == "one")', "expected a whole number"),
    ],
)
def test_a_mistake_is_explained(formula, problem):
    with pytest.raises(ltlguard.FormulaError, match=problem):
        ltlguard.compile(formula)


def test_the_word_is_still_a_name_elsewhere():
    assert ltlguard.compile("G(replicas -> replicas > 2)").propositions == ("replicas",)
