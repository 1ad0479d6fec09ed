"""Starting, judging and exiting, with one real process for each node."""

import pytest

from tests.cluster import Cluster, eventually
from tests.node.proxy import Proxy

ORDERS = "!ship.shipped W pay.paid"
PATIENT = {"exit_timeout": "100s"}
"""An exit that waited this out would fail `finish`."""


def test_with_no_property_nothing_is_imported_or_started(tmp_path):
    with Cluster(tmp_path) as cluster:
        process = cluster.start(verdict_file="")
        process("record('a', True); import threading")
        assert process("[m for m in sys.modules if m.startswith(('grpc', 'opentelemetry', 'lark'))]") == []
        assert process("threading.active_count()") == 1
        assert process("flush()") is True


def test_a_lone_script_gets_its_verdict_without_grpc(tmp_path):
    source = """
        import atexit, sys
        atexit.register(lambda: print("grpc" in sys.modules))
        import ltlguard
        ltlguard.record("a", True)
    """
    with Cluster(tmp_path, formula="F a", **PATIENT) as cluster:
        script = cluster.script(None, source)
        assert script.finish() == 0
        assert (script.stdout.read(), script.log) == ("False\n", "")
        assert cluster.outcomes() == [(None, "satisfied")]


def test_a_write_after_the_main_thread_has_ended_is_judged(tmp_path):
    source = """
        import threading, ltlguard
        def late():
            threading.main_thread().join()
            ltlguard.record("a", True)
        threading.Thread(target=late).start()
    """
    with Cluster(tmp_path, formula="F a", **PATIENT) as cluster:
        assert cluster.script(None, source).finish() == 0
        assert cluster.outcomes() == [(None, "satisfied")]


def test_bad_configuration_is_logged_or_raised(tmp_path):
    with Cluster(tmp_path, formula="G (a ->") as cluster:
        lenient, strict = cluster.start(), cluster.start(strict=True)
        lenient("record('a', True)")
        assert lenient.finish() == 0
        assert lenient.log.count("ERROR") == 1
        assert "runs unmonitored" in lenient.log
        assert strict.finish() == 1
        assert "ConfigError" in strict.log


def test_start_flush_and_stop_by_hand(tmp_path):
    with Cluster(tmp_path) as cluster:
        process = cluster.start(verdict_file="")
        process("import threading; seen = []; on_verdict(lambda report: seen.append(report.verdict))")
        for formula in ("F a", "G !a"):
            assert process(f"start({formula!r})") is True
            process("record('a', True)")
            assert process("flush(20)") is True
        assert process("seen") == ["satisfied", "violated"]
        process("stop()")
        eventually(lambda: process("threading.active_count()") == 1)


@pytest.mark.parametrize("first", ["a", "b"])
def test_a_node_may_write_before_its_peer_has_started(tmp_path, first):
    with Cluster(tmp_path, "a b", formula="F(a.x & b.x)") as cluster:
        for node in sorted("ab", key=lambda node: node != first):
            cluster.start(node)("record('x', True)")
        assert cluster.outcomes(1) == [(None, "satisfied")]


def test_a_script_that_ends_after_its_deciding_write_gets_one_verdict(tmp_path):
    with Cluster(tmp_path, "a b c", formula="F(a.x & b.x & c.x)", **PATIENT) as cluster:
        others = [cluster.start(node) for node in "ab"]
        for other in others:
            other("record('x', True)")
        script = cluster.script("c", "import ltlguard; ltlguard.record('x', True)")
        assert (script.finish(), script.log) == (0, "")
        assert cluster.outcomes() == [(None, "satisfied")]
        assert [other.finish() for other in others] == [0, 0]
        assert len(cluster.verdicts()) == 1


def test_nodes_that_all_end_at_once_get_one_verdict_and_make_no_noise(tmp_path):
    with Cluster(tmp_path, "a b c", formula="F(a.x & b.x & c.x)", pace="10s", **PATIENT) as cluster:
        nodes = cluster.start_all()
        for value in (False, True):
            for node in nodes:
                node(f"record('x', {value})")
        for node in nodes:
            node.stdin.close()
        assert [node.finish() for node in nodes] == [0, 0, 0]
        assert cluster.outcomes() == [(None, "satisfied")]
        assert len("".join(node.log for node in nodes).splitlines()) == 1


def test_an_exit_without_the_peer_says_what_is_left(tmp_path):
    with Cluster(tmp_path, "a b", formula="F(a.x & b.x)", exit_timeout="200ms") as cluster:
        script = cluster.script("a", "import ltlguard; ltlguard.record('x', True)")
        assert script.finish() == 0
        assert script.log.count("stopping before all changes were judged") == 1


def test_keys_and_deadlines_across_nodes(tmp_path):
    formula = "G(pay.paid -> F[<=2s] ship.shipped)"
    with Cluster(tmp_path, "pay ship", formula=formula, per_key=True) as cluster:
        pay, ship = cluster.start_all()
        pay("record('paid', True, 'prompt'); record('paid', True, 'late')")
        ship("record('shipped', True, 'prompt')")
        (line,) = cluster.verdicts(1)
        assert (line["key"], line["verdict"], line["certain"]) == ("late", "violated", True)
        assert line["time_ns"] == line["witness"][0]["time_ns"] + 2 * 10**9
        assert pay("flush(20)")
        assert len(cluster.verdicts()) == 1


def test_a_keyed_write_to_a_property_without_keys_pauses_it(tmp_path):
    with Cluster(tmp_path, "pay ship", formula=ORDERS) as cluster:
        pay, _ = cluster.start_all()
        pay("record('paid', True, 7)")
        pay.wait_for_log("'paid' has a key, but the property is not per key")
        eventually(lambda: cluster.status("ship")["properties"]["default"]["state"] == "paused")


def test_a_second_node_on_the_same_port_is_told_so_and_harms_nothing(tmp_path):
    with Cluster(tmp_path, "a b", formula="F(a.x & b.x)", exit_timeout="200ms") as cluster:
        a, b = cluster.start_all()
        stray = cluster.start("b", peers=dict(zip("ba", cluster.addresses.values(), strict=True)))
        stray("record('x', True)")
        stray.wait_for_log("this address is node 'a', not 'b'")
        assert stray.finish() == 0
        a("record('x', True)")
        b("record('x', False)")
        assert a("flush(20)")
        assert cluster.verdicts() == []
        assert cluster.status("a")["refused"]["unknown_node"] >= 1


def test_http_proxy_does_not_divert_the_nodes(tmp_path):
    with Cluster(tmp_path, "a b", formula="F(a.x & b.x)") as cluster, Proxy(cluster.addresses["a"]) as proxy:
        env = dict.fromkeys(("http_proxy", "https_proxy", "grpc_proxy"), f"http://{proxy.address}")
        for node in cluster.start_all(env=env | {"no_proxy": "", "no_grpc_proxy": ""}):
            node("record('x', True)")
        assert cluster.outcomes(1) == [(None, "satisfied")]
        assert proxy.connections == 0


@pytest.mark.parametrize(
    "order", ["gevent, patch, ltlguard", "ltlguard, gevent, patch", "gevent, ltlguard, patch"]
)
def test_under_gevent_without_a_sidecar_the_log_says_so_and_the_host_goes_on(tmp_path, order):
    steps = {
        "gevent": "from gevent import monkey",
        "patch": "monkey.patch_all()",
        "ltlguard": "import ltlguard",
    }
    work = "import gevent; ltlguard.record('x', True); gevent.spawn(gevent.sleep, 0.1).join(); print('done')"
    with Cluster(tmp_path, "a b", formula="F(a.x & b.x)") as cluster:
        script = cluster.script("a", "\n".join([*(steps[step] for step in order.split(", ")), work]))
        assert (script.finish(), script.stdout.read()) == (0, "done\n")
        assert "run `ltlguard serve`" in script.log
        assert "Traceback" not in script.log  # A thread of ours that outlives the patching ends with one.


def test_a_misspelt_name_in_a_rule_with_keys_is_called_out(tmp_path):
    with Cluster(tmp_path, "shop", formula="!shipped W payed", per_key=True) as cluster:
        (shop,) = cluster.start_all()
        shop("@proposition('paid', key='id')\nclass Order: id, paid = 1, True")
        shop("record('shipped', True, 1); flush()")
        assert cluster.status("shop")["properties"]["default"]["never_written"] == ["payed"]
        assert shop.finish() == 0
        assert shop.log.index("Did you mean 'paid'?") < shop.log.index("violated for key '1'")
