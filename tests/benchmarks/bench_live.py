"""Real nodes on loopback: throughput, delay, idle cost and memory.

Run as `python -m tests.benchmarks.bench_live [NAME...]`, on Linux. The names are those of the functions below.
"""

import contextlib
import io
import json
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from operator import sub
from pathlib import Path
from statistics import mean

from tests.cluster import Cluster

TOOLS = """
import os, time, logging
logging.getLogger("ltlguard").setLevel(logging.ERROR)

def resident():
    return int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGE_SIZE")

def paced(rate, seconds, work, begin_s):
    '''Calls work(0), work(1), ... at that rate, in slices of 2 ms. Returns the share of a core used.'''
    time.sleep(max(begin_s - time.time(), 0))
    done, cpu_s = 0, time.process_time()
    while done < rate * seconds:
        for done in range(done + 1, min(int((time.time() - begin_s) * rate), rate * seconds) + 1):
            work(done - 1)
        time.sleep(0.002)
    return (time.process_time() - cpu_s) / seconds
"""
PEER = """
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader
counter = MeterProvider([InMemoryMetricReader()]).get_meter("bench").create_counter("peer")

def beside_peer(rate, seconds, work, begin_s):
    '''The CPU of all threads for one call of `work`, and that of one `counter.add`. The pacing is left out.'''
    own_ns = peer_ns = done = 0
    time.sleep(max(begin_s - time.time(), 0))
    others_ns = time.process_time_ns() - time.thread_time_ns()
    while done < rate * seconds:
        due, began_ns = min(int((time.time() - begin_s) * rate), rate * seconds), time.thread_time_ns()
        for index in range(done, due):
            work(index)
        middle_ns = time.thread_time_ns()
        for index in range(done, due):
            counter.add(1)
        own_ns, peer_ns, done = own_ns + middle_ns - began_ns, peer_ns + time.thread_time_ns() - middle_ns, due
        time.sleep(0.05)
    time.sleep(1)
    assert flush(60)
    return (own_ns + time.process_time_ns() - time.thread_time_ns() - others_ns) / done, peer_ns / done
"""


@contextlib.contextmanager
def nodes(names, store=False, **variables):
    with tempfile.TemporaryDirectory() as directory:
        cluster = Cluster(Path(directory), names, **variables)
        try:
            puppets = [cluster.start(node, store=f"{node}.db" if store else "") for node in names.split()]
            cluster.wait_until_connected()
            for puppet in puppets:
                puppet(TOOLS)
            yield cluster, puppets
        finally:
            with contextlib.redirect_stdout(io.StringIO()):
                cluster.__exit__()


def together(puppets, codes):
    with ThreadPoolExecutor(len(puppets)) as pool:
        return list(pool.map(lambda puppet, code: puppet(code), puppets, codes))


def describe_delays(verdicts):
    """The first and last third tell whether a backlog builds up."""
    delays_ms = [
        (v["detected_ns"] - v["time_ns"]) / 1e6 for v in sorted(verdicts, key=lambda v: v["time_ns"])
    ]
    third = len(delays_ms) // 3

    def share(values, fraction):
        return sorted(values)[int(len(values) * fraction)]

    return (
        f"{len(verdicts)} verdicts, delay p99 {share(delays_ms, 0.99):.0f} ms, median "
        f"{share(delays_ms[:third], 0.5):.0f} ms in the first third "
        f"and {share(delays_ms[-third:], 0.5):.0f} ms in the last"
    )


def describe_traffic(cluster, cores):
    statuses = [cluster.status(node) for node in cluster.addresses]
    changes, packets = (sum(status[name] for status in statuses) for name in ("changes", "packets_sent"))
    lost = json.dumps([status["lost"] for status in statuses if status["lost"]])
    return f"{changes / packets:.0f} changes a packet, at most {max(cores):.0%} of a core a node, lost {lost}"


def busy(seconds=60, rate=10_000):
    """Every node flips at the full rate, which also violates the rule thousands of times a second."""
    with nodes("a b c", formula="G(a.x -> (b.x U c.x))") as (cluster, puppets):
        begin_s = time.time() + 1
        flip = "lambda i: record('x', i % 2 == 1)"
        cores = together(puppets, [f"paced({rate}, {seconds}, {flip}, {begin_s})"] * 3)
        began_s = time.monotonic()
        assert puppets[0]("flush(60)")
        print(
            f"busy: flush at the end took {time.monotonic() - began_s:.2f} s; {describe_traffic(cluster, cores)}"
        )
        print(f"      {describe_delays(cluster.verdicts())}")


def keys(seconds=30, rate=2000):
    with nodes("p s", formula="!s.shipped W p.paid", per_key=True) as (cluster, puppets):
        begin_s = time.time() + 1
        pay, ship = (f"lambda i: record({name!r}, True, i)" for name in ("paid", "shipped"))
        codes = [
            f"paced({rate}, {seconds}, {work}, {begin_s + lag_s})" for work, lag_s in ((pay, 0), (ship, 0.5))
        ]
        cores = together(puppets, codes)
        assert puppets[0]("flush(60)")
        print(
            f"keys: {describe_traffic(cluster, cores)}\n      {describe_delays(cluster.verdicts(rate * seconds))}"
        )


def order(seconds=8, rate=2000):
    """The CPU of both nodes for one order, beside the `counter.add` that each calls with it."""
    for label, variables in [
        ("unread", {"verdict_file": ""}),
        ("unread, evicting", {"verdict_file": "", "max_keys": 2000}),
        ("verdict file", {}),
        ("unread, store", {"verdict_file": "", "store": True}),
        ("verdict file, store", {"store": True}),
    ]:
        with nodes("p s", formula="!s.shipped W p.paid", per_key=True, **variables) as (cluster, puppets):
            together(puppets, [PEER] * 2)
            begin_s = time.time() + 1
            codes = [
                f"beside_peer({rate}, {seconds}, lambda i: record({name!r}, True, i), {begin_s + lag_s})"
                for name, lag_s in (("paid", 0), ("shipped", 0.5))
            ]
            costs_ns, peers_ns = zip(*together(puppets, codes), strict=True)
            assert not any(cluster.status(node)["lost"] for node in "ps")
            print(
                f"order, {label}: {sum(costs_ns) / 1000:.0f} µs, {sum(costs_ns) / mean(peers_ns):.1f} x counter.add"
            )


def most_orders(count=60_000):
    """A burst. The busier node's CPU time tells how many orders a second it could carry with a core of its own."""
    with nodes("p s", formula="!s.shipped W p.paid", per_key=True) as (cluster, puppets):
        before_s = together(puppets, ["time.process_time()"] * 2)
        for puppet, name in zip(puppets, ("paid", "shipped"), strict=True):
            puppet(f"paced(20_000, {count // 20_000}, lambda i: record({name!r}, True, i), time.time())")
        assert puppets[0]("flush(120)") and len(cluster.verdicts(count)) == count
        spent_s = max(map(sub, together(puppets, ["time.process_time()"] * 2), before_s))
        print(f"most_orders: {count / spent_s:.0f} for each second of the busier node's CPU")


def live_keys(count=100_000):
    """Each key is paid and waits for its deadline. The peer is a dictionary from the same keys to None."""
    formula = "G(p.paid -> F[<=1h] s.shipped)"
    with nodes("p s", formula=formula, per_key=True, max_clock_skew="10ms") as (cluster, puppets):
        before = [puppet("resident()") for puppet in puppets]
        puppets[0](
            f"paced(4000, {count // 4000}, lambda i: record('paid', True, f'order-{{i}}'), time.time())"
        )
        assert puppets[0]("flush(120)")
        sizes = [(puppet("resident()") - size) // count for puppet, size in zip(puppets, before, strict=True)]
        live = [cluster.status(node)["properties"]["default"]["keys"] for node in "ps"]
        plain = {f"order-{index}": None for index in range(count)}
        plain_size = (sys.getsizeof(plain) + sum(map(sys.getsizeof, plain))) / count
        print(
            f"live_keys: {live} keys, {sizes} resident bytes each, {max(sizes) / plain_size:.1f} x a dictionary"
        )


def idle(seconds=30):
    for count in (3, 10):
        names = [f"n{index}" for index in range(count)]
        formula = f"F({' & '.join(f'{name}.x' for name in names)})"
        with nodes(" ".join(names), formula=formula) as (cluster, puppets):
            together(puppets, ["record('x', False)"] * count)
            time.sleep(8)
            sent = cluster.status("n0")["packets_sent"]
            before_s = together(puppets, ["time.process_time()"] * count)
            time.sleep(seconds)
            after_s = together(puppets, ["time.process_time()"] * count)
            core = max(after - before for before, after in zip(before_s, after_s, strict=True)) / seconds
            rate = (cluster.status("n0")["packets_sent"] - sent) / seconds / (count - 1)
            together(puppets, ["record('x', True)"] * count)
            (verdict,) = cluster.verdicts(1)
            delay_ms = (verdict["detected_ns"] - verdict["time_ns"]) / 1e6
            print(
                f"idle: {count} nodes, {core:.2%} of a core, {rate:.2f} packets/s a peer; verdict in {delay_ms:.0f} ms"
            )


def flat(count=10_000_000, rate=200_000):
    """One node flips while the duty rests with the other."""
    with nodes("q c", formula="G !(q.x & c.x)") as (cluster, (quiet, chatty)):
        quiet("record('x', False)")
        sizes = []
        for flips in (count // 10, count - count // 10):
            chatty(f"paced({rate}, {flips // rate}, lambda i: record('x', i % 2 == 1), time.time())")
            sizes.append(chatty("resident()"))
        lost = cluster.status("c")["lost"]
        print(
            f"flat: {sizes[0] >> 20} MB, then {sizes[1] / sizes[0]:.2f} x that at ten times the flips; lost {lost}"
        )


if __name__ == "__main__":
    for name in sys.argv[1:] or ("busy", "keys", "order", "most_orders", "live_keys", "idle", "flat"):
        globals()[name]()
