"""When a write counts as committed, and how its stamp is ordered."""

import sqlite3
import time
import unittest
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest
from asgiref.sync import async_to_sync
from django import test
from django.db import DatabaseError, Error, IntegrityError, connection, transaction
from django.db.models.signals import post_save

from ltlguard import record
from tests.instrument.libraries.django_commits import shop
from tests.instrument.libraries.django_commits.shop import Order

postgresql = pytest.mark.parametrize("vendor", ["postgresql"], indirect=True)
sqlite = pytest.mark.parametrize("vendor", ["sqlite"], indirect=True)


def pay(key, using="default"):
    return Order.objects.using(using).create(id=key, paid=True)


def test_the_change_comes_before_what_follows_the_commit(vendor, tap):
    def saved(**_):
        record("told", True, key="signal")

    tap.attach("paid", "told")
    with transaction.atomic():
        pay(1)
        transaction.on_commit(lambda: record("told", True, key="hook"))
        pay(2)
    post_save.connect(saved)
    pay(3)
    post_save.disconnect(saved)
    assert tap.letters() == [
        {"paid:1": True, "paid:2": True},
        {"told:hook": True},
        {"paid:3": True},
        {"told:signal": True},
    ]


def test_a_commit_that_is_refused_changes_nothing(vendor, tap):
    tap.attach("paid")
    with pytest.raises(IntegrityError):  # The foreign key is checked at the commit.
        Order.objects.create(paid=True, customer_id=9)
    with pytest.raises(IntegrityError), transaction.atomic():
        Order.objects.create(paid=True, customer_id=9)
    pay(7)
    assert (tap.letters(), Order.objects.count()) == ([{"paid:7": True}], 1)


def test_a_statements_own_transaction_leaves_an_open_iterator_alone(vendor, tap):
    Order.objects.bulk_create(Order(id=key) for key in (1, 2, 3))
    tap.attach("paid")
    for order in Order.objects.order_by("id").iterator(chunk_size=1):
        with pytest.raises(IntegrityError):
            pay(order.id)
        Order.objects.filter(id=order.id).update(paid=True)
    assert tap.letters() == [{f"paid:{key}": True} for key in (1, 2, 3)]


def test_a_connection_that_is_closed_has_rolled_back(vendor, tap):
    tap.attach("paid")
    with transaction.atomic():
        pay(1)
        connection.close()
    pay(2)
    assert (tap.letters(), Order.objects.count()) == ([{"paid:2": True}], 1)


@postgresql
def test_the_commit_of_an_aborted_transaction_changes_nothing(vendor, tap):
    tap.attach("paid")
    with transaction.atomic():
        pay(1)
        with suppress(DatabaseError):
            connection.cursor().execute("SELECT 1/0")
    assert (tap.letters(), Order.objects.count()) == ([], 0)


@postgresql
def test_a_connection_that_breaks_at_the_commit_leaves_the_truth_unknown(vendor, tap, postgres):
    tap.attach("paid")
    with pytest.raises(Error), transaction.atomic(), postgres.connect() as admin:
        pay(1)
        admin.execute("SELECT pg_terminate_backend(%s, 60000)", [connection.connection.info.backend_pid])
    assert tap.letters() == [{"paid:1": None}]


@postgresql
def test_an_autocommit_statement_is_stamped_after_its_wait_for_the_lock(vendor, tap, postgres):
    def overwrite():
        Order.objects.filter(id=1).update(paid=False)
        connection.close()

    Order.objects.create(id=1)
    tap.attach("paid")
    with ThreadPoolExecutor(1) as pool, transaction.atomic(), postgres.connect() as admin:
        Order.objects.update(paid=True)
        pool.submit(overwrite)
        while not admin.execute("SELECT 1 FROM pg_locks WHERE NOT granted").fetchone():
            time.sleep(0.01)
    assert (tap.letters(), Order.objects.get().paid) == ([{"paid:1": True}, {"paid:1": False}], False)


@sqlite
def test_a_commit_that_was_busy_can_be_tried_again(vendor, tap):
    tap.attach("paid")
    connection.cursor().execute("PRAGMA busy_timeout = 0")
    transaction.set_autocommit(False)
    pay(1)
    with closing(sqlite3.connect(connection.settings_dict["NAME"])) as reader:
        reader.execute("BEGIN").execute("SELECT * FROM shop_order").fetchall()
        with pytest.raises(DatabaseError, match="locked"):
            transaction.commit()
    assert tap.letters() == []
    transaction.set_autocommit(True)  # On SQLite, this commits.
    assert (tap.letters(), Order.objects.count()) == ([{"paid:1": True}], 1)


def test_a_transaction_begun_in_raw_sql_is_left_to_its_owner(vendor, tap):
    tap.attach("paid")
    connection.cursor().execute("BEGIN")
    pay(1)
    connection.cursor().execute("ROLLBACK")
    assert (tap.letters(), Order.objects.count()) == ([{"paid:1": None}], 0)


def test_each_database_has_its_own_transaction(tap, tmp_path):
    with shop.databases(default=shop.sqlite(tmp_path / "a"), other=shop.sqlite(tmp_path / "b")):
        shop.declare()
        tap.attach("paid")
        with transaction.atomic():
            pay(1)
            with transaction.atomic(using="other"):
                pay(2, "other")
            pay(3, "other")
            transaction.set_rollback(True)
    assert tap.letters() == [{"paid:2": True}, {"paid:3": True}]


def test_async_code_is_followed(vendor, tap):
    async def work():
        order = await Order.objects.acreate(id=1)
        await Order.objects.aupdate(paid=True)
        await order.asave()

    tap.attach("paid")
    async_to_sync(work)()
    changes = [(value, origin[1][2]) for _, _, value, _, origin in tap.drain()]
    assert changes == [(False, "work"), (True, "work"), (False, "work")]


def test_inside_a_test_case_the_applications_outermost_block_commits(vendor, tap):
    seen = []

    class Case(test.TestCase):
        def test(self):
            pay(1)
            with transaction.atomic():
                pay(2)
                with transaction.atomic():
                    pay(3)
                seen.append(tap.letters())
            with suppress(KeyError), transaction.atomic():
                pay(4)
                raise KeyError
            with transaction.atomic(savepoint=False):
                pay(5)
            seen.append(tap.letters())

    tap.attach("paid")
    result = unittest.TestSuite([Case("test")]).run(unittest.TestResult())
    assert result.errors == []
    assert seen == [[{"paid:1": True}], [{"paid:2": True, "paid:3": True}, {"paid:5": True}]]
    assert (tap.letters(), Order.objects.count()) == ([], 0)
