"""Requests per second of examples/shop with monitoring on against off.

Both shops stay open and take bursts of orders in turn, so that each pair of bursts meets the machine in one state.
Only ordinary orders are placed, by enough customers to keep the processors busy: waiting would hide the cost.
"""

import argparse
import statistics
import sys
import tempfile
import time
from pathlib import Path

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
    parser.add_argument("--orders", type=int, default=1000, help="in each burst")
    parser.add_argument("--pairs", type=int, default=15)
    arguments = parser.parse_args()
    ratios = []
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "verdicts.jsonl")
        with open_shop(path, monitored=False) as off_port, open_shop(path) as on_port:
            for pair in range(arguments.pairs + 1):
                ids = range(pair * arguments.orders, (pair + 1) * arguments.orders)
                rates = {
                    on: burst(on_port, ids, path) if on else burst(off_port, ids)
                    for on in ((False, True), (True, False))[pair % 2]
                }
                if pair:  # The first warms up.
                    ratios.append(rates[True] / rates[False])
                    print(f"off {rates[False]:6.0f}/s  on {rates[True]:6.0f}/s  {ratios[-1]:.1%}", flush=True)
    print(f"on against off: median {statistics.median(ratios):.1%}, {min(ratios):.1%} to {max(ratios):.1%}")


if __name__ == "__main__":
    main()
