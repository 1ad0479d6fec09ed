"""Where processes find each other: without a temporary directory, after giving up root, and between workers."""

import os
import subprocess
import sys

import pytest

from ltlguard.node import directory
from tests.cluster import Cluster

ORDERS = {"formula": "!shipped W paid", "per_key": True, "exit_timeout": "20s"}
PAY_THEN_SHIP = """
import os, sys, ltlguard
ltlguard.record("paid", True, 1)
ltlguard.flush(20)
if not os.fork():
    ltlguard.record("shipped", True, 1)
    sys.exit()
os.wait()
"""
READ_ONLY = """
set -e
mount --bind "$PWD" "$PWD"
for place in /tmp /var/tmp /usr/tmp; do
    if [ -d $place ]; then mount --rbind $place $place; mount -o remount,bind,ro $place; fi
done
mount -t tmpfs -o "$1" none /dev/shm
shift; cd /proc; unset TMPDIR TEMP TMP XDG_RUNTIME_DIR; exec "$@"
"""
needs_root = pytest.mark.skipif(sys.platform != "linux" or os.geteuid() != 0, reason="needs root on Linux")


def run_read_only(cluster, shared_memory):
    if subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("needs a mount namespace")
    command = [
        "unshare",
        "--mount",
        "sh",
        "-c",
        READ_ONLY,
        "-",
        shared_memory,
        sys.executable,
        "-c",
        PAY_THEN_SHIP,
    ]
    done = subprocess.run(
        command, env=cluster.environment(), cwd=cluster.directory, capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 0, done.stderr
    return done.stderr


@needs_root
def test_without_a_temporary_directory_processes_meet_in_shared_memory(tmp_path):
    with Cluster(tmp_path, **ORDERS) as cluster:
        run_read_only(cluster, "rw")
        assert [(each["verdict"], each["certain"]) for each in cluster.verdicts()] == [("satisfied", True)]


@needs_root
def test_a_process_that_cannot_tell_whether_it_is_alone_says_so_and_is_not_certain(tmp_path):
    with Cluster(tmp_path, **ORDERS) as cluster:
        assert "cannot tell whether it is alone" in run_read_only(cluster, "ro")
        decided = [each for each in cluster.verdicts() if each["verdict"] != "inconclusive"]
        assert [(each["certain"], "alone" in each["reason"]) for each in decided] == [(False, True)]


@needs_root
def test_processes_that_give_up_root_still_feed_and_hand_over(tmp_path):
    source = """
        import os, sys, ltlguard
        ltlguard.on_verdict(lambda report: print(report.key, report.verdict.value, report.certain, flush=True))
        ltlguard.record("paid", True, 1)
        ltlguard.flush(20)
        os.setgid(54321), os.setuid(54321)
        joined, ended = os.pipe(), os.pipe()
        if os.fork():
            os.read(joined[0], 1)
            ltlguard.stop()
            os.write(ended[1], b".")
            sys.exit(os.wait()[1])
        ltlguard.record("paid", True, 2)
        assert ltlguard.flush(20)
        os.write(joined[1], b"."), os.read(ended[0], 1)
        for key in 1, 2, 3:
            ltlguard.record("shipped", True, key)
    """
    with Cluster(tmp_path, **ORDERS | {"formula": "G(shipped -> paid)"}, verdict_file="") as cluster:
        script = cluster.script(None, source)
        assert (script.finish(), script.stdout.read()) == (0, "3 violated True\n")
        assert "Traceback" not in script.log


def test_an_idle_servers_state_is_kept_for_as_long_as_it_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(directory, "_bases", lambda: [str(tmp_path)])
    monkeypatch.setattr(directory, "STALE_S", -1)

    def survives_a_sweep():
        with directory.Directory.entered("another") as other:
            other.close()
        return idle.path.exists()

    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as server:
        with directory.Directory.entered("idle") as idle:
            idle.note_server(server.pid)
            idle.close()
        assert survives_a_sweep()
    assert not survives_a_sweep()
