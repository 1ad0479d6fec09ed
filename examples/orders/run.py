"""Run a Django site and Celery workers, place orders, and compare the verdicts with the database's own history."""

import argparse
import os
import signal
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import history
from customers import Customers
from deployment import Deployment, open_database, wait_for
from django.db import connections

SETTLE_S = 40


def drive(deployment, customers, count):
    """Everything that happens while the shop is open."""
    customers.place(count)

    def is_settled():
        truth = history.truth()
        is_over = all(truth.get(fault) for fault in customers.planted)
        return is_over and not any(history.disagreements(truth, deployment.verdicts()))

    wait_for(is_settled, SETTLE_S)


def report(count, planted, truth, verdicts):
    """Print the violations. Returns the exit status."""
    found = sorted((int(each["key"]), each["property"]) for each in verdicts if each["verdict"] == "violated")
    print()
    for order, rule in found:
        print(f"order {order:>5}  {rule}" + ("" if (rule, order) in planted else "  (not planted)"))
    problems = list(history.disagreements(truth, verdicts))
    problems += [
        f"order {key[1]}, {key[0]}: planted, but not in the history" for key in planted if not truth.get(key)
    ]
    if problems:
        print("\nltlguard and the database's history disagree:", *problems, sep="\n")
        return 1
    which = "the planted faults" if len(found) == len(planted) else "those in the database's history"
    print(f"\n{len(found)} violations in {count} orders: exactly {which}.")
    return 0


def add_postgres(parser):
    parser.add_argument(
        "--postgres",
        nargs="?",
        const="",
        metavar="URL",
        help="use PostgreSQL: this one, or else a temporary one",
    )


def set_up(stack, postgres):
    """Returns a temporary directory, the database's settings, and the deployment, which has not started."""
    for name in [name for name in os.environ if name.startswith("LTLGUARD_")]:
        del os.environ[name]  # This process is no node.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    database = stack.enter_context(open_database(directory, postgres))
    deployment = Deployment(directory, database)
    os.environ.update(deployment.settings)
    stack.callback(connections.close_all)
    return directory, database, deployment


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--orders", type=int, default=1000, help="how many to place (default: 1000)")
    add_postgres(parser)
    options = parser.parse_args()
    if options.orders < 1:
        parser.error("--orders must be at least 1")
    with ExitStack() as stack:
        *_, deployment = set_up(stack, options.postgres)
        customers = Customers(deployment.port, history.begin())
        print("Starting Redis, gunicorn and Celery.", flush=True)
        with deployment:
            print(f"Placing {options.orders} orders.", flush=True)
            drive(deployment, customers, options.orders)
            truth = history.truth()
        return report(options.orders, customers.planted, truth, deployment.verdicts())


if __name__ == "__main__":
    sys.exit(main())
