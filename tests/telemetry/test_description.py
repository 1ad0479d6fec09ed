import json

from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

import ltlguard
from ltlguard.config.spec import load_spec
from ltlguard.protocol.search.plan import Plan

SPEC = '[properties.alive]\nformula = "G up"\n'


def test_the_description_reaches_the_json_line_and_the_span(tmp_path):
    (spec := tmp_path / "spec.toml").write_text(SPEC + 'description = "It stays up"')
    exporter, provider = InMemorySpanExporter(), TracerProvider(shutdown_on_exit=False)
    provider.add_span_processor(SimpleSpanProcessor(exporter))
    ltlguard.start(spec=spec, verdict_file=tmp_path / "out", tracer_provider=provider, strict=True)
    try:
        ltlguard.record("up", False)
        assert ltlguard.flush(30)
    finally:
        ltlguard.stop()
    assert json.loads((tmp_path / "out").read_text())["description"] == "It stays up"
    assert exporter.get_finished_spans()[0].attributes["ltlguard.description"] == "It stays up"


def test_nodes_need_not_agree_on_the_description(tmp_path):
    (tmp_path / "a").write_text(SPEC)
    (tmp_path / "b").write_text(SPEC + 'description = "It stays up"')
    plain, described = (Plan(load_spec(tmp_path / name, "api").rules[0]) for name in "ab")
    assert plain.rule.description is None
    assert plain.fingerprint == described.fingerprint
