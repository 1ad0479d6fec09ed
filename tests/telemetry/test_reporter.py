import json
import logging
import os
import re
import sys
import threading
from dataclasses import replace
from pathlib import Path

import pytest
from opentelemetry.context import Context
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from opentelemetry.sdk.trace.sampling import ParentBasedTraceIdRatio
from opentelemetry.trace import StatusCode

from ltlguard.logic.verdict import Verdict
from ltlguard.protocol.report import Report, WitnessStep
from ltlguard.telemetry import reporter as reporter_module
from ltlguard.telemetry.causes import cause, current_context
from ltlguard.telemetry.health import LOSSES, REFUSALS, Health
from ltlguard.telemetry.reporter import Reporter
from tests.telemetry.collector import wait_for

WITNESS = (WitnessStep(10**9, "q0", "violated", {"up": False}),)
VIOLATION = Report("alive", "G up", Verdict.VIOLATED, 10**9, 1_250_000_000, "api", key="7", witness=WITNESS)


class Host:
    """An application with the real SDK."""

    def __init__(self, directory):
        self.file = directory / "verdicts.jsonl"
        self.exporter, self.reader = InMemorySpanExporter(), InMemoryMetricReader()
        self.tracers = TracerProvider(shutdown_on_exit=False)
        self.tracers.add_span_processor(SimpleSpanProcessor(self.exporter))
        self.meters = MeterProvider([self.reader], shutdown_on_exit=False)
        self.callbacks, self.reporters, self.health = [], [], Health()

    def start(self, **options):
        arguments = (
            "api",
            {"alive": "It stays up"},
            lambda: self.health,
            self.callbacks,
            self.file,
            self.tracers,
            self.meters,
        )
        self.reporters.append(Reporter(*arguments, **options))
        return self.reporters[-1]

    def report(self, *reports, **options):
        reporter = self.start(**options)
        for report in reports:
            reporter.report(report)
        assert reporter.flush(20)
        return reporter

    def lines(self):
        return [json.loads(line) for line in self.file.read_text().splitlines()]

    def metrics(self):
        [scope] = self.reader.get_metrics_data().resource_metrics[0].scope_metrics
        return {
            (metric.name, *(value for _, value in sorted(point.attributes.items()))): getattr(
                point, "value", point
            )
            for metric in scope.metrics
            for point in metric.data.data_points
        }


@pytest.fixture
def host(tmp_path):
    host = Host(tmp_path)
    yield host
    for reporter in host.reporters:
        reporter.close(5)


def test_a_violation_reaches_every_destination(host, caplog):
    seen = []
    host.callbacks.append(seen.append)
    host.report(VIOLATION)

    assert seen == [VIOLATION]
    assert [(line["verdict"], line["key"], line["time_ns"]) for line in host.lines()] == [
        ("violated", "7", 10**9)
    ]
    assert caplog.record_tuples == [
        ("ltlguard", logging.WARNING, "alive violated for key '7' at 1s: up=false")
    ]
    [span] = host.exporter.get_finished_spans()
    assert (span.name, span.status.status_code, span.parent) == ("ltlguard.verdict", StatusCode.ERROR, None)
    assert (span.start_time, span.end_time) == (10**9, 1_250_000_000)
    attributes = dict(span.attributes)
    assert "q0 -> violated  up=false" in attributes.pop("ltlguard.witness")
    assert attributes == {
        "ltlguard.id": host.lines()[0]["id"],
        "ltlguard.property": "alive",
        "ltlguard.formula": "G up",
        "ltlguard.verdict": "violated",
        "ltlguard.key": "7",
        "ltlguard.certain": True,
        "ltlguard.node": "api",
    }
    metrics = host.metrics()
    assert metrics["ltlguard.verdicts", True, "alive", "violated"] == 1
    assert metrics["ltlguard.detection.delay", "alive"].sum == 0.25
    assert not any("7" in series for series in metrics)


def test_other_verdicts_are_no_errors(host, caplog):
    caplog.set_level(logging.INFO, "ltlguard")
    lost = replace(VIOLATION, verdict=Verdict.INCONCLUSIVE, reason="history was lost")
    host.report(replace(VIOLATION, verdict=Verdict.SATISFIED, key=None), lost)
    satisfied, inconclusive = host.exporter.get_finished_spans()
    assert satisfied.status.is_unset and inconclusive.status.is_unset
    assert "ltlguard.key" not in satisfied.attributes
    assert inconclusive.attributes["ltlguard.reason"] == "history was lost"
    assert [record.levelname for record in caplog.records] == ["INFO", "WARNING"]


def test_the_span_links_once_to_each_span_active_at_a_write(host):
    with host.tracers.get_tracer("shop").start_as_current_span("request") as request:
        packed = cause(current_context())
        assert cause(Context()) is None
    host.report(replace(VIOLATION, causes=(packed, packed, bytes(25))))
    [link] = host.exporter.get_finished_spans()[-1].links
    assert link.context[:2] == request.get_span_context()[:2]
    assert link.context.trace_flags.sampled


def test_every_span_survives_a_parent_based_sampler_exactly_once(host):
    host.tracers.sampler = ParentBasedTraceIdRatio(0.01)
    host.report(*(replace(VIOLATION, key=str(key)) for key in range(300)))
    assert [int(span.attributes["ltlguard.key"]) for span in host.exporter.get_finished_spans()] == [
        *range(300)
    ]


def test_health_is_observed_and_verdicts_start_at_zero(host):
    host.start()
    host.health = Health(
        1, 2, 3, {("alive", "delegate"): 4}, {"token": 5}, {"changes": 6}, 7, 8, 9, 10, 11, 14, 12, 13
    )
    host.health = replace(host.health, clock_offsets_ns={"db": -500_000_000})
    assert host.metrics() == {
        **{
            ("ltlguard.verdicts", certain, "alive", name): 0
            for name in ("satisfied", "violated", "inconclusive")
            for certain in (True, False)
        },
        **{("ltlguard.lost", name): 0 for name in LOSSES},
        **{("ltlguard.refused", name): 0 for name in REFUSALS},
        ("ltlguard.property.info", "It stays up", "alive"): 1,
        **{("ltlguard.lost", name): 0 for name in ("verdict_file", "log", "spans", "callbacks")},
        ("ltlguard.changes",): 1,
        ("ltlguard.packets.sent",): 2,
        ("ltlguard.bytes.sent",): 3,
        ("ltlguard.messages.sent", "delegate", "alive"): 4,
        ("ltlguard.refused", "token"): 5,
        ("ltlguard.lost", "changes"): 6,
        ("ltlguard.predicate.errors",): 7,
        ("ltlguard.peers.connected",): 8,
        ("ltlguard.peers.expected",): 9,
        ("ltlguard.history.size",): 10,
        ("ltlguard.keys.active",): 11,
        ("ltlguard.keys.overdue",): 14,
        ("ltlguard.properties.waiting",): 12,
        ("ltlguard.properties.paused",): 13,
        ("ltlguard.clock.offset", "db"): -0.5,
    }


def test_every_kind_of_loss_and_refusal_in_the_source_starts_at_zero():
    source = "".join(path.read_text() for path in Path(reporter_module.__file__).parents[1].rglob("*.py"))
    losses = set(re.findall(r'lose\(\s*"(\w+)",', source))
    refusals = set(re.findall(r'(?:MalformedError|refused?)\(\s*(?:stream, )?"(\w+)",', source))
    assert "changes" in losses and "malformed" in refusals
    assert losses <= set(LOSSES) and refusals <= set(REFUSALS)


def test_doubtful_verdicts_are_counted_apart(host):
    host.report(VIOLATION, *[replace(VIOLATION, certain=False)] * 2)
    assert [host.metrics()["ltlguard.verdicts", sure, "alive", "violated"] for sure in (True, False)] == [
        1,
        2,
    ]


def test_with_only_problems_good_news_gets_no_span_and_still_counts(host):
    verdicts = Verdict.SATISFIED, Verdict.VIOLATED, Verdict.INCONCLUSIVE
    host.report(*(replace(VIOLATION, verdict=verdict) for verdict in verdicts), only_problems=True)
    spans = host.exporter.get_finished_spans()
    assert [span.attributes["ltlguard.verdict"] for span in spans] == ["violated", "inconclusive"]
    assert len(host.lines()) == host.metrics()["ltlguard.detection.delay", "alive"].count == 3


def test_a_flood_that_is_otherwise_satisfied_is_one_line_of_the_log(host, caplog):
    caplog.set_level(logging.INFO, "ltlguard")

    def doubt(key, otherwise="satisfied", **fields):
        reason = f"db restarted; otherwise it is {otherwise}"
        return replace(VIOLATION, verdict=Verdict.INCONCLUSIVE, key=key, reason=reason, **fields)

    flood = [doubt(str(key), detected_ns=key * 10**10) for key in range(100)]
    others = [doubt("bad", "violated"), doubt("other", property="sane"), doubt("later", detected_ns=10**13)]
    host.callbacks.append((seen := []).append)
    host.report(*flood, *others)
    assert [re.search("key '(.*?)'", line)[1] for line in caplog.messages] == ["0", "bad", "other", "later"]
    assert {record.levelname for record in caplog.records} == {"WARNING"}
    assert "logged at DEBUG" in caplog.messages[0]
    assert len(seen) == len(host.lines()) == len(host.exporter.get_finished_spans()) == 103


def test_counters_carry_on_across_reporters_and_gauges_follow_the_current_one(host):
    threads = set(threading.enumerate())
    host.health = Health(changes=5, keys_active=3)
    host.report(VIOLATION).close(5)
    assert set(threading.enumerate()) <= threads
    metrics = host.metrics()
    assert metrics["ltlguard.verdicts", True, "alive", "violated"] == 1
    assert ("ltlguard.keys.active",) not in metrics

    host.health = Health(changes=1, keys_active=2)
    host.report(VIOLATION)
    metrics = host.metrics()
    assert metrics["ltlguard.verdicts", True, "alive", "violated"] == 2
    assert (metrics["ltlguard.changes",], metrics["ltlguard.keys.active",]) == (6, 2)


def test_a_stuck_callback_holds_up_nothing_else_and_its_queue_is_bounded(host, caplog, monkeypatch):
    monkeypatch.setattr(reporter_module, "MAX_QUEUED_REPORTS", 5)
    entered, release = threading.Event(), threading.Event()
    host.callbacks.append(lambda report: (entered.set(), release.wait(30)))
    reporter = host.start()
    for number in range(1, 19):
        reporter.report(VIOLATION)
        assert entered.wait(20)
        wait_for(lambda n=number: len(host.lines()) == len(host.exporter.get_finished_spans()) == n)
    assert not reporter.flush(0.05)
    assert host.metrics()["ltlguard.lost", "callbacks"] == 18 - 1 - 5
    reporter.close(0.3)
    release.set()
    wait_for(lambda: "stopped" in caplog.text)
    assert [message for message in caplog.messages if message.startswith("callbacks")] == [
        "callbacks: verdicts are being lost (1 so far): 5 are waiting already",
        "callbacks: verdicts are being lost (10 so far): 5 are waiting already",
        "callbacks: stopped with 6 undelivered (18 lost in all)",
    ]


def test_a_callback_may_raise_exit_flush_or_be_async(host, caplog):
    seen = []

    async def later(report):
        seen.append("async")

    host.callbacks += [
        lambda report: 1 / 0,
        sys.exit,
        lambda _: seen.append(host.reporters[0].flush(20)),
        later,
    ]
    host.report(VIOLATION, VIOLATION)
    assert seen == [True, "async"] * 2
    assert caplog.text.count("callback raised") == 1


def test_a_callback_may_close_the_reporter(host):
    closed = threading.Event()
    host.callbacks.append(lambda report: (host.reporters[0].close(20), closed.set()))
    host.start().report(VIOLATION)
    assert closed.wait(10)


def test_a_broken_sampler_is_counted(host, caplog):
    class Broken(ParentBasedTraceIdRatio):
        def should_sample(self, *arguments, **keywords):
            raise RuntimeError("no spans today")

    host.tracers.sampler = Broken(1)
    host.report(VIOLATION)
    assert host.metrics()["ltlguard.lost", "spans"] == len(host.lines()) == 1
    assert "no spans today" in caplog.text


def test_the_file_may_be_rotated_and_a_failed_write_is_counted(host, caplog):
    reporter = host.report(VIOLATION)
    host.file.rename(host.file.with_suffix(".1"))
    host.file.mkdir()
    reporter.report(VIOLATION)
    assert reporter.flush(20)
    assert host.metrics()["ltlguard.lost", "verdict_file"] == 1
    assert os.fspath(host.file) in caplog.text
    host.file.rmdir()
    reporter.report(replace(VIOLATION, key="new\nline"))
    assert reporter.flush(20)
    assert [line["key"] for line in host.lines()] == ["new\nline"]


def test_writers_that_share_a_file_keep_their_lines_whole(host):
    reporters = [host.start() for _ in range(3)]
    for key in range(600):
        reporters[key % 3].report(
            replace(VIOLATION, verdict=Verdict.SATISFIED, key=str(key), formula="a" * 5000)
        )
    assert all(reporter.flush(20) for reporter in reporters)
    assert sorted(int(line["key"]) for line in host.lines()) == [*range(600)]
