"""The CPU of examples/orders for an order, with monitoring and SQLite stores against without.

Both deployments stay up, and take bursts of plain orders in turn. The time is that of gunicorn, Celery and Redis.
"""

import argparse
import os
import sqlite3
import statistics
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

from tests.benchmarks.processes import cpu_ms, descendants

sys.path.insert(0, str(Path(__file__).parents[2] / "examples" / "orders"))

import history
from customers import Customers
from deployment import Deployment, is_listening
from run import set_up

CUSTOMERS = 16


def unmonitored(directory, database):
    """A second deployment, on a copy of the database."""
    directory.mkdir()
    copy = database | {"NAME": str(directory / "orders.db")}
    with (
        closing(sqlite3.connect(database["NAME"])) as source,
        closing(sqlite3.connect(copy["NAME"])) as target,
    ):
        source.backup(target)
    deployment = Deployment(directory, copy)
    for node in ("web", "worker"):
        service = deployment.services[node]
        service.environment = {k: v for k, v in service.environment.items() if not k.startswith("LTLGUARD_")}
        service._is_ready = lambda: is_listening(deployment.port)
    return deployment


def burst(port, count):
    customers = Customers(port, [])
    with ThreadPoolExecutor(CUSTOMERS) as pool:
        list(pool.map(lambda _: customers.plain(), range(count)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--orders", type=int, default=300, help="in each burst")
    parser.add_argument("--pairs", type=int, default=9)
    arguments = parser.parse_args()
    with ExitStack() as stack:
        directory, database, monitored = set_up(stack, None)
        history.begin()
        for node in ("web", "worker"):
            monitored.services[node].environment["LTLGUARD_STORE"] = str(directory / f"{node}-store.db")
        sides, known = [], set()
        for deployment in unmonitored(directory / "off", database), monitored:
            burst(stack.enter_context(deployment).port, 2 * CUSTOMERS)
            sides.append((deployment.port, descendants(os.getpid()) - known))
            known |= sides[-1][1]
        shares = []
        for _ in range(arguments.pairs):
            before_ms = [cpu_ms(pids) for _, pids in sides]
            for port, _ in sides:
                burst(port, arguments.orders)
            off_ms, on_ms = (
                (cpu_ms(pids) - ms) / arguments.orders for (_, pids), ms in zip(sides, before_ms, strict=True)
            )
            shares.append(off_ms / on_ms)
            print(f"off {off_ms:5.1f} ms  on {on_ms:5.1f} ms  {shares[-1]:.1%}", flush=True)
    print(
        f"orders for each second of the services' CPU, on against off: median {statistics.median(shares):.1%}"
    )


if __name__ == "__main__":
    main()
