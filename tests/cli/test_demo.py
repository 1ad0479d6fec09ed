import re
import subprocess
import sys

from ltlguard.cli import demo, main
from tests.cluster import clean_environment


def test_both_runs_with_real_processes_whatever_the_callers_variables_and_directory(tmp_path):
    (tmp_path / "json.py").write_text("raise SystemExit('a stray module was imported')")
    variables = {
        "LTLGUARD_DISABLED": "true",
        "LTLGUARD_VERDICT_FILE": str(tmp_path / "verdicts"),
        "OTEL_TRACES_EXPORTER": "console",
    }
    result = subprocess.run(
        [sys.executable, "-P", "-m", "ltlguard", "demo"],
        env=clean_environment() | variables,
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=100,
    )
    assert result.returncode == 0, result.stderr
    assert re.findall(r"mission (\w+) at", result.stdout) == ["satisfied", "violated"]
    assert re.findall(r"-> (?:satisfied|violated) +(\S+)", result.stdout) == [
        "c.arrived=true",
        "a.arrived=false",
    ]
    assert len(set(re.findall(r"is process (\d+)", result.stdout))) == 6
    assert len(re.findall(r"messages: .*[1-9]\d* delegate.*\n  packets: [1-9]", result.stdout)) == 2
    assert not (tmp_path / "verdicts").exists()


def test_the_verdict_comes_from_the_monitors(monkeypatch, capsys):
    monkeypatch.setattr(demo, "FLIGHTS", [("hasty", [(0, "a", True), (0.05, "a", False)], "satisfied")])
    assert main(["demo"]) == 1
    assert "expected satisfied, got violated" in capsys.readouterr().err
