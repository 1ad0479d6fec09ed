"""Our own gRPC exporters, in a host that forks and has no gRPC of its own."""

import os
from importlib.metadata import version

import pytest

from tests.ports import free_ports
from tests.telemetry.collector import Collector, wait_for
from tests.telemetry.scripts import run_script

VARIABLES = {
    "LTLGUARD_FORMULA": "G !bad",
    "GRPC_ENABLE_FORK_SUPPORT": "0",
    "OTEL_METRIC_EXPORT_INTERVAL": "100",
}
HOST = """
    import glob, os, time
    from contextlib import suppress

    def look():
        global runs_grpc
        runs_grpc = False
        for path in glob.glob("/proc/self/task/*/comm"):
            with suppress(OSError), open(path) as name:
                runs_grpc |= name.read().startswith(("grpc", "event_engine"))
        return runs_grpc

    os.register_at_fork(before=look)  # The first to be registered is the last to run.
    import ltlguard, multiprocessing

    for _ in range(3):
        ltlguard.record("bad", False)
        ltlguard.record("bad", True)
        assert ltlguard.flush(30)
        while not look():
            time.sleep(0.01)
        child = multiprocessing.get_context("fork").Process(target=ltlguard.flush)
        child.start()
        print(runs_grpc)
        child.join()
        assert child.exitcode == 0
"""
pytestmark = pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="needs Linux")


def test_grpc_is_down_at_each_fork_and_every_process_exports():
    with Collector() as collector:
        done = run_script(
            HOST, environ=VARIABLES | collector.environ("grpc") | {"LTLGUARD_EXIT_TIMEOUT": "20s"}
        )
        assert done.stdout.split() == ["False"] * 3
        assert len({span.attributes["ltlguard.id"] for span in collector.spans()}) == 3
        assert (
            len({point.resource["service.instance.id"] for point in collector.points("ltlguard.changes")})
            == 4
        )


@pytest.mark.skipif(
    version("opentelemetry-sdk").startswith("1.2"), reason="these exporters cannot be cut off"
)
def test_an_export_that_hangs_is_cut_off_and_made_again(tmp_path):
    class Hanging(Collector):
        calls = 0

        def _take_spans(self, body, context=None):
            self.calls += 1
            if self.calls == 1:
                hangs.touch()
                wait_for(lambda: not context.is_active())
                return b""
            return super()._take_spans(body)

    with Hanging() as collector:
        hangs = tmp_path / "hangs"
        host = HOST.replace("not look()", f"not os.path.exists({str(hangs)!r})").replace(
            "range(3)", "range(1)"
        )
        environ = collector.environ("grpc") | {
            "LTLGUARD_EXIT_TIMEOUT": "20s",
            "OTEL_METRICS_EXPORTER": "none",
        }
        assert run_script(host, environ=VARIABLES | environ).stdout.split() == ["False"]
        assert len(collector.spans()) == 1


def test_a_child_leaves_grpc_alone_if_it_could_not_be_stopped():
    hosts_own = "import grpc; channel = grpc.insecure_channel('127.0.0.1:%d')"
    with Collector() as collector:
        environ = VARIABLES | collector.environ("grpc")
        log = run_script(hosts_own % free_ports(1)[0], HOST, environ=environ).stderr
        assert log.count("traces are not exported to 'otlp': gRPC was running") == 3
