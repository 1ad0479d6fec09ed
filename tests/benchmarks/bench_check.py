"""CPU and peak memory of `ltlguard check` as a trace grows, beside a bare `csv.reader` on the same file.

Run as `python -m tests.benchmarks.bench_check [ROWS]`; the default is ten million. Linux and macOS only.
"""

import os
import sys
import tempfile
from pathlib import Path
from random import Random

READ_ONLY = "import csv, sys\nfor row in csv.reader(open(sys.argv[1])): pass"


def write_trace(path, rows, ordered):
    """Flips of `a` and `c` while `b` holds, so the monitor keeps moving and never decides."""
    rng, values = Random(0), {"a": 0, "c": 0}
    with open(path, "w") as stream:
        stream.write("time,proposition,value\n0,a,0\n0,b,1\n0,c,0\n")
        for row in range(1, rows):
            name = rng.choice("ac")
            values[name] ^= 1
            stream.write(f"{(row if ordered else rng.randrange(1, rows)) / 1000:.3f},{name},{values[name]}\n")


def cost(*arguments):
    """CPU seconds and peak resident megabytes of one Python process."""
    quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
    pid = os.posix_spawn(sys.executable, [sys.executable, *arguments], os.environ, file_actions=quiet)
    _, status, usage = os.wait4(pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main():
    most = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "trace.csv"))
        for rows, ordered in [(most // 10, True), (most, True), (most // 10, False)]:
            write_trace(path, rows, ordered)
            cpu_s, megabytes = cost("-m", "ltlguard", "check", "--formula", "G(a -> (b U c))", path)
            peer_s, _ = cost("-c", READ_ONLY, path)
            print(
                f"{rows:>10} rows {'in order' if ordered else 'shuffled'}: {rows / cpu_s:7.0f} rows/s, "
                f"{cpu_s / peer_s:4.1f} times csv.reader's CPU, peak {megabytes:.0f} MB"
            )


if __name__ == "__main__":
    main()
