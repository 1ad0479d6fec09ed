"""What an order costs in the protocol alone: two relays joined back to back, with no thread or socket.

Run as `python -m tests.benchmarks.bench_keys`. Each order is paid at one node, and shipped at the other 0.5 s later.
"""

import time

from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader

import ltlguard
from ltlguard.protocol.relay.relay import Relay
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.plan import Plan

RULES = ("!s.shipped W p.paid", "G(p.paid -> F[<=2s] s.shipped)")
CASES = [
    *((formula, skew_ms, 100_000) for formula in RULES for skew_ms in (0, 10)),
    ("!p.shipped W p.paid", 0, 100_000),
    (RULES[0], 0, 1500),  # Most keys are evicted, as in a service that has run for a while.
]
ROUNDS = 5
ORDERS = 10_000
BATCH, GAP_NS, LAG = 100, 500_000, 1000
START_NS = 1_800_000_000 * 10**9


def run_orders(plan, count, skew_ns=0):
    """Returns how many verdicts there were, and the bytes that were sent. Nobody reads the satisfied ones."""
    nodes = plan.rule.nodes
    relays = {
        node: Relay(node, [plan], Tuning(skew_ns=skew_ns), start_ns=START_NS, introduced=True)
        for node in nodes
    }
    verdicts = sent = 0
    for relay in relays.values():
        relay.explain(satisfied=False)
    for first in range(0, count + LAG + 5 * BATCH, BATCH):
        changes = {node: [] for node in nodes}
        for tick in range(first, first + BATCH):
            for shift, (node, name, key) in enumerate([("p", "paid", tick), ("s", "shipped", tick - LAG)], 1):
                if 0 <= key < count:
                    origin = None, ("shop.py", shift, name), 0
                    change = START_NS + tick * GAP_NS + shift, name, True, str(key), origin
                    changes.get(node, changes["p"]).append(change)
        for node, relay in relays.items():
            relay.record(changes[node])
            effects = relay.advance(START_NS + (first + BATCH) * GAP_NS)
            assert not effects.reports
            verdicts += sum(len(each.delays_ns) for each in effects.unread)
            for packet in effects.packets:
                sent += len(packet.data)
                relays[packet.peer].receive(packet.data)
                relay.acknowledge(packet.peer, True)
    return verdicts, sent


def cpu_ns(work, *arguments):
    began_ns = time.process_time_ns()
    work(*arguments)
    return (time.process_time_ns() - began_ns) / ORDERS


def main():
    counter = MeterProvider([InMemoryMetricReader()]).get_meter("bench").create_counter("peer")

    def add():
        for _ in range(ORDERS):
            counter.add(1)

    for formula, skew_ms, max_keys in CASES:
        arguments = (
            Plan(Rule("orders", ltlguard.compile(formula), per_key=True, max_keys=max_keys)),
            ORDERS,
            skew_ms * 10**6,
        )
        verdicts, sent = run_orders(*arguments)
        assert verdicts == (0 if "G" in formula else ORDERS)
        rounds = [(cpu_ns(run_orders, *arguments), cpu_ns(add)) for _ in range(ROUNDS)]
        ours_ns, peer_ns = map(min, zip(*rounds, strict=True))
        cost = f"{ours_ns / 1000:4.0f} µs, {ours_ns / peer_ns:4.1f} x counter.add, {sent / ORDERS:3.0f} bytes"
        print(f"{formula:32}skew {skew_ms:2} ms, max_keys {max_keys:6}: {cost}")


if __name__ == "__main__":
    main()
