"""The example's rules and dashboard, against a real Prometheus."""

import json
import shutil
import subprocess
import sys
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import parse_qs, urlencode, urlsplit

import pytest

from tests.cluster import clean_environment
from tests.ports import free_ports
from tests.telemetry.collector import wait_for

EXAMPLE = Path(__file__).parents[2] / "examples" / "observability"
VIOLATIONS = 'ltlguard_verdicts_total{ltlguard_verdict="violated", ltlguard_certain="%s"}'
pytestmark = pytest.mark.skipif(
    not (shutil.which("prometheus") and shutil.which("promtool")),
    reason="needs prometheus and promtool on PATH (Debian: apt-get install prometheus)",
)


class Stack(ExitStack):
    """The example on free ports, scraped five times a second."""

    def __init__(self, directory):
        super().__init__()
        self.directory = shutil.copytree(EXAMPLE, directory / "example")
        self.port, east, west, *scraped = free_ports(5)
        self.scraped = dict(zip(["east", "west"], scraped, strict=True))
        self.edit("ltlguard.toml", {"7461": east, "7462": west})
        self.edit("prometheus.yml", {"9464": scraped[0], "9465": scraped[1], "5s": "200ms"})

    def edit(self, name, replacements):
        path = self.directory / name
        text = path.read_text()
        for old, new in replacements.items():
            assert old in text
            text = text.replace(f":{old}", f":{new}").replace(f": {old}", f": {new}")
        path.write_text(text)

    def run(self, *command, **variables):
        process = self.enter_context(
            subprocess.Popen(command, cwd=self.directory, env=clean_environment(variables))
        )
        self.callback(process.kill)
        return process

    def region(self, name):
        return self.run(
            sys.executable,
            "region.py",
            LTLGUARD_SPEC="ltlguard.toml",
            LTLGUARD_NODE=name,
            OTEL_METRICS_EXPORTER="prometheus",
            OTEL_EXPORTER_PROMETHEUS_HOST="127.0.0.1",
            OTEL_EXPORTER_PROMETHEUS_PORT=str(self.scraped[name]),
        )

    def get(self, path, **parameters):
        """The answer's data, or None while Prometheus is starting."""
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=20)) as connection:
            try:
                connection.request("GET", f"/api/v1/{path}?{urlencode(parameters)}")
            except ConnectionRefusedError:
                return None
            response = connection.getresponse()
            if response.status == 503:
                return None
            assert response.status == 200, response.read()
            return json.load(response)["data"]

    def values(self, query):
        return [
            row["value"][1] for row in self.get("query", query=query)["result"] if row["value"][1] != "NaN"
        ]

    def alerts(self):
        return {alert["labels"]["alertname"] for alert in (self.get("alerts") or {"alerts": []})["alerts"]}


def dashboard_queries():
    dashboard = json.loads((EXAMPLE / "dashboard.json").read_text())
    for panel in dashboard["panels"]:
        for target in panel["targets"]:
            yield (
                target["expr"]
                .replace("$property", ".*")
                .replace("$__rate_interval", "1m")
                .replace("$__range", "1h")
            )


def test_every_rule_and_panel_works_on_the_running_example(tmp_path):
    with Stack(tmp_path) as stack:
        stack.run(
            "prometheus",
            "--config.file=prometheus.yml",
            f"--web.listen-address=127.0.0.1:{stack.port}",
            f"--storage.tsdb.path={tmp_path}/data",
        )
        stack.region("east")
        wait_for(lambda: stack.alerts() == {"LtlguardBlind", "LtlguardWaiting"})
        stack.region("west")
        wait_for(lambda: stack.alerts() == {"LtlguardViolation"})
        [alert] = stack.get("alerts")["alerts"]
        assert alert["annotations"]["description"] == "The two regions never lead at the same time"
        assert parse_qs(urlsplit(alert["annotations"]["timeline"]).query) == {
            "spanFilterCondition": ["attributes['ltlguard']['property'] == \"one_leader\""]
        }

        queries = list(dashboard_queries())
        assert len(queries) > 10
        for query in queries:
            print(query)
            wait_for(lambda query=query: stack.values(query))
        [group] = stack.get("rules")["groups"]
        assert [rule["name"] for rule in group["rules"] if rule["labels"]["severity"] == "critical"] == [
            "LtlguardViolation"
        ]
        assert {rule["health"] for rule in group["rules"]} == {"ok"}


@pytest.mark.parametrize(
    ("alert", "series", "values"),
    [
        ("LtlguardViolation", 'ltlguard_verdicts_total{ltlguard_verdict="violated"}', "0x18 1 1"),
        ("LtlguardViolation", 'ltlguard_verdicts_total{ltlguard_verdict="violated"}', "_x18 1 1 1"),
        ("LtlguardViolation", VIOLATIONS % "true", "0x18 1 1"),
        ("LtlguardUncertainViolation", VIOLATIONS % "false", "0x18 1 1"),
        ("LtlguardUncertainViolation", VIOLATIONS % "false", "_x18 1 1 1"),
        (None, 'ltlguard_verdicts_total{ltlguard_verdict="violated"}', "1x20"),
        ("LtlguardInconclusive", 'ltlguard_verdicts_total{ltlguard_verdict="inconclusive"}', "0x18 1 1"),
        ("LtlguardOverdue", "ltlguard_keys_overdue", "0x18 3 3"),
        ("LtlguardPaused", "ltlguard_properties_paused", "1x20"),
        (None, "ltlguard_properties_paused", "0x15 1x4"),
        ("LtlguardLosing", "ltlguard_lost_total", "0x18 1 1"),
        ("LtlguardLosing", "ltlguard_lost_total", "_x18 1 1 1"),
        (None, "ltlguard_lost_total", "1x20"),
        ("LtlguardAbsent", "up", "1x20"),
    ],
)
def test_what_fires_after_twenty_minutes(tmp_path, alert, series, values):
    inputs = [{"series": series, "values": values}]
    if alert != "LtlguardAbsent":
        inputs.append({"series": 'ltlguard_verdicts_total{ltlguard_verdict="satisfied"}', "values": "0+5x20"})
    check = {
        "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": "20m",
        "exp_samples": [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else [],
    }
    tests = [{"interval": "1m", "input_series": inputs, "promql_expr_test": [check]}]
    (tmp_path / "test.yml").write_text(
        json.dumps({"rule_files": [str(EXAMPLE / "alerts.yml")], "tests": tests})
    )
    done = subprocess.run(
        ["promtool", "test", "rules", tmp_path / "test.yml"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
