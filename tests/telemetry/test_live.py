"""Real nodes in real processes, observed through OTLP."""

import re
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from textwrap import dedent

import pytest

from tests.cluster import clean_environment
from tests.ports import free_ports
from tests.telemetry.collector import Collector, otlp_environ, wait_for
from tests.telemetry.scripts import run_script

NODES = ["a", "b", "c"]
VIOLATED = {"ltlguard.verdict": "violated"}
IMPORT = "import sys, ltlguard\nfrom opentelemetry import metrics, trace"
OWN_PROVIDERS = """
    from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter
    from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
    from opentelemetry.sdk.metrics import MeterProvider
    from opentelemetry.sdk.metrics.export import PeriodicExportingMetricReader
    from opentelemetry.sdk.resources import Resource
    from opentelemetry.sdk.trace import TracerProvider
    from opentelemetry.sdk.trace.export import BatchSpanProcessor

    resource = Resource({"service.name": "own"})
    trace.set_tracer_provider(TracerProvider(resource=resource))
    trace.get_tracer_provider().add_span_processor(BatchSpanProcessor(OTLPSpanExporter()))
    metrics.set_meter_provider(MeterProvider([PeriodicExportingMetricReader(OTLPMetricExporter())], resource))
"""
TRACE_GRPC = """
    from opentelemetry.instrumentation import grpc
    for kind in "InstrumentorServer InstrumentorClient AioInstrumentorServer AioInstrumentorClient".split():
        getattr(grpc, "Grpc" + kind)().instrument()
"""
NODE = """
    ltlguard.record("up", False)
    print("ready", flush=True)
    input()
    with trace.get_tracer("app").start_as_current_span("request") as span:
        ltlguard.record("up", True)
    print("{0.trace_id:032x} {0.span_id:016x}".format(span.get_span_context()), flush=True)
    input()
"""


@pytest.fixture
def collector():
    with Collector() as collector:
        yield collector


def run_nodes(setup, environ, directory):
    """Three nodes go up in turn, which violates the property. Returns the ids of their requests' spans."""
    peers = ",".join(f"{node}=127.0.0.1:{port}" for node, port in zip(NODES, free_ports(3), strict=True))
    verdicts = directory / "verdicts.jsonl"
    environ = environ | {
        "LTLGUARD_FORMULA": "G !(a.up & b.up & c.up)",
        "LTLGUARD_PEERS": peers,
        "LTLGUARD_VERDICT_FILE": str(verdicts),
        "LTLGUARD_EXIT_TIMEOUT": "10s",
    }
    command = [sys.executable, "-c", "\n".join(map(dedent, [*setup, NODE]))]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        processes, requests = [], []
        for node in NODES:
            process = subprocess.Popen(
                command, env=clean_environment(environ | {"LTLGUARD_NODE": node}), **pipes
            )
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        assert [process.stdout.readline() for process in processes] == ["ready\n"] * 3
        for process in processes:
            print(file=process.stdin, flush=True)
            requests.append(tuple(process.stdout.readline().split()))
        wait_for(lambda: verdicts.exists() and verdicts.read_text())
        for process in processes:
            print(file=process.stdin, flush=True)
        assert [process.wait(30) for process in processes] == [0] * 3
    return requests


@pytest.mark.parametrize("protocol", ["grpc", "http/protobuf"])
def test_three_nodes_export_with_only_the_standard_variables(collector, protocol, tmp_path):
    run_nodes([IMPORT], collector.environ(protocol), tmp_path)
    [span] = collector.spans()
    assert span.is_error
    assert span.attributes["ltlguard.node"] == span.resource["service.name"]
    assert "c.up=true" in span.attributes["ltlguard.witness"]
    assert collector.total("ltlguard.verdicts", VIOLATED) == collector.total("ltlguard.detection.delay") == 1
    changes = {point.resource["service.name"]: point.value for point in collector.points("ltlguard.changes")}
    assert changes == dict.fromkeys(NODES, 2)
    assert collector.total("ltlguard.messages.sent", {"ltlguard.message.type": "delegate"}) > 0
    assert 0 < collector.total("ltlguard.packets.sent") < collector.total("ltlguard.bytes.sent")


def test_the_span_links_to_requests_on_every_node_and_rpcs_leave_no_spans(collector, tmp_path):
    setup = [TRACE_GRPC, IMPORT, OWN_PROVIDERS]
    requests = run_nodes(setup, collector.environ("http/protobuf"), tmp_path)
    assert sorted(span.name for span in collector.spans()) == ["ltlguard.verdict"] + ["request"] * 3
    [span] = collector.spans("ltlguard.verdict")
    assert sorted(span.links) == sorted(requests)
    assert span.resource["service.name"] == "own"


def test_a_script_that_ends_at_once_exports_every_verdict_through_its_own_sampled_providers(collector):
    environ = collector.environ("http/protobuf") | {
        "LTLGUARD_FORMULA": "G up",
        "OTEL_TRACES_SAMPLER": "parentbased_traceidratio",
        "OTEL_TRACES_SAMPLER_ARG": "0.01",
    }
    script = """
        for _ in range(50):
            with trace.get_tracer("app").start_as_current_span("request"):
                ltlguard.record("up", True)
                ltlguard.record("up", False)
    """
    run_script(IMPORT, OWN_PROVIDERS, script, environ=environ)
    assert [len(span.links) for span in collector.spans("ltlguard.verdict")] == [1] * 50
    assert len(collector.spans("request")) < 25
    assert collector.total("ltlguard.verdicts", VIOLATED) == 50


def test_a_mute_collector_and_a_stuck_callback_hold_up_neither_the_file_nor_exit(tmp_path):
    script = """
        import threading
        ltlguard.on_verdict(lambda report: threading.Event().wait())
        for _ in range(20):
            ltlguard.record("up", True)
            ltlguard.record("up", False)
    """
    with socket.create_server(("127.0.0.1", 0)) as mute:
        environ = otlp_environ(mute.getsockname()[1], "grpc") | {
            "OTEL_EXPORTER_OTLP_TIMEOUT": "600000",
            "LTLGUARD_FORMULA": "G up",
            "LTLGUARD_EXIT_TIMEOUT": "1s",
            "LTLGUARD_VERDICT_FILE": str(tmp_path / "verdicts.jsonl"),
        }
        done = run_script(IMPORT, script, environ=environ)
    assert len((tmp_path / "verdicts.jsonl").read_text().splitlines()) == 20
    assert "callbacks: stopped with 20 undelivered" in done.stderr
    assert "export: stopped with 20 undelivered" in done.stderr


def test_the_documented_start_from_code():
    doc = (Path(__file__).parents[2] / "docs" / "configuration.md").read_text(encoding="utf-8")
    assert run_script(re.search(r"```python\n(.*?)```", doc, re.DOTALL)[1]).stdout == "violated\n"


def test_a_stuck_callback_does_not_cost_the_last_export(collector):
    script = """
        import threading
        ltlguard.on_verdict(lambda report: threading.Event().wait())
        ltlguard.record("up", False)
    """
    run_script(IMPORT, script, environ=collector.environ("http/protobuf") | {"LTLGUARD_FORMULA": "G up"})
    assert len(collector.spans()) == collector.total("ltlguard.verdicts", VIOLATED) == 1
