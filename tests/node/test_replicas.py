"""Replicas of one node on a real PostgreSQL. A host is a temporary directory and a port of its own."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import replace

import pytest

from ltlguard.config.environment import load_settings
from ltlguard.config.errors import ConfigError
from tests.cluster import NO_THREADS, Cluster, eventually
from tests.node.proxy import Proxy
from tests.ports import free_ports

ORDERS = {"formula": "!shipped W paid", "per_key": True, "exit_timeout": "20s"}


class Replicas(Cluster):
    """The first replica of `shop` listens at that node's address."""

    def __init__(self, directory, postgres, nodes="shop", **variables):
        super().__init__(directory, nodes, **variables)
        self._postgres, self._stack = postgres, ExitStack()
        self._ports = iter([self.addresses["shop"].rpartition(":")[2], *free_ports(12)])

    def __exit__(self, *_):
        super().__exit__()
        self._stack.close()

    def host(self, **variables):
        """The arguments that start a process on a new host."""
        directory = self._stack.enter_context(tempfile.TemporaryDirectory(dir="/tmp"))
        listen = f"127.0.0.1:{next(self._ports)}"
        return {"env": {"TMPDIR": directory}, "listen": listen, "store": self._postgres.url, **variables}

    def join(self, host=None):
        process = self.start("shop", **(host := host or self.host()))
        process.host = host
        assert process("flush(30)")
        return process

    def leave(self, process):
        """Exit at once, perhaps without a link to the holder. A Python that cannot open one at exit does so before."""
        if (3, 12) <= sys.version_info < (3, 12, 3):
            assert process("flush(30)")
        assert process.finish() == 0

    def ask(self, process):
        """The node's status, as told at a process's own port."""
        self.addresses["any"] = process.host["listen"]
        try:
            return self.status("any") or {}
        finally:
            del self.addresses["any"]

    def certain(self, count=0):
        lines = {line["id"]: line for line in self.verdicts(count)}.values()
        return sorted((line["key"] or "", line["verdict"], line["certain"]) for line in lines)


@pytest.fixture
def pooled(postgres):
    """The database behind PgBouncer in transaction mode, with one connection for all its clients."""
    if not (program := shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")):
        pytest.skip("needs pgbouncer")
    (port,) = free_ports(1)
    with tempfile.NamedTemporaryFile("w", dir="/tmp") as settings:
        os.chmod(settings.name, 0o644)
        settings.write(
            f"[databases]\n* = host=127.0.0.1 port={postgres.port} user={postgres.user} password={postgres.password}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
            "pool_mode = transaction\ndefault_pool_size = 1\nserver_reset_query_always = 1\n"
        )
        settings.flush()
        with subprocess.Popen(
            [program, "-q", settings.name], user=None if os.geteuid() else "nobody"
        ) as pooler:
            try:
                yield replace(postgres, port=port)
            finally:
                pooler.kill()


def test_a_rolling_deploy_of_hosts_with_workers_loses_nothing(tmp_path, postgres):
    with Replicas(tmp_path, postgres, **ORDERS) as cluster:
        old = [cluster.join(), cluster.join()]
        old.append(cluster.join(old[1].host))
        eventually(lambda: len(cluster.ask(old[1]).get("replicas", ())) == 2)
        with postgres.connect() as admin:
            count = (
                "select count(*) from pg_stat_activity where application_name = 'ltlguard' and datname = %s"
            )
            assert admin.execute(count, [postgres.name]).fetchone() == (2,)
        new = cluster.join()
        for key, process in enumerate(old):
            for each in old[key:]:
                each(f"record('paid', True, '{key}-{old.index(each)}')")
            cluster.leave(process)
        new("record('shipped', True, '0-2'); record('shipped', True, 'unpaid')")
        cluster.leave(new)
        paid = [(key, "satisfied", True) for key in ("0-0", "0-1", "0-2", "1-1", "1-2", "2-2")]
        assert cluster.certain() == [*paid, ("unpaid", "violated", True)]
        assert not any("WARNING" in each.log or "ERROR" in each.log for each in old)


def test_a_worker_that_can_start_no_thread_to_reach_the_holder_says_so_and_counts_as_a_loss(
    tmp_path, postgres
):
    with Replicas(tmp_path, postgres, **ORDERS | {"exit_timeout": "1s"}) as cluster:
        holder, replica = cluster.join(), cluster.join()
        worker = cluster.join(replica.host)
        worker(NO_THREADS)
        cluster.leave(replica)
        worker("record('paid', True, 1)")
        worker.wait_for_log("can start no thread")
        assert worker.finish() == 0
        assert "its last changes are lost: it can start no thread" in worker.log
        holder("record('shipped', True, 1)")
        assert cluster.certain(2) == [("", "inconclusive", False), ("1", "violated", False)]


def test_a_rolling_deploy_that_swaps_a_property_costs_the_others_nothing(tmp_path, postgres):
    def host(name):
        (spec := tmp_path / f"{name}.toml").write_text(
            '[properties.kept]\nformula = "!shipped W paid"\nper_key = true\n'
            f'[properties.{name}]\nformula = "!shipped W {name}"\nper_key = true\n'
            f'[properties.never_{name}]\nformula = "never {name}_twice"\n'
        )
        return cluster.host(spec=spec)

    with Replicas(tmp_path, postgres, exit_timeout="20s") as cluster:
        old = [cluster.join(host("packed")) for _ in range(2)]
        new = cluster.join(host("billed"))
        for key, process in enumerate(old):
            process(f"record('paid', True, {key})")
            new(f"record('paid', True, 'new {key}')")
            cluster.leave(process)
        new("[record('shipped', True, key) for key in (0, 1, 'new 0', 'new 1', 'unpaid')]")
        cluster.leave(new)
        lines = {line["id"]: line for line in cluster.verdicts()}.values()
        assert sorted((line["key"], line["verdict"]) for line in lines if line["certain"]) == [
            *((key, "satisfied") for key in ("0", "1", "new 0", "new 1")),
            ("unpaid", "violated"),
        ]
        assert all(line["certain"] for line in lines if line["property"] == "kept")


def test_a_peer_may_call_any_replica_and_a_script_joins_for_a_moment(tmp_path, postgres):
    rule = ORDERS | {"formula": "!depot.shipped W shop.paid"}
    with Replicas(tmp_path, postgres, "shop depot", **rule) as cluster:
        at_the_address = cluster.host()
        depot = cluster.start("depot")
        holder = cluster.start("shop", **cluster.host())
        holder("None")
        standby = cluster.join(at_the_address)
        assert cluster.status("shop")["pid"] == holder.pid
        script = cluster.script("shop", "import ltlguard; ltlguard.record('paid', True, 1)", **cluster.host())
        assert script.wait(60) == 0
        standby("record('paid', True, 2)")
        depot("[record('shipped', True, key) for key in (1, 2, 3)]")
        assert cluster.certain(3) == [
            ("1", "satisfied", True),
            ("2", "satisfied", True),
            ("3", "violated", True),
        ]


def test_a_paused_holder_is_replaced_and_changes_nothing_when_it_comes_back(tmp_path, postgres):
    with Replicas(tmp_path, postgres, **ORDERS | {"starts": "created"}) as cluster:
        first, second = cluster.join(), cluster.join()
        first("pulse('created', 'old'); flush(30)")
        first.pause()
        second("pulse('created', 'meanwhile'); record('paid', True, 'meanwhile')")
        assert second("flush(30)") and cluster.ask(second)["pid"] == second.pid
        second("pulse('created', 'later'); record('shipped', True, 'later')")
        first.send_signal(signal.SIGCONT)
        eventually(lambda: cluster.ask(first).get("pid") == second.pid)
        first("record('paid', True, 'old')")
        assert first("flush(30)")
        found = {key: (verdict, certain) for key, verdict, certain in cluster.certain()}
        assert found.pop("later") == ("violated", True) and found.pop("") == ("inconclusive", False)
        assert {key: verdict for key, (verdict, _) in found.items()} == {
            "old": "satisfied",
            "meanwhile": "satisfied",
        }
        assert "satisfied" not in first.log


def test_a_holder_that_is_cut_off_from_the_store_feeds_its_successor_and_loses_nothing(tmp_path, postgres):
    with Proxy(f":{postgres.port}") as proxy, Replicas(tmp_path, postgres, **ORDERS) as cluster:
        url = postgres.url.replace(f"127.0.0.1:{postgres.port}", proxy.address)
        first, second = cluster.join(cluster.host(store=url)), cluster.join()
        worker = cluster.join(first.host)
        eventually(lambda: len(cluster.ask(first)["replicas"]) == 2)
        # Were the holder to let go of its host's lock, the worker would now have the time to take it.
        first(
            "from ltlguard.node.members import Group; import time; release = Group.release\n"
            "Group.release = lambda group: release(group) or time.sleep(1)"
        )
        proxy.cut()
        worker("record('paid', True, 1)")
        second("record('shipped', True, 1); record('shipped', True, 2)")
        assert cluster.certain(2) == [("1", "satisfied", True), ("2", "violated", True)]
        assert cluster.ask(second)["pid"] == second.pid


def test_serve_is_preferred_and_an_unkeyed_count_follows_a_death_on_another_host(tmp_path, postgres):
    with Replicas(tmp_path, postgres, formula="G(replicas(leader) == 1)") as cluster:
        leader = cluster.start("shop", **(host := cluster.host()))
        leader("record('leader', True)")
        worker = cluster.join(host)
        serve = cluster.launch("shop", ["-m", "ltlguard", "serve"], **cluster.host())
        eventually(lambda: cluster.ask(worker).get("pid") == serve.pid, 40)
        assert leader("flush(30)") and worker("flush(30)") and cluster.verdicts() == []
        leader.crash()
        assert cluster.certain(1) == [("", "violated", True)]


def test_behind_a_pooler_the_lease_goes_to_a_replica_whose_names_all_record(tmp_path, pooled):
    spec = '[properties.{0}]\nformula = "!shipped W {0}"\nper_key = true\n'
    (tmp_path / "old.toml").write_text(spec.format("paid") + spec.format("checked"))
    (tmp_path / "new.toml").write_text(spec.format("paid"))
    with Replicas(tmp_path, pooled, exit_timeout="20s") as cluster:
        old = cluster.join(cluster.host(spec="old.toml"))
        new = cluster.join(cluster.host(spec="new.toml"))
        eventually(lambda: cluster.ask(new).get("pid") == new.pid)
        old("record('paid', True, 1)")
        new("record('shipped', True, 1)")
        assert cluster.certain(1) == [("1", "satisfied", True)]


def test_a_standby_forks_over_tls_whose_certificate_names_only_the_node(tmp_path, postgres):
    authority = pytest.importorskip("trustme").CA()
    leaf = authority.issue_cert("localhost")
    tls = {name: tmp_path / name for name in ("tls_ca", "tls_cert", "tls_key")}
    for path, blob in zip(
        tls.values(), (authority.cert_pem, leaf.cert_chain_pems[0], leaf.private_key_pem), strict=True
    ):
        blob.write_to_path(path)
    with Replicas(tmp_path, postgres, **ORDERS, **tls) as cluster:
        cluster.variables["peers"] = {"shop": cluster.addresses["shop"].replace("127.0.0.1", "localhost")}
        holder, standby = cluster.join(), cluster.join()
        standby("import multiprocessing; fork = multiprocessing.get_context('fork')")
        for key in range(3):
            standby(
                f"child = fork.Process(target=record, args=('paid', True, {key})); child.start(); child.join()"
            )
            holder(f"record('shipped', True, {key})")
        assert cluster.certain(3) == [(key, "satisfied", True) for key in "012"]


@pytest.mark.parametrize("store", ["", "state.db"])
def test_advertise_without_a_shared_store_is_refused(store):
    with pytest.raises(ConfigError, match="postgresql://"):
        load_settings({"LTLGUARD_STORE": store}, formula="G a", listen="127.0.0.1:1", advertise="127.0.0.1:2")
