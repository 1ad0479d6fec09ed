"""Random ORM work in concurrent transactions."""

import itertools
import random
import threading
from contextlib import suppress
from functools import partial

import pytest
from django.core.exceptions import ObjectDoesNotExist
from django.db import DatabaseError, connection, transaction
from django.db.models import Case, F, When

from tests.instrument.libraries.django_commits.shop import Charge, Customer, Gift, Listed, Order
from tests.instrument.libraries.history import SEEDS, assert_verdicts_match, keep_history

THREADS, STEPS = 3, 200
JOINS = "do_update_by_value", "do_delete_related"
"""On MySQL, another thread can turn one of these into a gap."""
current = threading.local()


class Work:
    """Each `do_` method is one thing that an application might do."""

    def __init__(self, seed, refs):
        self.random, self.refs, self.stale = random.Random(seed), refs, []

    def values(self):
        pick = self.random.choice
        values = {
            "paid": pick([True, False, 1]),
            "status": pick(["new", "shipped"]),
            "total": pick([5, "500"]),
        }
        return dict(self.random.sample(sorted(values.items()), self.random.randint(1, 2)))

    def ref(self):
        """Mostly one of the latest, so that the threads meet on the same rows."""
        return self.random.choice(self.refs[-5:])

    def new_ref(self):
        if self.random.random() < 0.7:
            self.refs.append(ref := f"R{self.random.getrandbits(40)}")
            return ref
        return self.ref()

    def some(self, model=Order):
        return model.objects.filter(ref__in=[self.ref() for _ in range(3)])

    def changed(self, queryset):
        order = queryset.earliest("ref")
        for name, value in self.values().items():
            setattr(order, name, value)
        return order

    def do_create(self):
        model = self.random.choice([Order, Listed, Gift])
        model.objects.create(ref=self.new_ref(), customer=Customer.objects.create(), **self.values())

    def do_save(self):
        self.changed(self.some(self.random.choice([Order, Listed, Gift]))).save(force_update=True)

    def do_save_fields(self):
        self.changed(self.some()).save(update_fields=[*self.values(), "note"])

    def do_save_deferred(self):
        self.changed(self.some().only("note")).save()

    def do_save_raw(self):
        self.changed(self.some()).save_base(raw=True, force_update=True)

    def do_save_stale(self):
        self.stale.append(self.some().earliest("ref"))
        self.random.choice(self.stale[-4:]).save(force_update=True)

    def do_save_expression(self):
        order = self.some().earliest("ref")
        order.total = 505 - F("total")
        order.save(force_update=True)

    def do_assign_only(self):
        self.changed(self.some())

    def do_transition(self):
        order = self.some().earliest("ref")
        order.ship()
        order.save(force_update=True)

    def do_update(self):
        self.some(self.random.choice([Order, Gift])).update(**self.values())

    def do_update_by_value(self):
        Order.objects.filter(paid=False, status="shipped", customer__order__total=5).update(paid=True)

    def do_update_expression(self):
        self.some().update(paid=Case(When(paid=True, then=False), default=True), total=F("total") + 60)

    def do_bulk_create(self):
        orders = [Order(ref=ref, **self.values()) for ref in sorted({self.new_ref(), self.ref(), self.ref()})]
        if connection.vendor == "mysql":
            # There an upsert is a gap, and so is a row whose key is not returned.
            for order in orders:
                order.id = self.random.getrandbits(30)
            Order.objects.bulk_create(orders)
            return
        upsert = {"update_conflicts": True, "unique_fields": ["ref"], "update_fields": [*self.values()]}
        Order.objects.bulk_create(orders, **self.random.choice([{}, {"ignore_conflicts": True}, upsert]))

    def do_bulk_update(self):
        Order.objects.bulk_update([self.changed(self.some()) for _ in range(3)], [*self.values()])

    def do_get_or_create(self):
        method = self.random.choice([Order.objects.get_or_create, Order.objects.update_or_create])
        method(ref=self.new_ref(), defaults=self.values())

    def do_charge(self):
        order = self.some().earliest("ref")
        Charge.objects.bulk_create(Charge(order=order) for _ in range(self.random.randint(1, 2)))

    def do_delete(self):
        Order.objects.filter(ref=self.ref()).delete()

    def do_delete_related(self):
        self.random.choice([Customer, Charge]).objects.filter(order__ref__in=self.refs[-20:]).delete()

    def do_block(self, depth=0):
        with transaction.atomic():
            for _ in range(self.random.randint(1, 3)):
                with suppress(DatabaseError, ObjectDoesNotExist), transaction.atomic():
                    self.do_block(depth + 1) if depth < 2 and self.random.random() < 0.2 else self.any()
            transaction.set_rollback(self.random.random() < 0.3)

    def do_manual(self):
        transaction.set_autocommit(False)
        try:
            self.do_update()
            savepoint = transaction.savepoint()
            self.do_update()
            self.random.choice([transaction.savepoint_rollback, transaction.savepoint_commit])(savepoint)
            self.random.choice([transaction.commit, transaction.rollback])()
        finally:
            transaction.rollback()
            transaction.set_autocommit(True)

    def any(self):
        skipped = "do_block", "do_manual", *(JOINS if connection.vendor == "mysql" else ())
        names = [name for name in dir(self) if name.startswith("do_") and name not in skipped]
        getattr(self, self.random.choice(names))()

    def run(self, numbers):
        if connection.vendor == "sqlite":  # It has no transaction ids. No step commits one row twice.
            connection.cursor().execute("PRAGMA synchronous = OFF")
            connection.connection.create_function("tx", 0, lambda: current.step)
        elif connection.vendor == "postgresql":
            connection.cursor().execute("SET deadlock_timeout = 20")
        else:  # With Django's default, another thread's insert between the query and the write makes a gap.
            connection.cursor().execute("SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        for _ in range(STEPS):
            current.step = next(numbers)
            if connection.vendor == "mysql":
                connection.cursor().execute("SET @tx = %s", [current.step])
            with suppress(DatabaseError, ObjectDoesNotExist):
                self.random.choices([self.any, self.do_block, self.do_manual], [12, 6, 1])[0]()
        connection.close()


def fetch(sql):
    with connection.cursor() as cursor:
        cursor.execute(sql)
        return cursor.fetchall()


@pytest.mark.parametrize("seed", SEEDS)
def test_verdicts_match_the_committed_rows(vendor, seed, tmp_path, caplog):
    keep_history(connection.cursor().execute, vendor)
    refs, numbers = ["R0"], itertools.count()
    workers = [partial(Work(f"{seed}/{n}", refs).run, numbers) for n in range(THREADS)]
    assert_verdicts_match(workers, fetch, tmp_path)
    assert caplog.messages == []
