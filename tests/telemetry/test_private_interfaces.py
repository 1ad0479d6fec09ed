"""What we take from OpenTelemetry without its promise: it works today, and its absence costs one warning."""

import pytest

from tests.ports import free_ports
from tests.telemetry.scripts import run_script

LOGS = """
    import logging, warnings, ltlguard
    warnings.simplefilter("ignore")
    ltlguard.start("!a.shipped W b.paid", per_key=True, node="a", exit_timeout=0.2, strict=True)
    from opentelemetry._logs import set_logger_provider
    from opentelemetry.sdk._logs import LoggerProvider, export

    provider = LoggerProvider()
    exporter = getattr(export, "ConsoleLogRecordExporter", None) or export.ConsoleLogExporter
    provider.add_log_record_processor(export.BatchLogRecordProcessor(exporter()))
    logging.root.addHandler(handler := logging.Handler())
    handler.emit = lambda record: provider.get_logger(record.name).emit(body=record.getMessage())
    ltlguard.record("shipped", True, key=1)
"""
WAYS = {
    "global": "set_logger_provider(provider)",
    "kept as OpenTelemetry's LoggingHandler keeps it": "handler._logger_provider = provider",
}
VIOLATE = """
    import ltlguard
    ltlguard.start("G up", strict=True, exit_timeout=20)
    for _ in range(2):
        ltlguard.record("up", True)
        ltlguard.record("up", False)
        assert ltlguard.flush(30)
"""
CONSOLE = {"OTEL_TRACES_EXPORTER": "console"}


def absent_peer():
    return {"LTLGUARD_PEERS": "a=127.0.0.1:{},b=127.0.0.1:{}".format(*free_ports(2))}


@pytest.mark.parametrize("way", WAYS)
def test_a_verdict_given_at_exit_reaches_the_logger_provider(way):
    assert "default inconclusive" in run_script(LOGS, WAYS[way], environ=absent_peer()).stdout


def test_without_a_providers_exit_hook():
    provider = """
        from opentelemetry import trace
        from opentelemetry.sdk.trace import TracerProvider
        trace.set_tracer_provider(provider := TracerProvider(shutdown_on_exit=False))
        del provider._atexit_handler
    """
    log = run_script(provider, VIOLATE).stderr
    assert (log.count("cannot find the exit hook"), log.count("violated")) == (1, 2)


def test_without_the_key_that_suppresses_instrumentation():
    remove = (
        "import opentelemetry.context as c, ltlguard.telemetry.private; del c._SUPPRESS_INSTRUMENTATION_KEY"
    )
    done = run_script(remove, VIOLATE, environ=CONSOLE)
    assert (done.stderr.count("cannot find"), done.stdout.count('"name": "ltlguard.verdict"')) == (1, 2)


def test_without_the_contexts_variable_spans_are_still_linked():
    script = """
        from opentelemetry import context, trace
        from opentelemetry.sdk.trace import TracerProvider
        variable = vars(context._RUNTIME_CONTEXT).pop("_current_context")
        from ltlguard.telemetry.causes import cause, current_context
        context._RUNTIME_CONTEXT._current_context = variable
        with TracerProvider().get_tracer("app").start_as_current_span("request") as span:
            assert cause(current_context())[16:24] == span.context.span_id.to_bytes(8)
    """
    assert run_script(script).stderr == ""


def test_without_what_the_grpc_instrumentor_replaced():
    script = """
        import grpc
        from opentelemetry.instrumentation.grpc import GrpcInstrumentorServer
        from ltlguard.telemetry.untraced import original
        (instrumentor := GrpcInstrumentorServer()).instrument()
        del instrumentor._original_func
        assert original(grpc.server) is original(grpc.server) is grpc.server
    """
    assert run_script(script).stderr.count("calls between nodes will be traced") == 1


def test_our_spans_leave_a_seeded_random_alone():
    check = "ltlguard.stop(); assert random.random() == random.Random(1).random()"
    done = run_script("import random; random.seed(1)", VIOLATE, check, environ=CONSOLE)
    assert done.stdout.count('"name": "ltlguard.verdict"') == 2
