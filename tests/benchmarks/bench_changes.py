"""What a change costs in one process, from the write to the judgement, and how costs grow.

Run as `python -m tests.benchmarks.bench_changes`. Times are CPU of all threads, the best of several rounds.
"""

import tempfile
import time
from pathlib import Path

from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader

import ltlguard

ROUNDS = 5
COUNT = 100_000


@ltlguard.proposition("a")
@ltlguard.proposition("b")
@ltlguard.proposition("c")
class Service:
    a, b, c = False, True, False


def cpu_ns(work, count, **options):
    """Per unit of work, with monitoring started anew for each round."""
    spent_ns = []
    for _ in range(ROUNDS):
        if options:
            ltlguard.start(strict=True, **options)
        began_ns = time.process_time_ns()
        work(count)
        assert ltlguard.flush(120)
        spent_ns.append(time.process_time_ns() - began_ns)
        ltlguard.stop()
    return min(spent_ns) / count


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


def main():
    ltlguard.on_verdict(lambda report: report.verdict == "satisfied" or print("unexpected:", report))
    counter = MeterProvider([InMemoryMetricReader()]).get_meter("bench").create_counter("peer")

    def add(count):
        for _ in range(count):
            counter.add(1)

    peer_ns = cpu_ns(add, COUNT // 2)
    for formula in ("G(a -> (b U c))", "G !(a & c)"):
        ours_ns = cpu_ns(cycle, COUNT, formula=formula)
        print(
            f"a change on {formula}: {ours_ns:.0f} ns, {ours_ns / peer_ns:.2f} x counter.add ({peer_ns:.0f} ns)"
        )

    def growth(label, work, small, large):
        small_ns, large_ns = (count * cpu_ns(work, count, **options) for count, options in (small, large))
        print(f"10 x the {label}: {large_ns / small_ns:.1f} x the cost")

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
