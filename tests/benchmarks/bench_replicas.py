"""What ten idle replicas cost, and how many orders one holder carries: `python -m tests.benchmarks.bench_replicas`."""

import tempfile
import time
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

from tests.node.test_replicas import Replicas
from tests.postgres import database

REPLICAS, IDLE_S = 10, 20
ORDERS, RATE = 10_000, 1000
RULE = {"formula": "!depot.shipped W shop.paid", "per_key": True, "spans": "problems", "verdict_file": ""}
PRELUDE = "import time; logging.disable(logging.INFO)"
WRITE = """
import threading
def write():
    for first in range({first}, {orders}, 100):
        time.sleep(max({start_s} + first / {rate} - time.time(), 0))
        for key in range(first, first + 50):
            record({name!r}, True, key)
threads = [*globals().get("threads", ()), threading.Thread(target=write)]
threads[-1].start()
"""


def cpu_s(processes):
    return [process("time.process_time()") for process in processes]


def measure(cluster, postgres):
    depot = cluster.start("depot", PRELUDE)
    replicas = [cluster.join(cluster.host(prelude=PRELUDE))]
    replicas += [cluster.start("shop", **cluster.host(prelude=PRELUDE)) for _ in range(REPLICAS - 1)]
    assert all(each("flush(60)") for each in replicas)
    assert cluster.status("shop")["pid"] == replicas[0].pid
    time.sleep(3)
    with postgres.connect() as admin:
        count = f"select xact_commit from pg_stat_database where datname = '{postgres.name}'"
        before, used_s = admin.execute(count).fetchone()[0], cpu_s(replicas)
        time.sleep(IDLE_S)
        transactions = admin.execute(count).fetchone()[0] - before
    holder, *standbys = (100 * (b - a) / IDLE_S for a, b in zip(used_s, cpu_s(replicas), strict=True))
    yield f"idle: holder {holder:.2f}% of a core, standbys {min(standbys):.2f} to {max(standbys):.2f}%"
    yield f"idle: {transactions / IDLE_S / REPLICAS:.2f} transactions a second for each replica"

    (before_s,), start_s = cpu_s(replicas[:1]), time.time() + 1
    for first, replica in ((0, replicas[1]), (50, replicas[2])):
        for process, name, lag_s in ((replica, "paid", 0), (depot, "shipped", 0.5)):
            source = WRITE.format(first=first, orders=ORDERS, start_s=start_s + lag_s, rate=RATE, name=name)
            process(source.replace("def write", f"def write_{first}").replace("=write", f"=write_{first}"))
    for process in (*replicas[1:3], depot):
        assert process("[each.join() for each in threads] and flush(120)")
    assert not cluster.status("shop")["lost"]
    each_s = (cpu_s(replicas[:1])[0] - before_s) / ORDERS
    yield f"at {RATE} orders a second: {each_s * 1e6:.0f} µs of the holder's CPU each, so {1 / each_s:.0f} a core"


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        database() as db,
        redirect_stdout(StringIO()),
        Replicas(Path(folder), db, "shop depot", **RULE) as nodes,
    ):
        lines = list(measure(nodes, db))
    print(*lines, sep="\n")
