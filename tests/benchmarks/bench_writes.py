"""What instrumented reads and writes cost, each beside its peer.

Run as `python -m tests.benchmarks.bench_writes`. Times are CPU of the whole process, per operation, in the round
with the median ratio; they include draining the journal but not judging. With `_LTLGUARD_PURE_PYTHON=1` it runs
without the C extension.
"""

import subprocess
import sys
import tempfile
import time
import timeit
from dataclasses import dataclass
from types import SimpleNamespace

from prometheus_client import Gauge

from ltlguard.instrument import Proposition, attachment, proposition, record
from ltlguard.instrument.journal import Journal
from ltlguard.instrument.native import speedups
from ltlguard.telemetry.causes import cause, current_context

OPERATIONS = 40_000
ROUNDS = 31
UNROLLED = 5


class Plain:
    def __init__(self):
        self.up, self.other = True, 0


@proposition("up")
class Attribute:
    def __init__(self):
        self.up, self.other = True, 0


class Undeclared:
    on = True


class Declared:
    on = Proposition(True)


@proposition("low", lambda self: self.level < 20)
class Predicate:
    level = 50


@proposition("paid", key="id")
@dataclass
class Keyed:
    id: int = 7
    paid: bool = False


class Hooked(Plain):
    """The least that any correct hook on reads can cost: a `__get__` that does nothing."""

    class Empty:
        def __get__(self, obj, owner=None):
            return None

    empty = Empty()


journal = Journal(SimpleNamespace(offset_ns=0), lambda: None, context=current_context, cause=cause)
subjects = {
    "plain": Plain(),
    "attribute": Attribute(),
    "undeclared": Undeclared(),
    "declared": Declared(),
    "predicate": Predicate(),
    "keyed": Keyed(),
    "hooked": Hooked(),
    "gauge": Gauge("bench", "a peer", registry=None),
    "record": record,
}


def cost_ns(statement):
    """Returns the cost of one operation, and the part of it that was draining."""
    setup = "; ".join(f"{name} = subjects[{name!r}]" for name in subjects)
    timer = timeit.Timer("; ".join([statement] * UNROLLED), setup, time.process_time_ns, globals())
    spent_ns = timer.timeit(OPERATIONS // UNROLLED // (statement.count(";") + 1))
    began_ns = time.process_time_ns()
    journal.drain(time.time_ns())
    drain_ns = time.process_time_ns() - began_ns
    return (spent_ns + drain_ns) / OPERATIONS, drain_ns / OPERATIONS


def compare(label, statement, peer):
    rounds = [(cost_ns(statement), cost_ns(peer)[0]) for _ in range(ROUNDS)]
    rounds.sort(key=lambda each: each[0][0] / each[1])
    (ours_ns, drain_ns), peer_ns = rounds[ROUNDS // 2]
    notes = f"  of which drain {drain_ns:.0f} ns" * (drain_ns > 5)
    print(f"{label:38}{ours_ns:7.0f} ns {ours_ns / peer_ns:6.2f} x `{peer}` ({peer_ns:.0f} ns){notes}")


def import_ms():
    """With bytecode cached, as in an installed package."""
    script = "from time import process_time as now; t = now(); import ltlguard.instrument; print(now() - t)"
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-E", "-X", f"pycache_prefix={cache}", "-c", script]
        return min(float(subprocess.check_output(command)) for _ in range(5)) * 1000


def main():
    print("with the C extension" if speedups else "in pure Python")
    print(f"{'import, monitoring off':38}{import_ms():7.1f} ms")
    compare("write, monitoring off", "attribute.up = True", "plain.up = True")
    compare("write of a Proposition, off", "declared.on = True", "undeclared.on = True")
    attachment.attach(journal, ["up", "on", "low", "paid", "hand"], lambda name, keyed: None)
    subjects["attribute"] = Attribute()  # Like nearly every object of a service, built while monitoring runs.
    compare("read of a watched attribute", "attribute.up", "plain.up")
    compare("  an empty __get__", "hooked.empty", "plain.up")
    compare("write of an unwatched attribute", "attribute.other = 1", "plain.other = 1")
    compare("unchanged truth: attribute", "attribute.up = True", "gauge.set(1)")
    compare("unchanged truth: record", "record('hand', True)", "gauge.set(1)")
    compare("unchanged truth: predicate", "predicate.level = 60", "gauge.set(1)")
    compare("change: attribute", "attribute.up = False; attribute.up = True", "gauge.set(1)")
    compare("change: record", "record('hand', False); record('hand', True)", "gauge.set(1)")
    compare("change: predicate", "predicate.level = 1; predicate.level = 60", "gauge.set(1)")
    compare("change: keyed attribute", "keyed.paid = True; keyed.paid = False", "gauge.set(1)")
    attachment.detach()


if __name__ == "__main__":
    main()
