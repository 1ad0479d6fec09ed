"""What a store costs: `python -m tests.benchmarks.bench_store [KEYS] [--postgres]`.

One node gets orders that wait on a deadline of 30 days. It measures the process's memory, the CPU time of an order
with a tenth of the keys and with all, the time from a restart to the next verdict, and the size of a store whose keys
expire as fast as they come.
"""

import argparse
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from tests.cluster import Cluster
from tests.postgres import database

HELPERS = """
import hashlib, time
def rss_mb(field):
    return next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith(field)) / 1000
def write(name, first, count):
    for start in range(first, first + count, 5000):
        for number in range(start, min(start + 5000, first + count)):
            record(name, True, hashlib.md5(b"%d" % number).hexdigest())
        assert flush(600)
def order_us(first, count=20_000):
    before = time.process_time()
    write("paid", first, count)
    write("shipped", first, count)
    return (time.process_time() - before) / count * 1e6
"""


def long_lived(cluster, store, keys):
    def start(**variables):
        node = cluster.start(formula="paid leads to shipped within 30d", per_key=True, **variables)
        node(HELPERS)
        return node

    print(f"an order without a store: {(plain := start())('order_us(0)'):.0f} µs of CPU")
    plain.finish()
    node = start(store=store)
    node("flush(60)")
    before_mb = node("rss_mb('VmRSS')")
    for first, end in ((0, keys // 10), (keys // 10, keys)):
        node(f"write('paid', {first}, {end - first})")
        print(f"an order among {end:,} keys: {node(f'order_us({10**9 + end})'):.0f} µs of CPU", flush=True)
    peak_mb = node("rss_mb('VmHWM')")
    print(f"memory added, at its peak: {peak_mb - before_mb:.0f} MB")
    node.finish()
    began_s = time.monotonic()
    node = start(store=store)
    node("write('shipped', 0, 1)")
    print(f"from a restart until a stored key is judged: {time.monotonic() - began_s:.2f} s", flush=True)
    node.finish()


def expiring(cluster, path):
    node = cluster.start(formula="G(shipped -> paid)", per_key=True, key_expiry="2s", store=path)
    node(HELPERS)
    sizes = []
    for turn in range(40):
        began_s = time.monotonic()
        node(f"write('paid', {turn * 500}, 500)")
        time.sleep(max(began_s + 1 - time.monotonic(), 0))
        sizes.append(path.stat().st_size // 1000)
    node.finish()
    print("kB in the file at 500 keys a second that expire after 2 s, every 5 s:", *sizes[4::5])


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("keys", type=int, nargs="?", default=1_000_000)
    parser.add_argument("--postgres", action="store_true")
    options = parser.parse_args()
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        cluster = stack.enter_context(Cluster(directory, exit_timeout="60s"))
        if options.postgres:
            long_lived(cluster, stack.enter_context(database()).url, options.keys)
        else:
            long_lived(cluster, path := directory / "orders.db", options.keys)
            print(f"the file: {path.stat().st_size / 1e6:.0f} MB")
            expiring(cluster, directory / "expiring.db")
