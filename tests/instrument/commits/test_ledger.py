from functools import cached_property

import pytest

from ltlguard.changes import LOST, WRITTEN, WRITTEN_BACK
from ltlguard.instrument.arguments import always
from ltlguard.instrument.commits import ledger as ledgers
from ltlguard.instrument.commits.ledger import Ledger
from ltlguard.instrument.commits.row import columns_read
from ltlguard.instrument.commits.table import Table
from ltlguard.instrument.declarations import Declaration

COLUMNS = {name: name for name in ("id", "ref", "paid", "total", "note")} | {"pk": "id"}
HERE = ("shop.py", 7, "pay")


class Order:
    LIMIT = 100

    @property
    def is_large(self):
        return self.total > self.LIMIT

    @cached_property
    def is_risky(self):
        return self.is_large and not is_paid(self)


def is_paid(order):
    return order.paid


@pytest.fixture
def orders(tap):
    tap.attach("created", "paid", "gone")
    declared = [
        Declaration("created", None, always, "ref", on="insert"),
        Declaration("paid", "paid", None, "ref", on="commit"),
        Declaration("gone", None, always, "ref", on="delete"),
    ]
    return Table(Order, declared, COLUMNS)


def commit(ledger):
    if flight := ledger.stamp():
        flight.committed()
    ledger.rollback()


def pay(ledger, orders, row, paid=True, **options):
    ledger.update(orders, row, {"ref": row, "paid": paid}, {"paid"}, HERE, **options)


def test_a_transaction_is_its_net_effect(tap, orders):
    ledger = Ledger()
    ledger.insert(orders, 1, {"ref": None, "paid": False}, HERE)
    ledger.update(orders, 1, {"ref": "A", "paid": False}, {"ref"}, HERE)
    pay(ledger, orders, 2)
    pay(ledger, orders, 2, False)
    ledger.insert(orders, 3, {"ref": 3, "paid": True}, HERE)
    pay(ledger, orders, 4, False)
    for row in (3, 4):
        ledger.delete(orders, row, {"ref": row}, HERE)
    commit(ledger)
    assert tap.letters() == [
        {"created:A": True, "paid:A": False, "paid:2": False, "gone:4": True},
        {"created:A": False, "gone:4": False},
    ]


def test_a_savepoint_can_be_rolled_back_to_again(tap, orders):
    ledger = Ledger()
    pay(ledger, orders, 1)
    ledger.savepoint("outer")
    for row in (2, 3):
        ledger.savepoint("inner")
        pay(ledger, orders, row)
        ledger.release("inner")
        ledger.rollback_to("outer")
    pay(ledger, orders, 4)
    commit(ledger)
    assert tap.letters() == [{"paid:1": True, "paid:4": True}]


def test_two_rows_with_one_key_pulse_twice(tap, orders):
    ledger = Ledger()
    for row in (1, 2):
        ledger.insert(orders, row, {"ref": "A", "paid": False}, HERE)
    commit(ledger)
    assert [letter["created:A"] for letter in tap.letters()] == [True, False, True, False]


def test_the_origin_has_the_place_and_the_basis(tap, orders):
    ledger = Ledger()
    pay(ledger, orders, 1, unchanged={"paid"})
    pay(ledger, orders, 2)
    pay(ledger, orders, 2, unchanged={"paid"})
    commit(ledger)
    assert [change[4] for change in tap.drain()] == [(None, None, WRITTEN_BACK), (None, HERE, WRITTEN)]


def test_too_many_rows_are_a_gap_unless_rolled_back(tap, orders, monkeypatch, caplog):
    monkeypatch.setattr(ledgers, "MAX_ENTRIES", 2)
    ledger = Ledger()
    pay(ledger, orders, 0)
    ledger.savepoint("s")
    for row in range(1, 9):
        pay(ledger, orders, row)
    ledger.rollback_to("s")
    commit(ledger)
    assert tap.letters() == [{"paid:0": True}]
    for row in range(3):
        pay(ledger, orders, row)
    commit(ledger)
    assert tap.letters() == [{LOST: None}, {LOST: None}]
    assert "shop.py:7: cannot follow a write to Order: its transaction writes over 2" in caplog.text


@pytest.mark.parametrize(
    ("code", "read"),
    [
        ("pk", {"id"}),
        ("is_large", {"total"}),
        (lambda order: order.is_risky, {"total", "paid"}),
        (lambda order: order.id and getattr(order, order.note), set(COLUMNS.values())),
    ],
)
def test_the_columns_that_code_reads(code, read):
    assert columns_read(code, Order, COLUMNS) == read


def test_a_column_that_was_not_foreseen_is_unknown_once(tap):
    checks = [is_paid]
    declared = Declaration("ok", None, lambda order: order.is_large and checks[0](order), "id", on="commit")
    (source,) = Table(Order, [declared], COLUMNS).sources
    assert source.read({"id": 1, "total": 101}) == ("1", None)
    assert source.inputs == {"id", "total", "paid"}
    assert source.read({"id": 1, "total": 101, "paid": True}) == ("1", True)


def test_the_columns_that_super_reads():
    class Gift(Order):
        @property
        def is_large(self):
            return self.note and super().is_large

    assert columns_read("is_large", Gift, COLUMNS) == {"note", "total"}


def test_a_key_that_is_the_text_of_the_row(tap):
    class Named(Order):
        def __str__(self):
            return f"order {self.ref}"

    declared = Declaration("paid", "paid", None, lambda order: f"{order}", on="commit")
    readings = [
        Table(cls, [declared], COLUMNS).sources[0].read({"ref": "A", "paid": True}) for cls in (Named, Order)
    ]
    assert readings == [("order A", True), None]
