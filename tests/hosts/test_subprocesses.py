"""uvloop runs Python's fork hooks for every subprocess."""

import pytest

from tests.cluster import Cluster

pytest.importorskip("uvloop", "0.24")

SOURCE = """
import asyncio, os, uvloop, ltlguard
from ltlguard.transport.server import Server
closes, close = [], Server.close
Server.close = lambda self: (closes.append(1), close(self))

async def run_program(**options):
    assert await (await asyncio.create_subprocess_exec("true", **options)).wait() == 0
    assert await (await asyncio.create_subprocess_shell("true", **options)).wait() == 0
    return len(closes)

async def make_child(make):
    if not (pid := make()):
        ltlguard.record("shipped", True, os.getpid())
        ltlguard.stop()
        os._exit(0)
    os.waitpid(pid, 0)
    return str(pid)
"""


def test_a_subprocess_leaves_the_server_open_unless_libuv_forks_and_a_real_child_is_monitored(tmp_path):
    with Cluster(tmp_path, "shop", formula="!shipped W paid", per_key=True, exit_timeout="20s") as cluster:
        process = cluster.start("shop", prelude=SOURCE)
        assert process("flush(20)")
        assert process("uvloop.run(run_program())") == 0
        assert process("uvloop.run(run_program(cwd='/', start_new_session=True))") == 0
        assert process("uvloop.run(run_program(pass_fds=[0]))") > 0
        children = [process(f"uvloop.run(make_child({make}))") for make in ("os.fork", "lambda: os.fork()")]
        assert cluster.outcomes(2) == [(pid, "violated") for pid in children]
        assert "fork() handlers" not in process.log
