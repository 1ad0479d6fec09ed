"""What following commits adds to Django's work, as a ratio to the same work unmonitored.

Run as `python -m tests.benchmarks.bench_django`. Monitored and plain rounds take turns. Each figure is the median
over the rounds, in CPU time of this process. SQLite is in memory, where nothing hides what is added.
"""

import statistics
import time
import timeit
from itertools import count

from django.db import transaction

from ltlguard import proposition
from ltlguard.instrument import attachment
from tests import postgres
from tests.instrument.libraries.django_commits import shop
from tests.instrument.libraries.django_commits.shop import Customer, Order
from tests.instrument.tap import Tap

ROUNDS = 120
BATCHES = 5
OPERATIONS = 3


def cases():
    Order.objects.bulk_create(Order() for _ in range(40))
    customer, numbers = Customer.objects.create(), count()

    def flip():
        order.paid = not order.paid
        order.save()

    order = Order.objects.earliest("id")
    return {
        "save of an unwatched column": lambda: order.save(update_fields=["note"]),
        "save of an unwatched model": customer.save,
        "save of a watched column, in autocommit": flip,
        "the same inside atomic()": transaction.atomic(flip),
        "update of 40 rows": lambda: Order.objects.update(paid=next(numbers) % 2),
        "loading 40 rows": lambda: list(Order.objects.all()),
    }


def timed(work):
    """The best of a few batches. The first also pays for CPython specialising the code that was patched."""
    return min(timeit.repeat(work, "", time.process_time, BATCHES, OPERATIONS)) / OPERATIONS


def measure(title, entry):
    with shop.databases(default=entry):
        for name, work in cases().items():
            plain, ratios, tap = [timed(work)], [], Tap()
            for _ in range(ROUNDS):
                tap.attach("created", "paid", "shipped")
                watched_s = timed(work)
                attachment.detach()
                tap.drain()
                plain.append(timed(work))
                ratios.append(watched_s / statistics.geometric_mean(plain[-2:]))
            ratio, plain_s = statistics.median(ratios), statistics.median(plain)
            print(f"{title:<11} {name:<42} {ratio:.3f} x {plain_s * 1e6:.0f} us", flush=True)


if __name__ == "__main__":
    proposition("created", key="id", on="insert")(Order)
    proposition("paid", key="id", on="commit")(Order)
    proposition("shipped", attr="status", when=lambda s: s == "shipped", key="id", on="commit")(Order)
    measure("SQLite", shop.sqlite(":memory:"))
    with postgres.database() as database:
        measure("PostgreSQL", database.django)
