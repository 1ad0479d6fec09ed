"""Under gevent and eventlet, a process feeds `ltlguard serve`."""

from importlib.util import find_spec

import pytest

from tests.cluster import Cluster, eventually

ORDERS = {"formula": "!shipped W paid", "per_key": True, "exit_timeout": "20s"}
GEVENT = "import gevent.monkey; gevent.monkey.patch_all()"
EVENTLET = "import eventlet; eventlet.monkey_patch()"


def serve(cluster):
    sidecar = cluster.launch("shop", ["-m", "ltlguard", "serve"])
    eventually(lambda: "this process holds" in sidecar.log, 60)
    return sidecar


@pytest.mark.parametrize("patch", [GEVENT, EVENTLET], ids=["gevent", "eventlet"])
def test_a_process_that_patches_after_the_import_goes_on_feeding_and_so_does_its_child(tmp_path, patch):
    if not find_spec(patch.split()[1].strip(";").partition(".")[0]):
        pytest.skip("the package is missing")
    source = f"""
        import ltlguard
        ltlguard.record("paid", True, 1)
        {patch}
        import os, subprocess, sys
        ltlguard.record("shipped", True, 1)
        subprocess.run(["true"], check=True)
        if not (pid := os.fork()):
            ltlguard.record("shipped", True, 2)
            sys.exit(not ltlguard.flush(20))
        assert os.waitpid(pid, 0)[1] == 0
        ltlguard.record("shipped", True, 3)
        assert ltlguard.flush(20) and "grpc" not in sys.modules
    """
    with Cluster(tmp_path, "shop", **ORDERS) as cluster:
        sidecar = serve(cluster)
        script = cluster.script("shop", source)
        assert script.finish() == 0
        assert cluster.outcomes(3) == [("1", "satisfied"), ("2", "violated"), ("3", "violated")]
        assert "process of this node" not in sidecar.log and "Traceback" not in script.log


def test_it_keeps_its_changes_until_the_sidecar_comes(tmp_path):
    source = f"""
        {GEVENT}
        import ltlguard
        ltlguard.record("shipped", True, 1)
        assert ltlguard.flush(60)
    """
    with Cluster(tmp_path, "shop", **ORDERS) as cluster:
        script = cluster.script("shop", source)
        script.wait_for_log("run `ltlguard serve`")
        serve(cluster)
        assert script.finish() == 0
        assert cluster.outcomes(1) == [("1", "violated")]


@pytest.mark.parametrize(
    ("nodes", "patch", "advice"),
    [("", GEVENT, "set LTLGUARD_LISTEN"), ("shop", GEVENT.replace("()", "(thread=False)"), "patch both")],
)
def test_where_it_cannot_feed_it_says_why_and_the_host_goes_on(tmp_path, nodes, patch, advice):
    with Cluster(tmp_path, nodes, **ORDERS) as cluster:
        script = cluster.script(nodes, f"import ltlguard; {patch}; ltlguard.record('shipped', True, 1)")
        assert script.finish() == 0
        assert advice in script.log and "runs unmonitored" in script.log
