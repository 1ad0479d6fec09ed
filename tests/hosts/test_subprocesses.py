"""uvloop runs Python's fork hooks for every subprocess."""

import pytest

from tests.cluster import Cluster

pytest.importorskip("uvloop")

SOURCE = """
import asyncio, functools, os, sys, uvloop, ltlguard
from ltlguard.transport.server import Server
closes, close = [], Server.close
Server.close = lambda self: (closes.append(1), close(self))

async def run_programs():
    loop = asyncio.get_running_loop()
    for options in {}, {"pass_fds": [0]}:  # The second makes libuv fork.
        assert await (await asyncio.create_subprocess_exec("true", **options)).wait() == 0
    (await loop.create_task(loop.subprocess_shell(asyncio.SubprocessProtocol, "true")))[0].close()
    return len(closes)

async def make_child(make):
    if not (pid := make()):
        ltlguard.record("shipped", True, os.getpid())
        ltlguard.stop()
        os._exit(0)
    os.waitpid(pid, 0)
    return str(pid)
"""


def test_a_subprocess_leaves_the_server_open_and_a_real_fork_is_still_monitored(tmp_path):
    with Cluster(tmp_path, "shop", formula="!shipped W paid", per_key=True, exit_timeout="20s") as cluster:
        process = cluster.start("shop", prelude=SOURCE)
        assert process("flush(20)")
        assert process("uvloop.run(run_programs())") == 0
        children = [process(f"uvloop.run(make_child({make}))") for make in ("os.fork", "lambda: os.fork()")]
        assert cluster.outcomes(2) == [(pid, "violated") for pid in children]
        assert process("len(closes)") == 1
