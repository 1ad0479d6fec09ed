import json
import re
from pathlib import Path

from ltlguard.changes import WRITTEN
from ltlguard.logic.compiler import compile
from ltlguard.logic.verdict import Verdict
from ltlguard.protocol.report import Report, Source, WitnessStep
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.observer import Observer
from ltlguard.protocol.timeline import headline
from ltlguard.telemetry.metrics import COUNTERS, GAUGES

DOC = (Path(__file__).parents[2] / "docs" / "telemetry.md").read_text(encoding="utf-8")


def test_the_documented_metrics_are_the_real_ones():
    rows = re.findall(r"^\| `(\S+)` \| (counter|gauge) \|(.*?)\|", DOC, re.MULTILINE)
    assert {(name, kind, *re.findall("`(.*?)`", attributes)) for name, kind, attributes in rows} == {
        (metric.name, kind, *metric.attributes)
        for kind, metrics in [("counter", COUNTERS), ("gauge", GAUGES)]
        for metric in metrics
    }


def test_the_documented_log_line_and_json_line_are_real():
    time_ns = 1_800_000_000_250_000_000
    report = Report(
        "paid_before_shipped",
        "!shipping.shipped W payments.paid",
        Verdict.VIOLATED,
        time_ns,
        time_ns + 3_000_000,
        "payments",
        key="42",
        witness=(WitnessStep(time_ns, "q0", "violated", {"shipping.shipped": True}),),
        causes=(bytes(range(25)),),
        description="No order leaves unpaid",
        values={"shipping.shipped": True, "payments.paid": False},
        sources=(
            Source("shipping", "shipping.shipped", "/app/warehouse.py", 18, "ship", bytes(range(16)).hex()),
        ),
    )
    assert f"```text\n{headline(report)}\n```" in DOC
    assert json.loads(re.search(r"```json\n(.*?)```", DOC, re.DOTALL)[1]) == report.as_dict()


def test_the_documented_line_for_a_missed_deadline_is_real():
    rule = Rule("shipped_in_time", compile("G(payments.paid -> F[<=5s] shipping.shipped)"), per_key=True)
    observer, origin = Observer(rule), (None, ("/app/checkout.py", 31, "pay"), WRITTEN)
    observer.record([(1_800_000_000_250_000_000, "payments.paid", True, "42", origin)])
    (report,) = observer.finish(1_900_000_000 * 10**9)
    assert f"```text\n{headline(report)}\n```" in DOC
