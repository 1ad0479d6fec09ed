"""A satisfied verdict that nobody reads gets no evidence. A reader that comes later must get all of it."""

import pytest

from tests.cluster import Cluster

READERS = {
    "callback": "on_verdict(lambda report: seen.append(report.sources[0].proposition)) and 0",
    "log": """
class Handler(logging.Handler):
    def emit(self, record):
        seen.extend(["paid"] * ("paid=true" in record.getMessage()))
logging.getLogger("ltlguard").addHandler(Handler())
logging.getLogger("ltlguard").setLevel(logging.INFO)
""",
    "tracer": """
from opentelemetry import trace
from opentelemetry.sdk.trace import SpanProcessor, TracerProvider
class Processor(SpanProcessor):
    def on_end(self, span):
        seen.append(json.loads(span.attributes["ltlguard.sources"])[0]["proposition"])
(provider := TracerProvider()).add_span_processor(Processor())
trace.set_tracer_provider(provider)
""",
}


@pytest.mark.parametrize("reader", READERS)
def test_a_reader_gets_the_evidence_of_every_later_verdict(tmp_path, reader):
    with Cluster(tmp_path, formula="!shipped W paid", per_key=True, verdict_file="") as cluster:
        puppet = cluster.start(prelude="logging.getLogger('ltlguard').setLevel(logging.WARNING); seen = []")
        assert puppet("record('paid', True, 1) or flush(20)")
        assert not puppet("ltlguard.runtime.lifecycle.agent().thread.reporter.shows_satisfied")
        puppet(READERS[reader])
        assert puppet("record('paid', True, 2) or flush(20)")
        assert puppet("seen") == ["paid"]
