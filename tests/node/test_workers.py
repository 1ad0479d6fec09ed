"""Several real processes as one node."""

import signal
import socket
import tempfile

import pytest

from tests.cluster import Cluster, eventually
from tests.node.proxy import Proxy
from tests.ports import free_ports

ORDERS = {"formula": "!shipped W paid", "per_key": True, "exit_timeout": "20s"}


@pytest.fixture
def other_host():
    """The environment of a process that cannot find the others through the file system."""
    with tempfile.TemporaryDirectory(dir="/tmp") as directory:
        yield {"TMPDIR": directory}


def start_in_turn(cluster, count):
    """The first holds the node."""
    processes = []
    for _ in range(count):
        processes.append(cluster.start("shop"))
        assert processes[-1]("flush(20)")
    return processes


@pytest.mark.parametrize(
    ("method", "nodes"),
    [("fork", ""), ("fork", "shop"), ("spawn", ""), ("spawn", "shop"), ("forkserver", "")],
)
def test_a_pool_and_its_parent_are_one_node(tmp_path, method, nodes):
    source = f"""
        import multiprocessing, ltlguard
        def ship(key):
            ltlguard.record("shipped", True, key)
        if __name__ == "__main__":
            for key in range(0, 20, 2):
                ltlguard.record("paid", True, key)
            pool = multiprocessing.get_context({method!r}).Pool(2)
            pool.map(ship, range(20), chunksize=1)
            pool.close()
            pool.join()
    """
    with Cluster(tmp_path, nodes, **ORDERS) as cluster:
        script = cluster.script(nodes, source)
        assert script.finish() == 0
        expected = [(str(key), "violated" if key % 2 else "satisfied") for key in range(20)]
        assert sorted(cluster.outcomes()) == sorted(expected)
        assert [line for line in script.log.splitlines() if " violated " not in line] == []


def test_a_childs_thread_that_outlasts_its_target_is_heard(tmp_path):
    source = """
        import multiprocessing, threading, ltlguard
        def late():
            threading.main_thread().join()
            ltlguard.record("paid", True, 1)
        child = multiprocessing.get_context("fork").Process(target=lambda: threading.Thread(target=late).start())
        child.start()
        child.join()
    """
    with Cluster(tmp_path, **ORDERS) as cluster:
        assert cluster.script(None, source).finish() == 0
        assert cluster.outcomes() == [("1", "satisfied")]


def test_a_child_takes_over_from_a_parent_that_exits_at_once(tmp_path):
    source = """
        import os, sys, ltlguard
        ltlguard.record("paid", True, 1)
        if os.fork() == 0:
            sys.stdin.read()
            ltlguard.record("shipped", True, 1)
            ltlguard.record("shipped", True, 2)
    """
    with Cluster(tmp_path, **ORDERS) as cluster:
        script = cluster.script(None, source)
        assert script.wait(30) == 0
        script.stdin.close()
        assert cluster.outcomes(2) == [("1", "satisfied"), ("2", "violated")]


def test_a_holder_with_peers_may_fork_and_run_programs(tmp_path):
    with Cluster(tmp_path, "pay ship", formula="!ship.shipped W pay.paid", per_key=True) as cluster:
        pay, ship = cluster.start_all()
        pay("import multiprocessing, subprocess; fork = multiprocessing.get_context('fork')")
        for key in range(3):
            pay(
                f"child = fork.Process(target=record, args=('paid', True, {key})); child.start(); child.join()"
            )
            assert pay("subprocess.run(['true'], preexec_fn=lambda: None).returncode") == 0
            assert pay("subprocess.run(['true']).returncode") == 0
        ship("[record('shipped', True, key) for key in range(4)]")
        assert ship("flush(20)")
        assert sorted(cluster.outcomes(4)) == [*((key, "satisfied") for key in "012"), ("3", "violated")]
        assert [line for line in (pay.log + ship.log).splitlines() if " for key " not in line] == []


def test_a_forked_child_takes_over_its_parents_port(tmp_path):
    source = """
        import os, sys, ltlguard
        ltlguard.record("paid", True, 1)
        assert ltlguard.flush(20)
        if os.fork() == 0:
            sys.stdin.read()
    """
    with Cluster(tmp_path, "pay ship", formula="G(ship.shipped -> pay.paid)", per_key=True) as cluster:
        ship, parent = cluster.start("ship"), cluster.script("pay", source)
        with parent.stdin:
            assert parent.wait(30) == 0
            ship("record('shipped', True, 1); record('shipped', True, 2)")
            assert ship("flush(20)")
            assert cluster.outcomes(1) == [("2", "violated")]


def test_a_holder_that_exits_hands_over_with_nothing_lost(tmp_path):
    with Cluster(tmp_path, "shop", **ORDERS | {"formula": "G(shipped -> paid)"}) as cluster:
        *leaving, last = start_in_turn(cluster, 3)
        for key, process in enumerate(leaving):
            process(f"record('paid', True, {key})")
            assert process.finish() == 0
        last("[record('shipped', True, key) for key in range(3)]")
        assert last("flush(20)")
        assert cluster.outcomes(1) == [("2", "violated")]
        assert cluster.status("shop")["pid"] == last.pid


def test_a_holder_that_is_killed_leaves_no_false_violation(tmp_path):
    with Cluster(tmp_path, "shop", **ORDERS | {"formula": "G(shipped -> paid)"}) as cluster:
        holder, successor = start_in_turn(cluster, 2)
        holder("record('paid', True, 1)")
        holder.crash()
        successor("record('shipped', True, 1)")
        assert successor("flush(20)")
        assert cluster.outcomes(2) == [(None, "inconclusive"), ("1", "inconclusive")]


def test_a_holder_that_cannot_finish_its_handover_leaves_no_false_violation(tmp_path):
    with Cluster(tmp_path, "shop", **ORDERS | {"exit_timeout": "100ms"}) as cluster:
        holder, successor = start_in_turn(cluster, 2)
        successor.pause()
        holder("record('paid', True, 1)")
        assert holder.finish() == 0
        successor.send_signal(signal.SIGCONT)
        successor("record('shipped', True, 1)")
        assert cluster.outcomes(2) == [(None, "inconclusive"), ("1", "inconclusive")]


def test_a_killed_worker_is_a_gap_only_if_it_had_unsent_changes(tmp_path):
    with Cluster(tmp_path, "shop", **ORDERS) as cluster:
        holder, idle, busy = start_in_turn(cluster, 3)
        idle.crash()
        holder("record('shipped', True, 1)")
        assert cluster.outcomes(1) == [("1", "violated")]
        busy.stdin.write(
            "\"import os; sys.setswitchinterval(9); record('paid', True, 2); os.kill(os.getpid(), 9)\"\n"
        )
        assert busy.finish() == -signal.SIGKILL
        holder("record('shipped', True, 2)")
        assert holder("flush(20)")
        assert [verdict for key, verdict in cluster.outcomes() if key == "2"] in (
            ["inconclusive"],
            ["satisfied"],
        )


def test_a_proposition_without_a_key_is_true_while_it_is_in_any_live_process(tmp_path):
    with Cluster(tmp_path, "shop", formula="G up") as cluster:
        first, second, third = start_in_turn(cluster, 3)
        first("record('up', True)")
        second("record('up', True)")
        third("record('up', False)")
        assert first.finish() == 0
        assert third("flush(20)")
        assert cluster.verdicts() == []
        assert second.finish() == 0
        assert cluster.outcomes(1) == [(None, "violated")]


def test_an_idle_worker_delays_no_deadline(tmp_path):
    with Cluster(tmp_path, "shop", formula="G(paid -> F[<=100ms] shipped)", per_key=True) as cluster:
        _, worker, _ = start_in_turn(cluster, 3)
        worker("record('paid', True, 1)")
        assert cluster.outcomes(1) == [("1", "violated")]


def test_a_new_worker_whose_clock_is_behind_the_holders_loses_nothing(tmp_path):
    behind = "import time; real = time.time_ns; time.time_ns = lambda: real() - 3600 * 10**9"
    with Cluster(tmp_path, "shop", **ORDERS) as cluster:
        (holder,) = start_in_turn(cluster, 1)
        holder.pause()
        worker = cluster.start("shop", prelude=behind)
        worker("record('paid', True, 1)")
        holder.send_signal(signal.SIGCONT)
        assert cluster.outcomes(1) == [("1", "satisfied")]
        holder("record('shipped', True, 2)")
        assert cluster.outcomes(2)[1] == ("2", "violated")


def test_a_worker_that_records_other_names_makes_the_holder_wait(tmp_path):
    with Cluster(tmp_path, "shop", **ORDERS | {"exit_timeout": "100ms"}) as cluster:
        (old,) = start_in_turn(cluster, 1)
        new = cluster.start("shop", formula="!shipped W settled")
        new("record('paid', True, 1)")
        new.wait_for_log("does not record 'paid'")
        old("record('shipped', True, 1)")
        assert old("flush(0.3)") is False
        assert old.finish() == 0
        new("record('settled', True, 2)")
        eventually(lambda: "2" in dict(cluster.outcomes()))
        assert "violated" not in dict(cluster.outcomes()).values()


def test_a_sidecar_holds_the_node_for_a_local_process_and_a_replica(tmp_path, other_host):
    with Cluster(tmp_path, "shop", **ORDERS) as cluster:
        sidecar = cluster.launch("shop", ["-m", "ltlguard", "serve"])
        sidecar.wait_for_log("this process holds node 'shop'")
        local, replica = cluster.start("shop"), cluster.start("shop", env=other_host)
        assert replica("flush(20)")
        replica("record('paid', True, 1)")
        local("record('shipped', True, 1); record('shipped', True, 2)")
        assert cluster.outcomes(2) == [("1", "satisfied"), ("2", "violated")]
        assert cluster.status("shop")["processes"] == 3
        assert (replica.finish(), local.finish(), replica.log, local.log) == (0, 0, "", "")
        sidecar.terminate()
        assert sidecar.wait(30) == 0
        assert len(cluster.verdicts()) == 2


def test_a_sidecar_says_when_it_takes_the_node_over(tmp_path):
    with Cluster(tmp_path, "shop", **ORDERS) as cluster:
        (first,) = cluster.start_all()
        sidecar = cluster.launch("shop", ["-m", "ltlguard", "serve"])
        sidecar.wait_for_log("this process stands by for node 'shop'")
        assert first.finish() == 0
        sidecar.wait_for_log("this process holds node 'shop'")
        assert sidecar.log.count("this process") == 2


def test_a_replica_that_wrote_before_its_sidecar_began_leaves_no_false_violation(tmp_path, other_host):
    variables = {"formula": "!ship.shipped W pay.paid", "per_key": True}
    with (
        Cluster(tmp_path, "pay ship", **variables) as cluster,
        socket.create_server(("127.0.0.1", 0)) as taken,
    ):
        replica = cluster.start("pay", env=other_host, listen=f"127.0.0.1:{taken.getsockname()[1]}")
        replica("record('paid', True, 1)")
        cluster.start("ship")("record('shipped', True, 1)")
        cluster.launch("pay", ["-m", "ltlguard", "serve"])
        assert cluster.outcomes(2) == [(None, "inconclusive"), ("1", "inconclusive")]


def test_a_replica_that_is_cut_off_for_long_leaves_no_false_violation(tmp_path, other_host):
    with Cluster(tmp_path, "shop", **ORDERS) as cluster, Proxy(cluster.addresses["shop"]) as proxy:
        (holder,) = start_in_turn(cluster, 1)
        replica = cluster.start(
            "shop", env=other_host, peers={"shop": proxy.address}, listen=cluster.addresses["shop"]
        )
        assert replica("flush(20)")
        proxy.cut()
        replica("record('paid', True, 1)")
        holder("record('shipped', True, 1)")
        assert cluster.outcomes(2) == [(None, "inconclusive"), ("1", "inconclusive")]
        proxy.is_cut = False
        assert replica("flush(20)")
        replica("record('shipped', False, 2); record('paid', True, 2)")
        eventually(lambda: ("2", "satisfied") in cluster.outcomes())


def test_a_replica_does_not_take_the_port_while_the_holder_forks(tmp_path, other_host):
    with Cluster(tmp_path, "shop", **ORDERS) as cluster:
        (holder,) = start_in_turn(cluster, 1)
        replica = cluster.start("shop", env=other_host)
        holder("import os")
        for key in range(3):
            assert replica("flush(20)")
            holder("os.waitpid(os.fork() or os._exit(0), 0)")
            replica(f"record('paid', True, {key})")
        assert cluster.outcomes(3) == [(key, "satisfied") for key in "012"]
        assert cluster.status("shop")["pid"] == holder.pid


def test_a_replicas_forked_children_lose_nothing(tmp_path, other_host):
    with Cluster(tmp_path, "shop", **ORDERS) as cluster:
        start_in_turn(cluster, 1)
        replica = cluster.start("shop", env=other_host)
        replica("import multiprocessing; fork = multiprocessing.get_context('fork')")
        for key in range(5):
            assert replica("flush(20)")
            replica(
                f"child = fork.Process(target=record, args=('paid', True, {key})); child.start(); child.join()"
            )
        assert cluster.outcomes(5) == [(key, "satisfied") for key in "01234"]


def test_no_verdict_is_certain_while_two_hosts_hold_one_node(tmp_path):
    (spec := tmp_path / "spec.toml").write_text('[properties.own]\nformula = "G(b.y -> b.x)"')
    with Cluster(tmp_path, "a b", formula="G(a.x -> b.x)", spec=spec) as cluster:
        a, b = cluster.start_all()
        rival = cluster.start("b", listen=f"127.0.0.1:{free_ports(1)[0]}")
        a("record('x', False)")
        b("record('x', False)")
        rival("record('x', True)")
        a.wait_for_log("ERROR several hosts claim to be node 'b'")

        def violations(name):  # False ones: b.x is true, on the host that a cannot reach.
            a("pulse('x')")
            b("pulse('y')")
            return [
                line
                for line in cluster.verdicts()
                if (line["property"], line["verdict"]) == (name, "violated")
            ]

        for line in eventually(lambda: violations("default")):
            assert not line["certain"] and "several hosts hold node 'b'" in line["reason"]
        eventually(lambda: any(not line["certain"] for line in violations("own")))  # a has told b.


def test_a_child_that_ended_before_its_greeting_was_read_is_no_loss(tmp_path):
    with Cluster(tmp_path, "shop", **ORDERS) as cluster:
        (holder,) = start_in_turn(cluster, 1)
        holder.pause()
        child = cluster.start("shop")
        child("None")
        child.kill()
        child.wait()
        holder.send_signal(signal.SIGCONT)
        holder("record('shipped', True, 1)")
        assert holder("flush(20)")
        assert cluster.outcomes(1) == [("1", "violated")]
