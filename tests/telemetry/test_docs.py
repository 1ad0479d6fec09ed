import json
import re
from pathlib import Path

from ltlguard.logic.verdict import Verdict
from ltlguard.protocol.report import Report, WitnessStep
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
    )
    assert f"```text\n{headline(report)}\n```" in DOC
    assert json.loads(re.search(r"```json\n(.*?)```", DOC, re.DOTALL)[1]) == report.as_dict()
