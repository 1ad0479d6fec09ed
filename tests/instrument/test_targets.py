import importlib
import sys
from importlib.machinery import SourceFileLoader

import pytest

from ltlguard.instrument.targets import Target, watch

SOURCE = """
import dataclasses, enum

class Status(enum.Enum):
    NEW = "new"
    SENT = "sent"

@dataclasses.dataclass
class Order:
    id: int
    paid: bool = False
    status: Status = Status.NEW

    def is_ready(self):
        return self.paid

    def pack(self):
        return "packed"

def refund(order, amount=0):
    return 1 / amount
"""


@pytest.fixture
def apply(tap, tmp_path, monkeypatch):
    (tmp_path / "watched_shop").mkdir()
    (tmp_path / "watched_shop/__init__.py").touch()
    (tmp_path / "watched_shop/orders.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    undos = []

    def apply(**tables):
        undos.append(watch([Target.from_table(f"shop.{name}", table) for name, table in tables.items()]))
        tap.attach(*tables)
        return undos[-1]

    yield apply
    for undo in undos:
        undo()
    for module in ("watched_shop", "watched_shop.orders"):
        sys.modules.pop(module, None)


def load():
    return importlib.import_module("watched_shop.orders")


@pytest.mark.parametrize("imported_first", [False, True])
def test_every_kind_applies_and_is_undone(tap, apply, imported_first):
    if imported_first:
        load()
    undo = apply(
        paid={"target": "watched_shop.orders:Order.paid", "key": "id"},
        sent={"target": "watched_shop.orders:Order.status", "equals": ["sent", "lost"], "key": "id"},
        ready={"target": "watched_shop.orders:Order.is_ready", "kind": "predicate", "key": "id"},
        packing="watched_shop.orders:Order.pack",
        refunded={"target": "watched_shop.orders:refund", "kind": "pulse", "key": "order.id"},
    )
    orders = load()
    order = orders.Order(1)
    order.paid = True
    order.status = orders.Status.SENT
    assert order.pack() == "packed"
    with pytest.raises(ZeroDivisionError):
        orders.refund(order)
    orders.refund(amount=2, order=order)
    assert tap.letters() == [
        {"packing": False},
        {"paid:1": False, "sent:1": False, "ready:1": False},
        {"paid:1": True, "ready:1": True},
        {"sent:1": True, "ready:1": True},
        {"packing": True},
        {"packing": False},
        {"refunded:1": True},
        {"refunded:1": False},
    ]
    undo()
    tap.journal.last.clear()
    tap.attach("paid", "packing", "refunded")
    orders.Order(2).pack()
    orders.refund(order, 1)
    assert tap.letters() == []


def test_an_unkeyed_pulse_starts_false(tap, apply):
    orders = load()
    apply(refunded={"target": "watched_shop.orders:refund", "kind": "pulse"})
    assert tap.letters() == [{"refunded": False}]
    orders.refund(None, 1)
    assert tap.letters() == [{"refunded": True}, {"refunded": False}]


def test_a_module_that_starts_monitoring_itself_is_told_why_it_is_too_early(apply, tmp_path, caplog):
    (tmp_path / "watched_shop/orders.py").write_text(f"import watched_shop\nwatched_shop.start()\n{SOURCE}")
    importlib.import_module("watched_shop").start = lambda: apply(paid="watched_shop.orders:Order.paid")
    load()
    assert "'Order' is not defined yet" in caplog.text


def test_undone_before_the_import(tap, apply):
    apply(paid="watched_shop.orders:Order.paid")()
    load().Order(1)
    assert tap.letters() == []


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        ("watched_shop.orders:Ordre.paid", "did you mean 'Order'?"),
        ("watched_shop.orders:refnud", "did you mean 'refund'?"),
        ("watched_shop.odrers:Order.paid", "there is no module watched_shop.odrers"),
        ({"target": "watched_shop.orders:Order.pack", "key": "id"}, 'need kind = "predicate" or "pulse"'),
        ({"target": "watched_shop.orders:Order.paid", "kind": "during"}, "needs a function"),
        ({"target": "watched_shop.orders:refund", "kind": "pulse", "key": "id"}, "no parameter 'id'"),
    ],
)
def test_a_wrong_target_logs_one_error_and_the_import_goes_on(apply, caplog, table, reason):
    apply(a=table)
    assert load().Order(1).pack() == "packed"
    [line] = caplog.records
    assert line.levelname == "ERROR" and reason in line.message


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        (3, "expected a table"),
        ("shop.Order.paid", "must look like"),
        ("shop:Order.paid()", "must look like"),
        ({"traget": "a:b"}, "did you mean 'target'"),
        ({"target": "a:B.c", "kind": "puls"}, "did you mean 'pulse'"),
        ({"target": "a:B.c", "key": 3}, "key must be"),
        ({"target": "a:b", "key": "id"}, "has no key"),
        ({"target": "a:B.c", "equals": {}}, "equals must be"),
        ({"kind": "puls"}, "did you mean 'pulse'"),
        ({"kind": "during"}, "needs a target"),
        ({"equals": 3}, "needs a target"),
        ({"on": "commit"}, "needs a target"),
        ({"key": 3}, "key must be"),
    ],
)
def test_a_malformed_entry_is_refused(table, reason):
    with pytest.raises(ValueError, match=f"proposition 'shop.a': .*{reason}"):
        Target.from_table("shop.a", table)


def test_targets_survive_a_reload_and_a_new_import(tap, apply):
    apply(
        paid={"target": "watched_shop.orders:Order.paid", "key": "id"},
        refunded={"target": "watched_shop.orders:refund", "kind": "pulse", "key": "order.id"},
    )
    orders = load()
    loader = type(orders.__loader__)

    def imported_anew():
        del sys.modules["watched_shop.orders"]
        return load()

    for again in (lambda: importlib.reload(orders), imported_anew):
        module = again()
        module.refund(module.Order(1), 1)
        assert tap.letters() == [{"paid:1": False}, {"refunded:1": True}, {"refunded:1": False}]
        assert type(module.__loader__) is type(module.__spec__.loader) is loader is SourceFileLoader


def test_what_a_reload_leaves_in_place_is_watched_once(tap, apply, tmp_path):
    apply(
        packed={"target": "watched_shop.orders:Order.pack", "kind": "pulse", "key": "self.id"},
        refunded={"target": "watched_shop.orders:refund", "kind": "pulse", "key": "order.id"},
        also={"target": "watched_shop.orders:refund", "kind": "pulse", "key": "amount"},
    )
    orders = load()
    (tmp_path / "watched_shop/orders.py").write_text("")
    importlib.reload(orders)
    order = orders.Order(1)
    order.pack()
    orders.refund(order, 2)
    assert [name for _, name, value, *_ in tap.drain() if value] == ["packed", "refunded", "also"]


def test_a_keyed_pulse_is_declared_before_its_first_call(tap, apply):
    load()
    apply(refunded={"target": "watched_shop.orders:refund", "kind": "pulse", "key": "amount"})
    assert (tap.declared, tap.letters()) == ([("refunded", True)], [])


def test_the_annotations_of_a_pulse_target_are_not_evaluated(tap, apply):
    class Unresolvable(dict):
        """As on Python 3.14, where an annotation may name what is imported only for type checkers."""

        def get(self, *arguments):
            raise NameError("Decimal")

    orders = load()
    orders.refund.__annotations__ = Unresolvable()
    apply(refunded={"target": "watched_shop.orders:refund", "kind": "pulse", "key": "amount"})
    orders.refund(None, 5)
    assert tap.letters() == [{"refunded:5": True}, {"refunded:5": False}]


@pytest.mark.parametrize("attached_first", [False, True])
def test_an_entry_without_a_target_declares_a_name(tap, attached_first):
    tables = {"a": {"kind": "pulse"}, "b": {}, "c": {"kind": "pulse", "key": "id"}, "d": {"key": True}}
    if attached_first:
        tap.attach(*tables)
    undo = watch([Target.from_table(*entry) for entry in {**tables, "unread": {}}.items()])
    if not attached_first:
        tap.attach(*tables)
    undo()
    tap.attach(*tables)
    assert tap.declared == [("a", False), ("b", False), ("c", True), ("d", True)]
    assert tap.letters() == [{"a": False}]
