"""What following commits adds to Django's work, as a ratio to the same work unmonitored.

Run as `python -m tests.benchmarks.bench_django`. Each figure is the median over pairs of short rounds, in CPU
time of this process. SQLite is in memory, the hardest case: no disk or network hides what is added.
"""

import statistics
import time
from itertools import count

from django.db import transaction

from ltlguard import proposition
from ltlguard.instrument import session
from tests import postgres
from tests.instrument.libraries.django_commits import shop
from tests.instrument.libraries.django_commits.shop import Customer, Order
from tests.instrument.tap import Tap

PAIRS = 80
OPERATIONS = 30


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
    for _ in range(10):  # Patching a class makes CPython specialise its callers anew.
        work()
    began_s = time.process_time()
    for _ in range(OPERATIONS):
        work()
    return (time.process_time() - began_s) / OPERATIONS


def measure(title, entry):
    with shop.databases(default=entry):
        for name, work in cases().items():
            pairs, tap = [], Tap()
            for _ in range(PAIRS):
                plain_s = timed(work)
                tap.attach("created", "paid", "shipped")
                pairs.append((plain_s, timed(work)))
                session.detach()
                tap.drain()
            ratio = statistics.median(watched_s / plain_s for plain_s, watched_s in pairs)
            plain_us = statistics.median(plain_s for plain_s, _ in pairs) * 1e6
            print(f"{title:<11} {name:<42} {ratio:.3f} x {plain_us:.0f} us", flush=True)


if __name__ == "__main__":
    proposition("created", key="id", on="insert")(Order)
    proposition("paid", key="id", on="commit")(Order)
    proposition("shipped", attr="status", when=lambda s: s == "shipped", key="id", on="commit")(Order)
    measure("SQLite", shop.sqlite(":memory:"))
    with postgres.database() as database:
        measure("PostgreSQL", database.django)
