"""Hosts that fork, make themselves daemons, run out of descriptors, or shut their providers down."""

import pytest

from tests.cluster import Cluster, eventually

ORDERS = {"formula": "!shipped W paid", "per_key": True, "exit_timeout": "20s"}
SCARCITY = """
import os, resource
def take_all():
    resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))
    try:
        while True:
            taken.append(os.open(os.devnull, os.O_RDONLY))
    except OSError:
        pass
taken = []
"""


def test_a_slow_child_holds_its_parents_values_from_the_fork_on(tmp_path):
    source = """
        import os, time
        os.register_at_fork(after_in_child=lambda: time.sleep(0.2))
        import multiprocessing, ltlguard
        ltlguard.record("done", False)
        ltlguard.record("open", True)
        child = multiprocessing.get_context("fork").Process(target=ltlguard.flush)
        child.start()
        ltlguard.record("open", False)
        child.join()
        ltlguard.record("done", True)
    """
    with Cluster(tmp_path, formula="open U (!open U (!open & done))", exit_timeout="20s") as cluster:
        assert cluster.script(None, source).finish() == 0
        assert cluster.outcomes() == [(None, "satisfied")]


def test_a_pool_that_forks_inside_a_call_does_not_prolong_it(tmp_path):
    source = """
        import concurrent.futures, multiprocessing, ltlguard
        pool = concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
        ltlguard.record("done", False)
        ltlguard.during("handling")(lambda: pool.submit(abs, -1).result())()
        ltlguard.record("done", True)
    """
    with Cluster(tmp_path, formula="!done U (done & !handling)", exit_timeout="20s") as cluster:
        assert cluster.script(None, source).finish() == 0
        assert cluster.outcomes() == [(None, "satisfied")]


def test_a_signal_that_comes_while_a_fork_waits_still_ends_the_host(tmp_path):
    source = """
        import os, signal, sys, threading, time, ltlguard
        from ltlguard.runtime import lifecycle
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(7))
        def interrupt():
            while not lifecycle.agent()._forks:
                time.sleep(0.01)
            time.sleep(0.1)
            signal.pthread_kill(main, signal.SIGTERM)
            time.sleep(0.1)
        main = threading.get_ident()
        lifecycle.agent().thread._inbox.post(interrupt)
        if os.fork() == 0:
            os._exit(0)
        time.sleep(60)
    """
    with Cluster(tmp_path, **ORDERS) as cluster:
        script = cluster.script(None, source)
        assert script.finish() == 7
        assert "Exception ignored" not in script.log


def test_a_daemon_keeps_its_files_and_is_monitored(tmp_path):
    source = """
        import daemon, ltlguard
        with daemon.DaemonContext(working_directory=".", detach_process=True):
            files = [open(f"{index}.txt", "w") for index in range(8)]
            ltlguard.record("shipped", True, 1)
            ltlguard.flush(20)
            for file in files:
                file.write("kept")
    """
    with Cluster(tmp_path, **ORDERS) as cluster:
        assert cluster.script(None, source).finish() == 0
        assert cluster.outcomes(1) == [("1", "violated")]
        eventually(lambda: [path.read_text() for path in tmp_path.glob("*.txt")] == ["kept"] * 8)


def test_descriptors_that_the_host_has_closed_and_used_again_are_left_alone(tmp_path):
    source = """
        import os, ltlguard
        ltlguard.flush(20)
        os.closerange(3, 64)
        files = [open(f"{index}.txt", "w") for index in range(12)]
        for file in files:
            file.write("kept")
    """
    with Cluster(tmp_path, **ORDERS) as cluster:
        assert cluster.script(None, source).finish() == 0
        assert [path.read_text() for path in tmp_path.glob("*.txt")] == ["kept"] * 12


@pytest.mark.parametrize("spare", [0, 2, 5])
def test_a_worker_short_of_descriptors_takes_over_when_it_has_some_again(tmp_path, spare):
    with Cluster(tmp_path, "shop", **ORDERS) as cluster:
        holder = cluster.start("shop")
        assert holder("flush(20)")
        worker = cluster.start("shop", prelude=SCARCITY)
        worker(f"flush(20); take_all(); [os.close(taken.pop()) for _ in range({spare})]")
        assert holder.finish() == 0
        worker.wait_for_log("cannot join this node")
        worker("record('paid', True, 1); [os.close(each) for each in taken]")
        cluster.start("shop")("record('shipped', True, 1)")
        assert cluster.outcomes(1) == [("1", "satisfied")]


def test_a_holder_out_of_descriptors_vouches_for_no_worker_that_it_cannot_see(tmp_path):
    with Cluster(tmp_path, "shop", **ORDERS) as cluster:
        holder = cluster.start("shop", prelude=SCARCITY)
        holder("flush(20); take_all()")
        cluster.start("shop")("record('paid', True, 1)")
        holder("record('shipped', True, 1); flush(0.2)")
        holder("[os.close(each) for each in taken]")
        assert cluster.outcomes(1) == [("1", "satisfied")]


def test_a_process_whose_monitor_has_failed_is_not_taken_to_write_nothing(tmp_path):
    with Cluster(tmp_path, "shop", **ORDERS) as cluster:
        holder = cluster.start("shop")
        assert holder("flush(20)")
        worker = cluster.start("shop")
        worker("ltlguard.runtime.lifecycle.agent().thread._inbox.post(lambda: 1 / 0)")
        worker.wait_for_log("the monitor failed")
        worker("record('paid', True, 1)")
        holder("record('shipped', True, 1)")
        assert holder("flush(0.3)") is False
        assert worker.finish() == 0
        assert cluster.outcomes(2) == [(None, "inconclusive"), ("1", "inconclusive")]


@pytest.mark.parametrize("ending", ["threading.Thread(target=late).start()", "atexit.register(write)"])
def test_the_applications_provider_exports_the_last_verdict(tmp_path, ending):
    source = f"""
        import atexit, threading, time, ltlguard
        from opentelemetry import trace
        from opentelemetry.sdk.trace import TracerProvider, export
        provider = TracerProvider()
        exporter = export.ConsoleSpanExporter(formatter=lambda span: span.name)
        provider.add_span_processor(export.BatchSpanProcessor(exporter))
        trace.set_tracer_provider(provider)
        def write():
            ltlguard.record("shipped", True, 1)
        def late():
            time.sleep(0.3)
            write()
        {ending}
    """
    with Cluster(tmp_path, **ORDERS) as cluster:
        script = cluster.script(None, source)
        assert (script.finish(), script.stdout.read()) == (0, "ltlguard.verdict")


def test_flush_may_wait_for_ever_and_the_host_may_still_choose_its_temporary_directory(tmp_path):
    with Cluster(tmp_path, **ORDERS) as cluster:
        process = cluster.start()
        assert process("[flush(None), flush(float('inf'))]") == [True, True]
        process(f"import os, tempfile; os.environ['TMPDIR'] = {str(tmp_path)!r}")
        assert process("tempfile.gettempdir()") == str(tmp_path)


def test_a_provider_older_than_ltlguard_still_outlasts_the_hosts_exit_hooks(tmp_path):
    source = """
        import atexit
        from opentelemetry import trace
        from opentelemetry.sdk.trace import TracerProvider, export
        provider = TracerProvider()
        exporter = export.ConsoleSpanExporter(formatter=lambda span: span.name)
        provider.add_span_processor(export.BatchSpanProcessor(exporter))
        trace.set_tracer_provider(provider)
        atexit.register(lambda: trace.get_tracer("host").start_span("cleanup").end())
        import ltlguard
    """
    with Cluster(tmp_path, **ORDERS) as cluster:
        script = cluster.script(None, source)
        assert (script.finish(), script.stdout.read()) == (0, "cleanup")


def test_handing_over_a_provider_is_no_restart(tmp_path):
    with Cluster(tmp_path, "pay ship", formula="!ship.shipped W pay.paid", per_key=True) as cluster:
        pay, ship = cluster.start_all()
        for node in (pay, ship):
            node("from opentelemetry.sdk.trace import TracerProvider, export")
            node("from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter")
            node("provider = TracerProvider(); spans = InMemorySpanExporter()")
            node("provider.add_span_processor(export.SimpleSpanProcessor(spans))")
            assert node("start(tracer_provider=provider)")
        ship("record('shipped', True, 1)")
        assert cluster.outcomes(1) == [("1", "violated")]
        eventually(lambda: sum(node("len(spans.get_finished_spans())") for node in (pay, ship)) == 1)
