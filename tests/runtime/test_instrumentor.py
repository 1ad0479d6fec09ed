import sys
from pathlib import Path

import pytest

from tests.telemetry.scripts import run_script

LAUNCHER = [str(Path(sys.executable).with_name("opentelemetry-instrument"))]
SPEC = """
[properties.stays_shut]
formula = "G !open"

[propositions]
open = "house:Door.open"
"""


@pytest.fixture
def service(tmp_path):
    """The variables for a service that knows nothing of ltlguard."""
    (tmp_path / "house.py").write_text("class Door:\n    open = False\n")
    (tmp_path / "spec.toml").write_text(SPEC)
    return {"LTLGUARD_SPEC": str(tmp_path / "spec.toml"), "PYTHONPATH": str(tmp_path)}


@pytest.mark.parametrize(("disabled", "violations"), [("", 1), ("ltlguard", 0)])
def test_opentelemetry_instrument_monitors_unchanged_code(service, disabled, violations):
    environ = service | {"OTEL_PYTHON_DISABLED_INSTRUMENTATIONS": disabled}
    done = run_script("import house; house.Door().open = True", environ=environ, launcher=LAUNCHER)
    assert done.stderr.count("stays_shut violated") == violations


def test_bad_configuration_is_logged_and_the_other_instrumentors_load():
    script = """
        from opentelemetry.instrumentation.grpc import GrpcInstrumentorServer
        from ltlguard.runtime.instrumentor import LtlguardInstrumentor
        kinds = LtlguardInstrumentor, GrpcInstrumentorServer
        print([kind().is_instrumented_by_opentelemetry for kind in kinds])
    """
    done = run_script(script, environ={"LTLGUARD_FORMULA": "G ("}, launcher=LAUNCHER)
    assert done.stdout.strip() == "[True, True]"
    assert "LTLGUARD_FORMULA: column 4" in done.stderr


def test_it_takes_a_provider_and_can_be_undone(service):
    script = """
        import house
        before = dict(vars(house.Door))

        from opentelemetry.sdk.trace import TracerProvider
        from opentelemetry.sdk.trace.export import ConsoleSpanExporter, SimpleSpanProcessor
        from ltlguard.runtime.instrumentor import LtlguardInstrumentor

        provider = TracerProvider()
        provider.add_span_processor(SimpleSpanProcessor(ConsoleSpanExporter()))
        for _ in range(2):
            LtlguardInstrumentor().instrument(tracer_provider=provider)
            house.Door().open = True
            LtlguardInstrumentor().uninstrument()
            assert dict(vars(house.Door)) == before
            house.Door().open = False
            house.Door().open = True
    """
    assert run_script(script, environ=service).stdout.count('"name": "ltlguard.verdict"') == 2
