"""Whatever a host has done to its process, the verdicts are the same. Clocks and logging have tests of their own."""

import pytest

from tests.cluster import Cluster

HABITS = """
import decimal, gc, os, random, signal, socket, sys, tempfile, time, warnings
from unittest import mock

random.seed(0)
warnings.simplefilter("error")
gc.disable()
decimal.DefaultContext.prec = decimal.getcontext().prec = 1
socket.setdefaulttimeout(0.000001)
signal.signal(signal.SIGPIPE, signal.SIG_DFL)
os.umask(0)
os.environ["TZ"] = "Pacific/Chatham"
time.tzset()
sys.argv, sys.stderr = [], None
mock.patch("uuid.uuid4").start()
mock.patch("builtins.open", mock.mock_open()).start()
for name in "socket", "getaddrinfo":
    mock.patch.object(socket, name, side_effect=RuntimeError("no network in tests")).start()
"""
ONCE_RUNNING = """
os.environ.clear()
os.mkdir("elsewhere")
os.chdir("elsewhere")
tempfile.tempdir = os.getcwd()
"""
SHIP_IN_A_WORKER = """
if (worker := os.fork()) == 0:
    record("shipped", True, key="paid")
    record("shipped", True, key="unpaid")
    is_judged = flush(30)
    stop()
    os._exit(not is_judged)
"""


@pytest.mark.parametrize("is_first", [True, False], ids=["before the import", "after it"])
def test_a_forked_worker_of_such_a_host_is_judged_with_its_peer(tmp_path, is_first):
    with Cluster(tmp_path, "a b", formula="!b.shipped W a.paid", per_key=True) as cluster:
        a = cluster.start("a")
        b = cluster.start("b", HABITS if is_first else "", verdict_file="verdicts.jsonl")
        cluster.wait_until_connected()
        b(ONCE_RUNNING if is_first else HABITS + ONCE_RUNNING)
        a("record('paid', True, key='paid')")
        b(SHIP_IN_A_WORKER)
        assert b("os.waitpid(worker, 0)[1]") == 0
        assert sorted((line["key"], line["verdict"], line["certain"]) for line in cluster.verdicts(2)) == [
            ("paid", "satisfied", True),
            ("unpaid", "violated", True),
        ]
        assert "Traceback" not in b.log
