"""Requests per second of examples/shop with monitoring on against off.

Both shops stay open and take bursts of orders in turn, so that each pair of bursts meets the machine in one state.
Only ordinary orders are placed, by enough customers to keep the processors busy: waiting would hide the cost.
"""

import argparse
import os
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack
from operator import sub
from pathlib import Path

from tests.benchmarks.processes import cpu_ms, descendants

sys.path.insert(0, str(Path(__file__).parents[2] / "examples" / "shop"))

from load import place_orders
from run import disagreements, open_shop, read_verdicts, wait_for

CUSTOMERS = 32


def burst(port, ids, verdict_file=None):
    """Orders a second. With `verdict_file`, every verdict must also be there, and be right, soon after."""
    start_s = time.perf_counter()
    orders = place_orders(port, ids, CUSTOMERS, odd_share=0)
    rate = len(ids) / (time.perf_counter() - start_s)

    def first_problem():
        return next(disagreements(orders, read_verdicts(verdict_file)), None)

    if verdict_file and not wait_for(lambda: not first_problem(), 5):
        sys.exit(f"the monitors fell behind or erred: {first_problem()}")
    return rate


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--orders", type=int, default=600, help="in each burst")
    parser.add_argument("--pairs", type=int, default=30)
    parser.add_argument("--store", action="store_true", help="give each node a SQLite store")
    arguments = parser.parse_args()
    ratios, shares = [], []
    with tempfile.TemporaryDirectory() as directory, ExitStack() as stack:
        path = Path(directory, "verdicts.jsonl")
        off_port = stack.enter_context(open_shop(path, monitored=False))
        time.sleep(2)  # For the last worker.
        off_pids = descendants(os.getpid())
        on_port = stack.enter_context(open_shop(path, stores=arguments.store and Path(directory)))
        for pair in range(arguments.pairs + 1):
            ids = range(pair * arguments.orders, (pair + 1) * arguments.orders)
            pids = off_pids, descendants(os.getpid()) - off_pids
            before_ms = list(map(cpu_ms, pids))
            rates = {
                on: burst(on_port, ids, path) if on else burst(off_port, ids)
                for on in ((False, True), (True, False))[pair % 2]
            }
            if pair:  # The first warms up.
                off_ms, on_ms = map(sub, map(cpu_ms, pids), before_ms)
                shares.append(off_ms / on_ms)
                ratios.append(rates[True] / rates[False])
                print(f"off {rates[False]:6.0f}/s  on {rates[True]:6.0f}/s  {ratios[-1]:.1%}", flush=True)
        delays_ms = sorted((each["detected_ns"] - each["time_ns"]) / 1e6 for each in read_verdicts(path))
    print(
        f"delay: median {statistics.median(delays_ms):.0f} ms, p99 {delays_ms[-len(delays_ms) // 100]:.0f} ms"
    )
    print(
        f"orders for each second of the services' CPU, on against off: median {statistics.median(shares):.1%}"
    )
    print(f"orders a second: median {statistics.median(ratios):.1%}, {min(ratios):.1%} to {max(ratios):.1%}")


if __name__ == "__main__":
    main()
