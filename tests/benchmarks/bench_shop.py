"""Requests per second of examples/shop with monitoring on against off, in interleaved runs.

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
WARM_UP_ORDERS = 200


def measure(count, monitored):
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "verdicts.jsonl")
        with open_shop(path, monitored) as port:
            place_orders(port, range(count, count + WARM_UP_ORDERS), CUSTOMERS, odd_share=0)
            start_s = time.perf_counter()
            orders = place_orders(port, range(count), CUSTOMERS, odd_share=0)
            rate = count / (time.perf_counter() - start_s)
            if monitored and not wait_for(lambda: not any(disagreements(orders, read_verdicts(path))), 5):
                sys.exit(
                    f"the monitors fell behind or erred: {next(disagreements(orders, read_verdicts(path)))}"
                )
    return rate


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--orders", type=int, default=3000, help="in each run")
    parser.add_argument("--pairs", type=int, default=5)
    arguments = parser.parse_args()
    ratios = []
    for pair in range(arguments.pairs):
        rates = {on: measure(arguments.orders, on) for on in ((False, True), (True, False))[pair % 2]}
        ratios.append(rates[True] / rates[False])
        print(f"off {rates[False]:6.0f}/s  on {rates[True]:6.0f}/s  {ratios[-1]:.1%}", flush=True)
    print(f"on against off: median {statistics.median(ratios):.1%}, {min(ratios):.1%} to {max(ratios):.1%}")


if __name__ == "__main__":
    main()
