"""Values and events, from the application's writes to the verdict."""

import enum
import re
import uuid
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest
import sqlalchemy as sa
from sqlalchemy import orm

from ltlguard import atomic, proposition, pulse, record
from ltlguard.protocol.timeline import headline
from ltlguard.testing import monitor
from tests.cluster import eventually


class Status(enum.Enum):
    NEW = enum.auto()
    PAID = "paid"
    ODD = (1, 2)


def found(block):
    return [(report.key, report.verdict.value) for report in block.verdicts]


@pytest.mark.parametrize(
    ("comparison", "holds", "fails"),
    [
        ("x < 20", [19, 19.99, Decimal("-3"), True, Fraction(1, 3)], [20, 20.0, float("inf"), None]),
        ("x == 0.1", [0.1, Decimal("0.10")], [0.1 + 2**-56, 0, None]),
        ('x == "paid"', ["paid", Status.PAID], ["Paid", "", None, Status.NEW, "paid" + "!" * 5000]),
        ('x in ("NEW", "ODD", 7)', [Status.NEW, Status.ODD, 7.0], [Status.PAID, 8, "new", None]),
        ("x != None", [0, "", False], [None]),
        ("x == false", [False, 0], [True, None]),
        (f'x == "{uuid.UUID(int=5)}"', [uuid.UUID(int=5)], [uuid.UUID(int=6)]),
    ],
)
def test_comparisons_with_constants(comparison, holds, fails):
    with monitor(comparison, per_key=True, expect="violated") as block:
        for key, value in enumerate(holds + fails):
            record("x", value, key=key)
    assert [verdict for _, verdict in found(block)] == ["satisfied"] * len(holds) + ["violated"] * len(fails)


@pytest.mark.parametrize(
    ("value", "says"), [("3", "a number with a text"), ([3], "type list"), (float("nan"), "NaN")]
)
def test_what_cannot_be_compared_is_unknown(value, says):
    with pytest.raises(AssertionError, match="inconclusive") as caught, monitor("G(x < 20)"):
        record("x", 1)
        record("x", value)
    assert says in str(caught.value)


def test_an_attribute_carries_its_value_and_its_truth():
    @proposition("level")
    @proposition("size", lambda tank: len(tank.parts))
    @dataclass
    class Tank:
        level: int = 5
        parts: str = ""

    with monitor("G(level & level <= 9 & size < 3)", expect="violated") as block:
        tank = Tank()
        for level in 9, 10, 11, True, 0, 1:
            tank.level = level
        tank.parts = "abc"
    assert [report.witness[-1].changes for report in block.verdicts] == [
        {"level <= 9": False},
        {"level": False},
        {"size < 3": False},
    ]


def test_previous_is_the_value_before_the_last_change():
    with monitor("G(index >= previous(index))", expect="violated") as block:
        for index in 5, 7, 7.0, 6, 6, 8, 3:
            record("index", index)
        with atomic():  # One change, from 3 to 4.
            record("index", 9)
            record("index", 4)
    assert found(block) == [(None, "violated")] * 2


@pytest.mark.parametrize(
    "formula", ["G(refunded <= paid)", "never refunded > paid", "G(refunded > paid -> false)"]
)
def test_a_missing_value_never_counts_against_a_comparison_of_two(formula):
    with monitor(formula, per_key=True, expect="violated") as block:
        record("refunded", 5, key="early")
        record("refunded", None, key="none")
        for key in "early", "none", "fair", "late":
            record("paid", Decimal("4.5"), key=key)
        record("refunded", 4.5, key="fair")
        record("refunded", 4.6, key="late")
    assert found(block) == [("early", "violated"), ("late", "violated")]


def test_a_missing_value_is_not_unequal_to_a_constant():
    with monitor('G(shipped -> status != "new")', per_key=True, expect="violated") as block:
        record("status", "paid", key=1)
        record("shipped", True, key=1)
        record("shipped", True, key=2)
    assert found(block) == [("2", "violated")]


@pytest.mark.parametrize("paid", ["paid_at != None", "!paid_at == None", "paid_at not in (None)"])
def test_a_value_of_any_type_is_not_none(paid):
    with monitor(f"shipped only after {paid}", per_key=True, expect="violated") as block:
        for key, paid_at in enumerate([date(2025, 3, 1), None]):
            record("paid_at", None, key=key)
            record("paid_at", paid_at, key=key)
            record("shipped", True, key=key)
    assert found(block) == [("0", "satisfied"), ("1", "violated")]


def test_values_start_and_end_a_run():
    options = {"per_key": True, "starts": 'status == "new"', "ends": 'status in ("done", "lost")'}
    with monitor('F status == "paid"', **options, expect="violated") as block:
        for key, history in enumerate(["new paid done", "new lost paid", "old lost"]):
            for status in history.split():
                record("status", status, key=key)
    assert found(block) == [("0", "satisfied"), ("1", "violated")]


@pytest.mark.parametrize(("events", "blamed"), [("all", ["2", "3"]), (["c"], ["2"]), ([], [])])
def test_the_next_event(events, blamed):
    with monitor("G(a -> X b)", per_key=True, events=events, expect="violated" if blamed else None) as block:
        for key, names in enumerate(["ab", "abab", "acb", "azb"]):
            for name in names:
                pulse(name, key=key)
    assert found(block) == [(key, "violated") for key in blamed]


def test_all_in_a_list_is_not_taken_for_a_name():
    with pytest.raises(ValueError, match="without a list"), monitor("G(a -> X b)", events=["all"]):
        pass


def test_without_keys_no_run_waits_for_an_event():
    with monitor("`ER Triage` only after arrived", events=["arrived", "ER Triage"], expect="violated"):
        pulse("ER Triage")


def test_a_text_without_its_quotes_gets_a_hint():
    with (
        pytest.warns(UserWarning, match='write status == "lost"'),
        monitor("never status == lost", per_key=True),
    ):
        record("status", "lost", key=7)


def test_next_beside_a_pulse_gets_a_warning():
    with pytest.warns(UserWarning, match='a is a pulse.*set events = "all"'), monitor("G(a -> X !b)"):
        record("b", False)
        pulse("a")


def test_commits_carry_values_and_count_as_events():
    class Base(orm.DeclarativeBase):
        pass

    @proposition("status", key="id", on="commit")
    @proposition("created", key="id", on="insert")
    class Order(Base):
        __tablename__ = "orders"
        id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
        status: orm.Mapped[str]

    Base.metadata.create_all(engine := sa.create_engine("sqlite://"))
    rule = 'status == "shipped" only after status == "paid"'
    with (
        monitor(rule, per_key=True, expect="violated") as values,
        monitor("X seen", per_key=True, events="all", expect="satisfied") as events,
        orm.Session(engine) as db,
    ):
        db.add_all([Order(id=1, status="new"), Order(id=2, status="new")])
        db.commit()
        pulse("seen", key=1)
        for ids, status in ([1], "paid"), ([1, 2], "shipped"):
            db.execute(sa.update(Order).where(Order.id.in_(ids)).values(status=status))
            db.commit()
    assert found(values) == [("1", "satisfied"), ("2", "violated")]
    assert found(events) == [("1", "satisfied")]


def test_a_report_gives_no_truth_for_a_comparison_that_misses_a_value():
    with monitor("G(!lost & refunded <= paid)", per_key=True, expect="violated") as block:
        record("refunded", 1, key=7)
        record("lost", True, key=7)
    assert block.verdicts[0].values == {"lost": True}


def test_a_missed_bound_says_what_started_it_and_what_never_came():
    with monitor("G(paid -> F[1ms,2ms] shipped)", per_key=True, expect="violated") as block:
        record("paid", True, key=7)
        (report,) = eventually(lambda: block.verdicts)
    assert [source.proposition for source in report.sources] == ["paid"]
    assert re.search("paid=true.* started it at .*, and shipped never came", headline(report))
