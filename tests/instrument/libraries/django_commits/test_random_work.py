"""Random ORM work in concurrent transactions. The truth is a history that the database's triggers write.

`RANDOM_WORK_SEEDS=50 pytest` runs more of it.
"""

import itertools
import os
import random
import threading
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from django.core.exceptions import ObjectDoesNotExist
from django.db import DatabaseError, connection, transaction
from django.db.models import Case, F, When

from ltlguard import testing
from tests.instrument.libraries.django_commits.shop import Charge, Customer, Gift, Listed, Order

THREADS, STEPS = 3, 200
RULES = {
    "paid_before_shipped": "!shipped W paid",
    "stays_paid": "G(paid -> G paid)",
    **{f"never_{name}": f"G !{name}" for name in ("paid", "shipped", "risky", "owned")},
    **{f"never_{name}": f"G !{name}" for name in ("created", "deleted", "charged", "refunded")},
}
LOGGED = {
    "shop_order": "{0}.id, {0}.ref, {0}.paid, {0}.status, {0}.total, {0}.customer_id",
    "shop_charge": "{0}.order_id, NULL, NULL, CAST({0}.id AS text), NULL, NULL",
}
current = threading.local()


def keep_history():
    on_sqlite = connection.vendor == "sqlite"
    run = connection.cursor().execute
    run(
        f"CREATE TABLE history (n {'integer' if on_sqlite else 'serial'} PRIMARY KEY, tx bigint, what text, "
        "id int, ref text, paid boolean, status text, total int, customer int)"
    )
    for (table, columns), event in itertools.product(LOGGED.items(), ("INSERT", "UPDATE", "DELETE")):
        name, tx = f"{table}_{event}".lower(), "tx()" if on_sqlite else "txid_current()"
        log = (
            "INSERT INTO history (tx, what, id, ref, paid, status, total, customer) "
            f"VALUES ({tx}, '{name}', {columns.format('OLD' if event == 'DELETE' else 'NEW')});"
        )
        if not on_sqlite:
            run(
                f"CREATE FUNCTION {name}() RETURNS trigger AS $$ BEGIN {log} RETURN NULL; END $$ LANGUAGE plpgsql"
            )
        action = f"BEGIN {log} END" if on_sqlite else f"EXECUTE FUNCTION {name}()"
        run(f"CREATE TRIGGER {name} AFTER {event} ON {table} FOR EACH ROW {action}")


def violations_in_history():
    with connection.cursor() as cursor:
        cursor.execute("SELECT id, tx, what, ref, paid, status, total, customer FROM history ORDER BY n")
        history = cursor.fetchall()
    transactions, charges, found = defaultdict(dict), defaultdict(list), Counter()
    for key, tx, what, *row in history:
        if what.startswith("shop_order"):
            transactions[str(key)].setdefault(tx, []).append((what, *row))
        else:
            charges[str(key), row[2], tx].append(what)
    for key, events in transactions.items():
        states = []
        for rows in events.values():
            is_new, is_gone = rows[0][0].endswith("insert"), rows[-1][0].endswith("delete")
            found["never_created", key] += is_new and not is_gone
            found["never_deleted", key] += is_gone and not is_new
            if not is_gone:
                _, _, paid, status, total, customer = rows[-1]
                risky = total > 100 and not paid
                states.append(
                    {"paid": paid, "shipped": status == "shipped", "risky": risky, "owned": customer}
                )
        for name in ("paid", "shipped", "risky", "owned"):
            found[f"never_{name}", key] = sum(
                truth for truth, _ in itertools.groupby(bool(s[name]) for s in states)
            )
        unpaid = itertools.takewhile(lambda state: not state["paid"], states)
        found["paid_before_shipped", key] = int(any(state["shipped"] for state in unpaid))
        since_paid = itertools.dropwhile(lambda state: not state["paid"], states)
        found["stays_paid", key] = int(not all(state["paid"] for state in since_paid))
    for (key, _, _), events in charges.items():
        found["never_charged", key] += events == ["shop_charge_insert"]
        found["never_refunded", key] += events == ["shop_charge_delete"]
    return +found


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
        names = [
            name for name in dir(self) if name.startswith("do_") and name not in ("do_block", "do_manual")
        ]
        getattr(self, self.random.choice(names))()

    def run(self, numbers):
        if connection.vendor == "sqlite":  # It has no transaction ids. No step commits one row twice.
            connection.cursor().execute("PRAGMA synchronous = OFF")
            connection.connection.create_function("tx", 0, lambda: current.step)
        else:
            connection.cursor().execute("SET deadlock_timeout = 20")
        for _ in range(STEPS):
            current.step = next(numbers)
            with suppress(DatabaseError, ObjectDoesNotExist):
                self.random.choices([self.any, self.do_block, self.do_manual], [12, 6, 1])[0]()
        connection.close()


@pytest.mark.parametrize("seed", range(int(os.environ.get("RANDOM_WORK_SEEDS", "1"))))
def test_verdicts_match_the_committed_rows(vendor, seed, tmp_path, caplog):
    keep_history()
    spec = tmp_path / "spec.toml"
    spec.write_text(
        "".join(
            f'[properties.{name}]\nformula = "{formula}"\nper_key = true\nstarts = "created"\n'
            f"repeat = {str(name.startswith('never')).lower()}\n"
            for name, formula in RULES.items()
        )
    )
    refs, numbers = ["R0"], itertools.count()
    with testing.monitor(spec=spec, expect="violated") as monitor, ThreadPoolExecutor(THREADS) as pool:
        for done in [pool.submit(Work(f"{seed}/{n}", refs).run, numbers) for n in range(THREADS)]:
            done.result()

    reports = [report for report in monitor.verdicts if report.verdict != "satisfied"]
    assert [report for report in reports if report.verdict != "violated" or not report.certain] == []
    assert Counter((report.property, report.key) for report in reports) == violations_in_history()
    assert caplog.messages == []
