"""Forks that run none of Python's hooks, that write nothing, or that come before the import."""

import os
import sys

import pytest

from ltlguard.runtime import forks
from tests.cluster import NO_THREADS, Cluster

ORDERS = {"formula": "!shipped W paid", "per_key": True, "exit_timeout": "20s"}


@pytest.mark.parametrize("platform", ["linux", "darwin"])
def test_the_flag_is_down_only_in_the_child(monkeypatch, platform):
    with monkeypatch.context() as patch:
        patch.setattr(forks.sys, "platform", platform)
        flag = forks.fork_flag()
    if not (pid := os.fork()):
        os._exit(7 + flag[0])
    assert (os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), bool(flag[0])) == (7, True)


@pytest.mark.skipif(sys.version_info < (3, 12), reason="Python warns of threads at a fork from 3.12 on")
def test_our_threads_cause_no_warning_at_a_fork(tmp_path):
    source = """
        import os, warnings, ltlguard
        warnings.simplefilter("always")
        if not (pid := os.fork()):
            os._exit(0)
        os.waitpid(pid, 0)
    """
    with Cluster(tmp_path, **ORDERS) as cluster:
        script = cluster.script("", source)
        assert script.finish() == 0
        assert "multi-threaded" not in script.log


@pytest.mark.parametrize("nodes", ["", "shop"])
def test_the_child_of_a_c_fork_joins_at_its_first_write(tmp_path, nodes):
    """The parent's pulse is still in the queue at the fork, and must not count twice."""
    source = """
        import ctypes, os, sys, time, ltlguard
        ltlguard.flush(20)
        time.sleep(0.3)  # A thread that waits for the interpreter's lock at such a fork hangs the child.
        ltlguard.runtime.lifecycle.agent().thread.journal.idle = False
        ltlguard.pulse("charged", "once")
        ltlguard.pulse("charged", "twice")
        for key in "twice", None:
            if not (pid := ctypes.PyDLL(None).fork()):
                if key:
                    ltlguard.pulse("charged", key)
                ltlguard.stop()
                os._exit(0)
            assert os.waitpid(pid, 0)[1] == 0
            ltlguard.flush(20)
            time.sleep(0.3)
    """
    with Cluster(tmp_path, nodes, **ORDERS | {"formula": "G(charged -> X G !charged)"}) as cluster:
        script = cluster.script(nodes, source)
        assert script.finish() == 0
        assert [(each["key"], each["verdict"], each["certain"]) for each in cluster.verdicts()] == [
            ("twice", "violated", True)
        ]
        assert "LTLGUARD_EXIT_TIMEOUT" not in script.log


def test_a_fork_hook_that_runs_before_ours_may_write(tmp_path):
    source = """
        import os, sys
        os.register_at_fork(after_in_child=lambda: ltlguard.record("paid", True, 1))
        import ltlguard
        if not os.fork():
            sys.exit()
        os.wait()
        ltlguard.record("shipped", True, 1)
    """
    with Cluster(tmp_path, **ORDERS) as cluster:
        assert cluster.script(None, source).finish() == 0
        assert cluster.outcomes() == [("1", "satisfied")]


def test_children_that_write_nothing_lose_nothing_beside_a_busy_parent(tmp_path):
    source = """
        import os, time, ltlguard
        ltlguard.record("paid", False)
        for index in range(15):
            if not (pid := os.fork()):
                time.sleep(0.01 * (index % 5))
                os._exit(0)
            sum(range(4_000_000))
            os.waitpid(pid, 0)
            ltlguard.flush(20)
        ltlguard.record("shipped", True)
    """
    with Cluster(tmp_path, **ORDERS | {"per_key": False}) as cluster:
        script = cluster.script(None, source)
        assert script.finish() == 0
        assert [(each["verdict"], each["certain"]) for each in cluster.verdicts()] == [("violated", True)]
        assert "process of this node" not in script.log


@pytest.mark.skipif(not os.path.exists("/proc/self/stat"), reason="only Linux tells")
def test_workers_that_an_unknown_server_forks_before_the_import_are_one_node(tmp_path):
    source = """
        import os, sys
        paid, shipped = os.pipe(), os.pipe()
        if not os.fork():
            import ltlguard
            ltlguard.record("paid", True, 1)
            os.write(paid[1], b".")
            sys.exit(not os.read(shipped[0], 1))
        if not os.fork():
            os.read(paid[0], 1)
            import ltlguard
            ltlguard.record("shipped", True, 1)
            ltlguard.flush(20)
            sys.exit(not os.write(shipped[1], b"."))
        os.wait(), os.wait()
    """
    with Cluster(tmp_path, **ORDERS) as cluster:
        assert cluster.script(None, source).finish() == 0
        assert cluster.outcomes() == [("1", "satisfied")]


def test_processes_that_can_start_no_thread_still_hand_over(tmp_path):
    """One of them must take the node over, and the other must reach it."""
    with Cluster(tmp_path, "shop", **ORDERS | {"formula": "G(shipped -> paid)"}) as cluster:
        first = cluster.start("shop")
        assert first("record('paid', True, 1) or flush(20)")
        others = [cluster.start("shop") for _ in range(2)]
        for process in others:
            assert process("flush(20)")
            process(NO_THREADS)
        assert first.finish() == 0
        for key, process in enumerate(others, 1):
            assert process(f"record('shipped', True, {key}) or flush(20)")
        assert [process.finish() for process in others] == [0, 0]
        assert [(each["key"], each["certain"]) for each in cluster.verdicts()] == [("2", True)]
