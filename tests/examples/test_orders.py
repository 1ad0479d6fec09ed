import re
import shutil
import subprocess
import sys
from collections import Counter
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from tests.cluster import clean_environment
from tests.examples.modules import scripts
from tests.manual import ROOT

ORDERS = ROOT / "examples" / "orders"


@pytest.mark.skipif(not shutil.which("redis-server"), reason="needs redis-server")
@pytest.mark.timeout(240)
def test_it_reports_the_planted_faults(tmp_path):
    copy = shutil.copytree(ORDERS, tmp_path / "orders")
    command = [sys.executable, copy / "run.py", "--orders", "30"]
    result = subprocess.run(command, env=clean_environment(), capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    planted = Counter(re.findall(r"^order +\d+  (\w+)$", result.stdout, re.MULTILINE))
    assert planted == {"paid_before_shipped": 2, "shipped_in_time": 2, "charged_once": 1}


def test_the_temporary_postgres_keeps_its_rows_through_a_crash_and_ends_with_the_script():
    psycopg = pytest.importorskip("psycopg")
    (postgres,) = scripts(ORDERS, "postgres")
    with ExitStack() as stack:
        server = postgres.Postgres(stack)
        with psycopg.connect(server.url) as connection:
            connection.execute("CREATE TABLE orders AS SELECT 42")
        server.crash()
        server.start()
        with psycopg.connect(server.url) as connection:
            assert connection.execute("TABLE orders").fetchall() == [(42,)]
    with pytest.raises(psycopg.OperationalError):
        psycopg.connect(server.url)


@pytest.mark.parametrize(("version", "is_chosen"), [("14.2", True), ("19devel", True), ("9.6.24", False)])
def test_the_postgres_on_the_path_comes_first_unless_it_is_too_old(tmp_path, monkeypatch, version, is_chosen):
    (postgres,) = scripts(ORDERS, "postgres")
    for name in ("initdb", "postgres"):
        (tmp_path / name).write_text(f"#!/bin/sh\necho '{name} (PostgreSQL) {version}'\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert (postgres.find_programs() == tmp_path.resolve()) == is_chosen


def test_the_comparison_notices_each_wrong_verdict():
    (history,) = scripts(ORDERS, "history")
    events = [("created", 0), ("charged", 1), ("shipped", 2), ("paid", 3)]
    truth = {(rule, 1): is_broken for rule, is_broken in history.broken(events, 60).items()}
    right = {"property": "paid_before_shipped", "key": "1", "verdict": "violated", "certain": True}
    assert not list(history.disagreements(truth, [right]))
    for verdicts in (
        [],
        [right, right],
        [right | {"certain": False}],
        [right, right | {"property": "charged_once"}],
        [right, right | {"key": "2", "verdict": "inconclusive"}],
    ):
        assert len(list(history.disagreements(truth, verdicts))) == 1


def test_a_kill_excuses_only_doubt_about_older_orders_and_a_miss_of_its_last_second(monkeypatch):
    history, week = scripts(ORDERS, "history", "week")
    shipped_s = {1: 50, 2: 99.5, 3: 200}
    events = {order: [("created", at_s - 1), ("shipped", at_s)] for order, at_s in shipped_s.items()}
    monkeypatch.setattr(history, "read", lambda: events)

    def problems(*reports):
        common = {"property": "paid_before_shipped", "verdict": "violated", "detected_ns": 201e9}
        verdicts = [common | {"key": key, "certain": certain} for key, certain in reports]
        days = week.Week(None, SimpleNamespace(verdicts=lambda: verdicts), None, 0)
        days.kills.append((100, 105))
        return len(days.problems())

    assert problems(("1", False), ("3", True)) == 0
    assert problems(("3", True)) == problems(("1", True), ("3", False)) == 1
    assert problems(("1", True), ("3", True), ("4", True)) == 1
