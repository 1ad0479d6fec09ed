"""Which providers a reporter uses, seen from outside its process."""

import socket

import pytest

from tests.ports import free_ports
from tests.telemetry.collector import Collector, otlp_environ
from tests.telemetry.scripts import run_script

PROTOCOLS = ["grpc", "http/protobuf"]
VIOLATED = {"ltlguard.verdict": "violated"}
CERTAIN = VIOLATED | {"ltlguard.certain": True}
START = """
    import atexit, os, sys, time
    from opentelemetry import metrics, trace
    from ltlguard.logic.verdict import Verdict
    from ltlguard.protocol.report import Report
    from ltlguard.telemetry.health import Health
    from ltlguard.telemetry.reporter import Reporter

    def start():
        return Reporter("api", {"alive": None}, lambda: Health(changes=3), [], None)

    violation = Report("alive", "G up", Verdict.VIOLATED, time.time_ns(), time.time_ns(), "api")
    reporter = start()
"""
SET_PROVIDERS = """
    from opentelemetry.sdk.metrics import MeterProvider
    from opentelemetry.sdk.metrics.export import InMemoryMetricReader
    from opentelemetry.sdk.trace import TracerProvider
    from opentelemetry.sdk.trace.export import SimpleSpanProcessor
    from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

    exporter, reader = InMemorySpanExporter(), InMemoryMetricReader()
    trace.set_tracer_provider(TracerProvider())
    trace.get_tracer_provider().add_span_processor(SimpleSpanProcessor(exporter))
    metrics.set_meter_provider(MeterProvider([reader]))
"""


@pytest.fixture
def collector():
    with Collector() as collector:
        yield collector


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_variables_alone_export_even_from_an_exiting_interpreter(collector, protocol):
    script = """
        atexit.register(lambda: print(type(trace.get_tracer_provider()), type(metrics.get_meter_provider())))
        atexit.register(reporter.close, 20)
        atexit.register(reporter.report, violation)
    """
    environ = collector.environ(protocol) | {"OTEL_RESOURCE_ATTRIBUTES": "team=red"}
    assert run_script(START, script, environ=environ).stdout.count("Proxy") == 2
    [span] = collector.spans()
    assert span.is_error
    assert (span.resource["service.name"], span.resource["team"]) == ("api", "red")
    assert collector.total("ltlguard.verdicts", VIOLATED) == collector.total("ltlguard.detection.delay") == 1
    assert collector.total("ltlguard.changes") == 3


def test_providers_set_later_take_over_also_for_the_next_reporter(collector):
    script = """
        for _ in range(2):
            reporter.report(violation)
            reporter.close(20)
            reporter = start()
        [scope] = reader.get_metrics_data().resource_metrics[0].scope_metrics
        [verdicts] = [metric for metric in scope.metrics if metric.name == "ltlguard.verdicts"]
        print(len(exporter.get_finished_spans()), sum(point.value for point in verdicts.data.data_points))
    """
    done = run_script(START, SET_PROVIDERS, script, environ=collector.environ("http/protobuf"))
    assert done.stdout.split() == ["2", "2"]
    assert collector.spans() == []


@pytest.mark.parametrize(
    "environ",
    [
        {},
        {"OTEL_TRACES_EXPORTER": "none", "OTEL_METRICS_EXPORTER": " "},
        {"OTEL_TRACES_EXPORTER": "console", "OTEL_SDK_DISABLED": "true"},
    ],
)
def test_the_sdk_is_not_imported_unless_asked_for(environ):
    script = """
        reporter.report(violation)
        reporter.close(20)
        print([name for name in sys.modules if name.startswith(("opentelemetry.sdk", "grpc"))])
    """
    assert run_script(START, script, environ=environ).stdout.strip() == "[]"


def test_a_misspelt_exporter_is_named_and_the_others_work():
    script = "reporter.report(violation); reporter.close(20)"
    done = run_script(START, script, environ={"OTEL_TRACES_EXPORTER": "consol, console"})
    assert "Did you mean 'console'?" in done.stderr
    assert done.stdout.count('"name": "ltlguard.verdict"') == 1


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_collector_that_never_answers_costs_bounded_memory_and_does_not_hold_up_exit(protocol):
    script = """
        import logging
        logging.getLogger("ltlguard").addFilter(lambda record: "violated" not in record.getMessage())
        for _ in range(1000):
            reporter.report(violation)
        print(reporter.flush(20))
        reporter.close(0.5)
    """
    limit = "from ltlguard.telemetry import private; private.MAX_QUEUED_SPANS = 50"
    with socket.create_server(("127.0.0.1", 0)) as mute:
        # An exit that waited for the exporter would outlast the script's own time limit.
        environ = otlp_environ(mute.getsockname()[1], protocol) | {"OTEL_EXPORTER_OTLP_TIMEOUT": "600000"}
        done = run_script(limit, START, script, environ=environ)
    assert done.stdout.strip() == "True"
    assert "50 are waiting already" in done.stderr
    assert "(1000 lost in all)" in done.stderr


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_forked_children_export_their_own_figures_and_not_the_parents(collector, protocol):
    script = """
        for _ in range(2):
            if (child := os.fork()) == 0:
                reporter = start()
                reporter.report(violation)
                reporter.close(20)
                os._exit(0)
            assert os.waitpid(child, 0)[1] == 0
        reporter.close(20)
    """
    run_script(START, script, environ=collector.environ(protocol))
    points = [
        point
        for point in collector.points("ltlguard.verdicts")
        if point.attributes.items() >= CERTAIN.items()
    ]
    assert sorted(point.value for point in points) == [0, 1, 1]
    assert len(collector.spans()) == 2


def test_the_prometheus_port_outlives_a_reporter():
    pytest.importorskip("opentelemetry.exporter.prometheus")
    [port] = free_ports(1)
    script = f"""
        from http.client import HTTPConnection
        for _ in range(2):
            reporter.report(violation)
            reporter.close(20)
            reporter = start()
        connection = HTTPConnection("127.0.0.1", {port})
        connection.request("GET", "/metrics")
        print(connection.getresponse().read().decode())
    """
    environ = {
        "OTEL_METRICS_EXPORTER": "prometheus",
        "OTEL_EXPORTER_PROMETHEUS_HOST": "127.0.0.1",
        "OTEL_EXPORTER_PROMETHEUS_PORT": str(port),
    }
    lines = run_script(START, script, environ=environ).stdout.splitlines()
    assert {
        'ltlguard_certain="true"' in line: line.split()[-1]
        for line in lines
        if 'ltlguard_verdict="violated"' in line
    } == {True: "2.0", False: "0.0"}
