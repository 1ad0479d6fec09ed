"""What a change costs in one process, from the write to the judgement, and how costs grow.

Run as `python -m tests.benchmarks.bench_changes`. Times are CPU of all threads. Both sides of a ratio run in turn,
and the figure is the median of their rounds.
"""

import statistics
import tempfile
import time
from pathlib import Path

from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader
from prometheus_client import Gauge

import ltlguard

ROUNDS = 7
COUNT = 100_000


@ltlguard.proposition("a")
@ltlguard.proposition("b")
@ltlguard.proposition("c")
class Service:
    a, b, c = False, True, False


def cpu_ns(work, count, options):
    """Per unit of work, with monitoring started anew."""
    if options:
        ltlguard.start(strict=True, **options)
    began_ns = time.process_time_ns()
    work(count)
    assert ltlguard.flush(120)
    spent_ns = time.process_time_ns() - began_ns
    ltlguard.stop()
    return spent_ns / count


def compare(ours, peer):
    """Each is the arguments of `cpu_ns`. Returns our cost, and its ratio to the peer's."""
    rounds = [(cpu_ns(*ours), cpu_ns(*peer)) for _ in range(ROUNDS)]
    return statistics.median(cost for cost, _ in rounds), statistics.median(
        cost / other for cost, other in rounds
    )


def cycle(count):
    """On `G(a -> (b U c))`, every second change moves the automaton."""
    service = Service()
    for _ in range(count // 4):
        service.a = True
        service.a = False
        service.c = True
        service.c = False


def orders(count):
    for key in range(count):
        ltlguard.record("paid", True, key)


def paid_and_shipped(count):
    for key in range(count):
        ltlguard.record("paid", True, key)
        ltlguard.record("shipped", True, key)


def main():
    counter = MeterProvider([InMemoryMetricReader()]).get_meter("bench").create_counter("peer")

    def add(count):
        for _ in range(count):
            counter.add(1)

    gauge = Gauge("bench", "a peer", registry=None)

    def set_gauge(count):
        for _ in range(count):
            gauge.set(1)

    for formula in ("G(a -> (b U c))", "G !(a & c)"):
        ours_ns, ratio = compare((cycle, COUNT, {"formula": formula}), (set_gauge, COUNT, {}))
        print(f"a change on {formula}: {ours_ns:.0f} ns, {ratio:.2f} x Gauge.set")
    options = {"formula": "!shipped W paid", "per_key": True}
    ours_ns, ratio = compare((paid_and_shipped, COUNT // 10, options), (add, COUNT // 5, {}))
    print(f"an order, paid and shipped: {ours_ns:.0f} ns, {ratio:.1f} x counter.add")

    def growth(label, work, small, large):
        _, ratio = compare((work, *large), (work, *small))
        print(f"10 x the {label}: {ratio * large[0] / small[0]:.1f} x the cost")

    plain = {"formula": "G(a -> (b U c))"}
    keyed = {"formula": "G(shipped -> paid)", "per_key": True}
    growth("changes", cycle, (COUNT // 5, plain), (2 * COUNT, plain))
    growth("keys", orders, (COUNT // 10, keyed), (COUNT, keyed))
    with tempfile.TemporaryDirectory() as directory:
        specs = [Path(directory, f"{count}.toml") for count in (5, 50)]
        for spec in specs:
            spec.write_text(
                "".join(f'properties.p{i}.formula = "G(a -> (b U c))"\n' for i in range(int(spec.stem)))
            )
        growth("properties", cycle, *((COUNT // 10, {"spec": spec}) for spec in specs))


if __name__ == "__main__":
    main()
