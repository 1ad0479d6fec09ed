"""Real processes that stop, die and fork with a real store."""

import json
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from tests.cluster import Cluster, eventually
from tests.node.proxy import Proxy

SPEC = """
[properties.paid_first]
formula = "ship.shipped only after pay.paid"
per_key = true
starts = "pay.created"

[properties.in_time]
formula = "pay.rushed leads to ship.shipped within 3s"
per_key = true
starts = "pay.created"
"""
ALONE = {"formula": "G(shipped -> paid)", "per_key": True, "exit_timeout": "20s"}


@pytest.fixture
def new_host():
    """Gives the environment of a process with a temporary directory of its own."""
    with ExitStack() as stack:
        yield lambda: {"TMPDIR": stack.enter_context(tempfile.TemporaryDirectory(dir="/tmp"))}


@pytest.fixture
def shop(tmp_path):
    (tmp_path / "spec.toml").write_text(SPEC)
    with Cluster(tmp_path, "pay ship", spec=tmp_path / "spec.toml", exit_timeout="20s") as cluster:
        yield cluster


def problems(cluster):
    lines = [line for line in cluster.verdicts() if line["verdict"] != "satisfied"]
    return sorted((line["property"], line["key"] or "", line["verdict"], line["certain"]) for line in lines)


def status(cluster, *arguments):
    command = [sys.executable, "-m", "ltlguard", "status", "--timeout", "20s", *arguments]
    return subprocess.run(command, env=cluster.environment(), capture_output=True, text=True).stdout


def test_deploys_of_one_node_and_of_both_lose_nothing(shop, stores, new_host):
    def start(node):
        return shop.start(node, env=new_host(), store=stores(node))

    pay, ship = start("pay"), start("ship")
    pay("[record('created', True, key) for key in range(5)]; record('paid', True, 0)")
    ship("None")
    assert pay("flush(20)")
    assert ship.finish() == 0
    pay("record('paid', True, 1); record('paid', True, 2); record('rushed', True, 2)")
    assert pay.finish() == 0
    pay, ship = start("pay"), start("ship")
    ship("[record('shipped', True, key) for key in (0, 1, 3)]")
    eventually(lambda: len(problems(shop)) >= 2)
    assert ship("flush(20)")
    assert problems(shop) == [("in_time", "2", "violated", True), ("paid_first", "3", "violated", True)]
    assert len({line["id"] for line in shop.verdicts()}) == len(shop.verdicts())
    assert [line for each in shop.processes for line in each.log.splitlines() if "ERROR" in line] == []
    text = status(shop, "--key", "4")
    assert "key '4': undecided" in text
    assert "pay.created is true, " in text or "pay.created is true\n" in text
    assert "waits for " in text
    assert ": working, " in text


def test_after_a_kill_older_keys_are_judged_with_doubt_and_later_ones_in_full(shop, stores, new_host):
    pay, ship = (shop.start(node, env=new_host(), store=stores(node)) for node in ("pay", "ship"))
    pay("record('created', True, 1); record('created', True, 2); record('paid', True, 2)")
    assert pay("flush(20)")
    pay.crash()
    pay = shop.start("pay", env=new_host(), store=stores("pay"))
    assert pay("flush(20)")
    pay("record('created', True, 3)")
    ship("[record('shipped', True, key) for key in (1, 2, 3)]")
    assert ship("flush(20)")
    assert [each for each in problems(shop) if each[1]] == [
        ("paid_first", "1", "violated", False),
        ("paid_first", "3", "violated", True),
    ]
    (doubted,) = (line for line in shop.verdicts() if (line["property"], line["key"]) == ("paid_first", "1"))
    assert "a process of pay died" in doubted["reason"]


def test_a_restored_backup_is_a_loss(shop, tmp_path, new_host):
    def run_pay(code):
        pay = shop.start("pay", env=new_host(), store=tmp_path / "pay.db")
        pay(code)
        assert pay("flush(20)")
        return pay

    ship = shop.start("ship", store=tmp_path / "ship.db")
    assert run_pay("record('created', True, 1)").finish() == 0
    shutil.copy(tmp_path / "pay.db", tmp_path / "backup.db")
    assert run_pay("record('paid', True, 1)").finish() == 0
    shutil.copy(tmp_path / "backup.db", tmp_path / "pay.db")
    pay = run_pay("None")
    assert "gone back in time" in pay.log
    pay("record('created', True, 2)")
    ship("record('shipped', True, 1); record('shipped', True, 2)")
    assert ship("flush(20)")
    assert [each for each in problems(shop) if each[3]] == [("paid_first", "2", "violated", True)]


def test_a_changed_property_costs_the_others_nothing(tmp_path, new_host):
    def run(second, code):
        spec = tmp_path / "spec.toml"
        spec.write_text(
            '[properties.kept]\nformula = "G(shipped -> paid)"\nper_key = true\n'
            f'[properties.changed]\nformula = "{second}"\nper_key = true\n'
        )
        process = cluster.start(env=new_host(), spec=spec, store=tmp_path / "shop.db")
        process(code)
        assert process.finish() == 0

    with Cluster(tmp_path, exit_timeout="20s") as cluster:
        run("G(refunded -> paid)", "record('paid', True, 1)")
        run(
            "!refunded W paid",
            "[record(name, True, key) for key in (1, 2) for name in ('shipped', 'refunded')]",
        )
        assert problems(cluster) == [
            ("changed", "1", "inconclusive", False),
            ("changed", "2", "inconclusive", False),
            ("kept", "2", "violated", True),
        ]


@pytest.mark.parametrize("holder_has_more", [True, False], ids=["a removed property", "an added one"])
def test_old_and_new_processes_may_overlap_although_one_lacks_a_name(tmp_path, new_host, holder_has_more):
    kept = '[properties.kept]\nformula = "shipped only after paid"\nper_key = true\nstarts = "created"\n'
    (tmp_path / "less.toml").write_text(kept)
    (tmp_path / "more.toml").write_text(kept + kept.replace("kept", "other").replace("paid", "packed"))

    def start(spec):
        process = cluster.start(env=host, spec=tmp_path / spec)
        assert process("flush(20)")
        return process

    host = new_host()
    with Cluster(tmp_path, store=tmp_path / "shop.db", exit_timeout="20s") as cluster:
        if holder_has_more:
            more, less = start("more.toml"), start("less.toml")
        else:  # The new process takes the node over while an old one lives.
            first, less, more = start("less.toml"), start("less.toml"), start("more.toml")
            less.pause()
            first.crash()
            eventually(lambda: more("ltlguard.runtime.lifecycle.agent().thread.is_holder"))
            less.send_signal(signal.SIGCONT)
            assert more("flush(20)")
        less("[record(name, True, 1) for name in ('created', 'paid', 'packed')]; record('created', True, 2)")
        more("record('shipped', True, 1); record('shipped', True, 2)")
        assert less.finish() == 0 and more("flush(20)")
        more("record('created', True, 3); record('paid', True, 3); record('shipped', True, 3)")
        assert more.finish() == 0
        assert [each for each in problems(cluster) if each[1]] == [
            ("kept", "2", "violated", True),
            ("other", "1", "inconclusive", False),
            ("other", "2", "inconclusive", False),
            ("other", "3", "violated", True),
        ]
        assert more.log.count("does not record 'packed'") == 1
        assert ("other", "", "inconclusive", False) in problems(cluster)


def test_a_value_without_a_key_is_unknown_from_the_exit_on(tmp_path):
    with Cluster(tmp_path, "a b", formula="never a.leader & b.leader", exit_timeout="20s") as cluster:
        a, b = cluster.start("a", store=tmp_path / "a.db"), cluster.start("b")
        a("record('leader', True)")
        b("record('leader', False)")
        assert a("flush(20)")
        assert a.finish() == 0
        b("record('leader', True)")
        a = cluster.start("a", store=tmp_path / "a.db")
        a("record('leader', False)")
        assert a("flush(20)")
        assert cluster.outcomes(1) == [(None, "inconclusive")]


def test_workers_and_forks_hand_the_store_on(tmp_path, stores):
    source = """
        import os, sys, ltlguard
        for key in range(4):
            ltlguard.record("paid", True, key)
            if os.fork():
                sys.exit()
        for key in range(5):
            ltlguard.record("shipped", True, key)
        assert ltlguard.flush(30)
        print("done", flush=True)
    """
    with Cluster(tmp_path, store=stores("local"), **ALONE) as cluster:
        script = cluster.script(None, source)
        assert script.stdout.read() == "done\n"
        assert problems(cluster) == [("default", "4", "violated", True)]
        assert "ERROR" not in script.log


def test_a_second_host_waits_for_the_store_and_says_why(tmp_path, stores, new_host):
    with Cluster(tmp_path, store=stores("local"), **ALONE) as cluster:
        first = cluster.start(env=new_host())
        first("record('paid', True, 1)")
        assert first("flush(20)")
        second = cluster.start(env=new_host())
        second.wait_for_log("another process of this node holds it")
        assert first.finish() == 0
        second("record('shipped', True, 1); record('shipped', True, 2)")
        assert second("flush(20)")
        assert problems(cluster) == [("default", "2", "violated", True)]
        assert second.log.count("ERROR") == 1


def test_verdicts_wait_while_postgres_is_away_and_the_password_stays_secret(tmp_path, postgres):
    with Cluster(tmp_path, "shop", **ALONE) as cluster, Proxy(f"{postgres.host}:{postgres.port}") as proxy:
        url = postgres.url.replace(f"{postgres.host}:{postgres.port}", proxy.address)
        proxy.cut()
        shop = cluster.start("shop", store=url)
        shop("record('paid', True, 1)")
        shop.wait_for_log("Verdicts wait")
        eventually(lambda: cluster.status("shop"))
        assert "verdicts wait, because" in (text := status(cluster))
        proxy.is_cut = False
        assert shop("flush(20)")
        proxy.cut()
        shop("record('shipped', True, 1); record('shipped', True, 2)")
        eventually(lambda: shop.log.count("Verdicts wait") == 2)
        assert (shop("flush(0.2)"), cluster.verdicts()) == (False, [])
        proxy.is_cut = False
        assert shop("flush(20)")
        assert problems(cluster) == [("default", "2", "violated", True)]
        assert postgres.password not in shop.log + text + json.dumps(cluster.status("shop"))


def test_a_database_that_loses_commits_under_its_holder_is_a_loss(tmp_path, postgres):
    with Cluster(tmp_path, store=postgres.url, **ALONE) as cluster, postgres.connect() as admin:
        shop = cluster.start()
        assert shop("flush(20)")
        admin.execute("CREATE TABLE backup AS TABLE ltlguard_node")
        for key in (1, 2):
            shop(f"record('paid', True, {key})")
            assert shop("flush(20)")
        admin.execute("TRUNCATE ltlguard_node, ltlguard_keys; INSERT INTO ltlguard_node TABLE backup")
        shop("record('shipped', True, 1)")
        shop.wait_for_log("has lost the store")
        shop("record('shipped', True, 2)")
        assert shop("flush(20)")
        assert ("default", "2", "violated", False) in problems(cluster)
        assert not any(certain for *_, certain in problems(cluster))


def test_a_refused_store_gets_one_error_and_the_node_runs_in_memory(tmp_path):
    path = tmp_path / "shop.db"
    with closing(sqlite3.connect(path)) as other:
        other.execute("CREATE TABLE orders (id)")
    before = path.read_bytes()
    with Cluster(tmp_path, "shop", store=path, **ALONE | {"starts": "created"}) as cluster:
        shop = cluster.start("shop")
        shop("record('created', True, 1); record('shipped', True, 1)")
        assert shop("flush(20)")
        assert ("default", "1", "violated", True) in problems(cluster)
        assert "refused, so state is kept in memory: it is the database of another program" in status(cluster)
        assert shop.finish() == 0
        assert shop.log.count("ERROR") == 1
    assert (path.read_bytes(), list(Path(tmp_path).glob("shop.db*"))) == (before, [path])


@pytest.mark.parametrize("end", ["finish", "crash"])
def test_a_store_that_was_refused_for_a_while_has_lost_that_time(tmp_path, new_host, end):
    def run(code, version):
        if version:
            with closing(sqlite3.connect(path, isolation_level=None)) as admin:
                admin.execute("UPDATE ltlguard_node SET version = ?", [version])
        process = cluster.start(env=host)
        assert process("flush(20)")  # The loss lasts until the store is claimed.
        process(code)
        assert process("flush(20)")
        return process

    path, host = tmp_path / "shop.db", new_host()
    with Cluster(tmp_path, store=path, **ALONE | {"starts": "created"}) as cluster:
        assert run("record('created', True, 1)", None).finish() == 0
        getattr(run("record('paid', True, 1)", 99), end)()
        assert run("record('shipped', True, 1); record('created', True, 2)", 1).finish() == 0
        run("record('shipped', True, 2)", None)
        assert [each for each in problems(cluster) if each[1]] == [
            ("default", "1", "inconclusive", False),
            ("default", "2", "violated", True),
        ]


def test_a_store_that_never_answers_is_reported_and_does_not_hold_up_the_exit(tmp_path):
    with Cluster(tmp_path, store=tmp_path / "shop.db", **ALONE | {"exit_timeout": "100ms"}) as cluster:
        shop = cluster.start()
        assert shop("flush(20)")
        shop("import threading, ltlguard.store.store as s; s.Store.run = lambda *_: threading.Event().wait()")
        shop("record('paid', True, 1)")
        assert shop.finish() == 0
        assert "it has not answered for 5 s" in shop.log
        shop = cluster.start()
        shop("record('shipped', True, 1)")
        assert shop("flush(20)")
        assert ("default", "1", "violated", False) in problems(cluster)
