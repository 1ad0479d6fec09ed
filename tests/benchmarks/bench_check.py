"""CPU and peak memory of `ltlguard check` on each format, at two sizes, beside a bare reader of the same file.

Run as `python -m tests.benchmarks.bench_check [EVENTS] [CASE...]`; the default is a million. Linux and macOS only.
"""

import gzip
import json
import os
import sys
import tempfile
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from random import Random

BARE = {
    "csv": "import csv, sys\nfor row in csv.reader(open(sys.argv[1])): pass",
    "gz": "import csv, gzip, sys\nfor row in csv.reader(gzip.open(sys.argv[1], 'rt')): pass",
    "jsonl": "import json, sys\nfor line in open(sys.argv[1]): json.loads(line)",
    "xes": "import sys, pyexpat\npyexpat.ParserCreate().ParseFile(open(sys.argv[1], 'rb'))",
}
START = datetime(2025, 3, 1, tzinfo=UTC)
OPEN_ORDERS = 1000


def flips(rows, ordered=True):
    """Flips of `a` and `c` while `b` holds, so the monitor keeps moving and never decides."""
    rng, values = Random(0), {"a": 0, "c": 0}
    yield "time,proposition,value\n0,a,0\n0,b,1\n0,c,0\n"
    for row in range(1, rows):
        name = rng.choice("ac")
        values[name] ^= 1
        yield f"{(row if ordered else rng.randrange(1, rows)) / 1000:.3f},{name},{values[name]}\n"


def orders(events, at_once=OPEN_ORDERS):
    """`(time, order, event)` about every millisecond. Each order has three events; one in 100 ships unpaid."""
    rng, slots = Random(0), [[] for _ in range(at_once)]
    for index in range(events):
        if not (slot := rng.choice(slots)):
            steps = ["paid", "shipped"] if rng.random() < 0.01 else ["shipped", "paid"]
            slot += [(index, step) for step in [*steps, "created"]]
        yield START + timedelta(microseconds=1000 * index + rng.randrange(1000)), *slot.pop()


def table(events):
    yield "order_id,status,updated_at\n"
    yield from (f"{order},{event},{time}\n" for time, order, event in orders(events))


def log(events):
    for time, order, event in orders(events):
        record = {"order_id": order, "event": event, "level": "info", "timestamp": time.isoformat()}
        yield json.dumps(record) + "\n"


def xes(events):
    yield "<log>"
    for index, (time, order, event) in enumerate(orders(events - events % 3, at_once=1)):
        yield f'<trace><string key="concept:name" value="{order}"/>' * (index % 3 == 0)
        yield f'<event><string key="concept:name" value="{event}"/>'
        yield f'<date key="time:timestamp" value="{time.isoformat()}"/></event>\n' + "</trace>" * (
            index % 3 == 2
        )
    yield "</log>"


def otlp(events):
    yield '{"resourceSpans": [{"resource": {}, "scopeSpans": [{"spans": ['
    for index, (time, order, event) in enumerate(orders(events)):
        start_ns = (time - START) // timedelta(microseconds=1) * 1000 + 10**18
        span = {"traceId": f"{order + 1:032x}", "spanId": f"{index + 1:016x}", "name": event}
        span |= {"startTimeUnixNano": str(start_ns), "endTimeUnixNano": str(start_ns + 5000)}
        span["attributes"] = [{"key": "order_id", "value": {"intValue": str(order)}}]
        yield "," * bool(index) + json.dumps(span)
    yield "]}]}]}"


ORDER = ["--formula", "!shipped W paid", "--key", "order_id"]
CASES = {
    "flips": (flips, "csv", ["--formula", "G(a -> (b U c))"]),
    "shuffled": (partial(flips, ordered=False), "csv", ["--formula", "G(a -> (b U c))"]),
    "csv": (table, "csv", ORDER),
    "gzip": (table, "gz", ORDER),
    "jsonl": (log, "jsonl", ORDER),
    "deadline": (table, "csv", ["--formula", "G(paid -> F[<=30s] shipped)", "--key", "order_id"]),
    "tight": (table, "csv", ["--formula", "G(paid -> F[<=2s] shipped)", "--key", "order_id"]),
    "complete": (
        table,
        "csv",
        ["--formula", "G(paid -> X shipped)", *ORDER[2:], "--complete", "--events", "all"],
    ),
    "every-verdict": (table, "csv", [*ORDER, "--json"]),
    "xes": (xes, "xes", ORDER[:2]),
    "otlp": (otlp, "json", ORDER),
}


def cost(*arguments):
    """CPU seconds and peak resident megabytes of one Python process."""
    quiet = [(os.POSIX_SPAWN_OPEN, descriptor, os.devnull, os.O_WRONLY, 0) for descriptor in (1, 2)]
    pid = os.posix_spawn(sys.executable, [sys.executable, *arguments], os.environ, file_actions=quiet)
    _, status, usage = os.wait4(pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 1):
        raise SystemExit(f"{arguments} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main():
    most = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    for name in sys.argv[2:] or CASES:
        write, kind, options = CASES[name]
        for events in (most // 10, most):
            with tempfile.TemporaryDirectory() as folder:
                path = str(Path(folder, "trace"))
                with (gzip.open if kind == "gz" else open)(path, "wt") as stream:
                    stream.writelines(write(events))
                cpu_s, megabytes = cost("-m", "ltlguard", "check", *options, path)
                ratio = (
                    f", {cpu_s / cost('-c', BARE[kind], path)[0]:.1f} times a bare reader"
                    if kind in BARE
                    else ""
                )
            print(
                f"{name:>13} {events:>10,}: {events / cpu_s:7,.0f} events/s, peak {megabytes:.0f} MB{ratio}"
            )


if __name__ == "__main__":
    main()
