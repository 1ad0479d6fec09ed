"""Crashes, pauses, partitions and deploys, between real nodes."""

import re
import signal
from collections import Counter
from pathlib import Path

import pytest

from tests.cluster import Cluster, eventually
from tests.node.proxy import Proxy

EXCLUSION = "G !(a.x & b.x)"
ORDERS = {"formula": "G(ship.shipped -> pay.paid)", "per_key": True}


def set_all(nodes, value):
    for node in nodes:
        node(f"record('x', {value})")


def violations(cluster):
    return {line["id"] for line in cluster.verdicts() if line["verdict"] == "violated"}


@pytest.mark.parametrize("victim", ["a", "b"], ids=["without the duty", "with the duty"])
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM], ids=["SIGKILL", "SIGTERM"])
def test_monitoring_resumes_after_a_restart(tmp_path, victim, number):
    with Cluster(tmp_path, "a b", formula=EXCLUSION) as cluster:
        nodes = dict(zip("ab", cluster.start_all(), strict=True))
        set_all(nodes.values(), False)
        nodes["a"]("record('x', True)")  # Only b can refute the exit now.
        assert nodes["a"]("flush(20)")
        nodes[victim].send_signal(number)
        assert nodes[victim].wait(30) == -number
        nodes[victim] = cluster.start(victim)
        set_all(nodes.values(), False)
        assert nodes[victim]("flush(20)")
        assert not violations(cluster)
        set_all(nodes.values(), True)
        assert nodes[victim]("flush(20)")
        assert len(eventually(lambda: violations(cluster))) == 1


@pytest.mark.parametrize("ending", ["crash", "finish"])
def test_a_restarted_nodes_forgotten_keys_raise_no_violation(tmp_path, ending):
    with Cluster(tmp_path, "pay ship", **ORDERS) as cluster:
        pay, ship = cluster.start_all()
        pay("record('paid', True, 1)")
        getattr(pay, ending)()
        pay = cluster.start("pay")
        pay("record('paid', True, 2)")
        ship("record('shipped', True, 1); record('shipped', True, 2)")
        assert ship("flush(20)")
        assert Counter(cluster.outcomes(2)) == Counter([(None, "inconclusive"), ("1", "inconclusive")])


def test_the_manuals_sigterm_handler_makes_a_clean_handover(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "operations.md").read_text(encoding="utf-8")
    (handler,) = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    with Cluster(tmp_path, "pay ship", **ORDERS) as cluster:
        pay, ship = cluster.start_all(prelude=handler)
        successor = cluster.start("pay")
        successor("0")
        pay("record('paid', True, 1)")
        pay.terminate()
        assert pay.wait(30) == 0
        ship("record('shipped', True, 1); record('shipped', True, 2)")
        assert ship("flush(20)")
        assert cluster.outcomes(1) == [("2", "violated")]


def test_a_paused_holder_keeps_no_worker_from_writing_or_exiting(tmp_path):
    with Cluster(tmp_path, "shop", formula="F paid", per_key=True, exit_timeout="100ms") as cluster:
        (holder,) = cluster.start_all()
        worker = cluster.start("shop")
        assert worker("flush(20)")
        holder.pause()
        worker("for key in range(50_000): record('paid', False, key)")  # More than a socket's buffer holds.
        assert worker.finish() == 0
        holder.send_signal(signal.SIGCONT)
        assert cluster.outcomes(1) == [(None, "inconclusive")]


def test_a_paused_node_loses_no_verdict(tmp_path):
    with Cluster(tmp_path, "pay ship", **ORDERS) as cluster:
        pay, ship = cluster.start_all()
        pay("record('paid', True, 1)")
        pay.pause()
        ship("record('shipped', True, 1); record('shipped', True, 2)")
        eventually(lambda: not cluster.status("ship")["peers"]["pay"]["connected"])
        assert cluster.verdicts() == []
        pay.send_signal(signal.SIGCONT)
        assert ship("flush(20)")
        assert cluster.outcomes(1) == [("2", "violated")]


def test_a_cut_connection_loses_no_verdict(tmp_path):
    with (
        Cluster(tmp_path, "a b", formula=EXCLUSION) as cluster,
        Proxy(cluster.addresses["a"]) as to_a,
        Proxy(cluster.addresses["b"]) as to_b,
    ):
        peers = {"a": to_a.address, "b": to_b.address}
        nodes = [cluster.start(node, peers=peers, listen=cluster.addresses[node]) for node in "ab"]
        cluster.wait_until_connected()
        set_all(nodes, False)
        to_a.cut()
        to_b.cut()
        for value in (True, False) * 3:
            set_all(nodes, value)
        assert nodes[0]("flush(0.3)") is False
        to_a.is_cut = to_b.is_cut = False
        assert nodes[0]("flush(20)")
        assert cluster.outcomes(3) == [(None, "violated")] * 3


def test_what_a_node_waits_for_shows_in_the_log_the_gauges_and_the_status(tmp_path):
    metrics = """
from opentelemetry import metrics
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader
reader = InMemoryMetricReader()
metrics.set_meter_provider(MeterProvider([reader]))
def gauge(name):
    (scope,) = reader.get_metrics_data().resource_metrics[0].scope_metrics
    return next(metric.data.data_points[0].value for metric in scope.metrics if metric.name == name)
"""
    with Cluster(tmp_path, "a b", formula=EXCLUSION) as cluster:
        a = cluster.start("a", prelude=metrics)
        a("0")
        worker = cluster.start("a")
        worker("0")
        worker.pause()
        a("flush(0.1)")
        a.wait_for_log("property 'default' is waiting for a value of a.x, node b")
        a.wait_for_log(f"process {worker.pid} of this node does not answer")
        worker.send_signal(signal.SIGCONT)
        a.wait_for_log(f"node 'b' at {cluster.addresses['b']} is unreachable")
        assert [a(f"gauge('ltlguard.{name}')") for name in ("peers.connected", "properties.waiting")] == [
            0,
            1,
        ]
        assert cluster.status("a")["peers"]["b"]["error"].startswith("UNAVAILABLE")
        cluster.start("b")
        a.wait_for_log("node 'b' is reachable again")
        assert a("gauge('ltlguard.peers.connected')") == 1


def test_a_rolling_deploy_pauses_only_the_property_whose_text_differs(tmp_path):
    old, new = tmp_path / "old.toml", tmp_path / "new.toml"
    for path, formula in ((old, "G !(a.y & b.y)"), (new, "G !(a.y & !b.y)")):
        path.write_text(f'properties.same.formula = "{EXCLUSION}"\nproperties.edited.formula = "{formula}"')
    with Cluster(tmp_path, "a b") as cluster:
        a, b = cluster.start("a", spec=old), cluster.start("b", spec=new)
        a.wait_for_log("property 'edited' is paused: node 'b' has a different text")
        for node in (a, b):
            node("record('x', True); record('y', True)")
        assert [line["property"] for line in cluster.verdicts(1)] == ["same"]
        assert a.finish() == 0
        cluster.start("a", spec=new)("record('x', False); record('y', True)")
        b("record('y', False)")
        eventually(
            lambda: ("edited", "violated") in [(v["property"], v["verdict"]) for v in cluster.verdicts()]
        )
