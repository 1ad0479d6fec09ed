import re
import subprocess
import sys

from tests.cluster import clean_environment
from tests.examples.modules import scripts
from tests.manual import ROOT
from tests.telemetry.collector import Collector

SHOP = ROOT / "examples" / "shop"


def test_it_reports_the_planted_orders_and_links_them_to_their_requests():
    with Collector() as collector:
        result = subprocess.run(
            [sys.executable, SHOP / "run.py", "--orders", "160"],
            env=clean_environment() | collector.environ("http/protobuf"),
            capture_output=True,
            text=True,
            timeout=110,
        )
    assert result.returncode == 0, result.stdout + result.stderr
    found = re.findall(r"order +(\d+)  shipped (\w+) +trace (\w+)", result.stdout)
    # Order 31 pays with the slow card, and 153 buys the piano. A busy machine may add others.
    assert {("31", "unpaid"), ("153", "late")} <= {(key, fault) for key, fault, _ in found}
    requests = {span.ids for span in collector.spans() if span.name.startswith("POST /")}
    violations = [span for span in collector.spans("ltlguard.verdict") if span.is_error]
    linked = {(span.attributes["ltlguard.key"], link[0]) for span in violations for link in span.links}
    assert linked == {(key, trace_id) for key, _, trace_id in found}
    assert "satisfied" not in {
        span.attributes["ltlguard.verdict"] for span in collector.spans("ltlguard.verdict")
    }
    assert all(set(span.links) <= requests for span in violations)


def test_the_comparison_notices_missing_false_and_mislinked_verdicts():
    run, load = scripts(SHOP, "run", "load")
    unpaid, fine = load.Order(1, "t1", [5, 6], [1, 2]), load.Order(1, "t1", [1, 2], [5, 6])
    verdict = {
        "property": "paid_before_shipped",
        "key": "1",
        "verdict": "violated",
        "links": [{"trace_id": "t1"}],
    }
    assert not list(run.disagreements([unpaid], [verdict]))
    for order, verdicts in [
        (unpaid, []),
        (unpaid, [verdict] * 2),
        (fine, [verdict]),
        (unpaid, [verdict | {"links": []}]),
    ]:
        assert len(list(run.disagreements([order], verdicts))) == 1
