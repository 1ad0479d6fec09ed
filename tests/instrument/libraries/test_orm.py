import dataclasses
import subprocess
import sys

import django
import pytest
import sqlalchemy as sa
from django.conf import settings
from django.db import connection, models
from django.test.utils import CaptureQueriesContext, isolate_apps
from sqlalchemy import orm

from ltlguard.instrument import attachment, proposition


@pytest.fixture
def engine():
    engine = sa.create_engine("sqlite://")
    engine.queries = []
    sa.event.listen(engine, "before_cursor_execute", lambda *args: engine.queries.append(args[2]))
    yield engine
    engine.dispose()


@pytest.fixture
def Order(engine, monitored):
    class Base(orm.DeclarativeBase): ...

    @monitored("paid", "owing")
    def Order():
        @proposition("paid", key="id")
        class Order(Base):
            __tablename__ = "orders"
            id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
            paid: orm.Mapped[bool] = orm.mapped_column(default=False)
            total: orm.Mapped[int]
            note: orm.Mapped[str | None]

            @proposition(key="id")
            def owing(self):
                return self.total > 0 and not self.paid

        return Order

    Base.metadata.create_all(engine)
    return Order


def test_sqlalchemy_key_arrives_on_flush_and_survives_expiry(tap, engine, Order):
    with orm.Session(engine) as db:
        db.add(order := Order(total=5))
        assert tap.letters() == []
        db.commit()
        assert tap.letters() == [{"paid:1": False, "owing:1": True}]
        engine.queries.clear()
        order.paid = True
        assert tap.letters() == [{"paid:1": True, "owing:1": False}]
        assert engine.queries == []
    assert tap.journal.errors == 0


def test_sqlalchemy_forgets_what_was_rolled_back(tap, engine, Order):
    with orm.Session(engine) as db:
        db.add(order := Order(total=5))
        db.commit()
        order.paid = True
        db.flush()
        db.rollback()
        tap.drain()
        order.total = 6
        assert tap.letters() == [{"owing:1": None}]
        assert order.paid is False
        assert tap.letters()[-1] == {"paid:1": False, "owing:1": True}


def test_sqlalchemy_load_refresh_and_merge(tap, engine, Order):
    with orm.Session(engine) as db:
        db.execute(sa.text("insert into orders values (3, 0, 5, null)"))
        order = db.get(Order, 3)
        assert tap.letters() == [{"paid:3": False, "owing:3": True}]
        db.execute(sa.text("update orders set paid = 1"))
        db.refresh(order)
        assert tap.letters() == [{"paid:3": True, "owing:3": False}]
        other = Order(id=3, total=5, paid=False)
        tap.drain()
        db.merge(other)
        db.flush()
        assert tap.letters() == [{"paid:3": False, "owing:3": True}]
        attachment.detach()
        db.refresh(order)
        db.add(Order(total=1))
        db.flush()
        assert tap.letters() == []


def test_sqlalchemy_deferred_column_is_unknown_only_when_it_matters(tap, engine, Order):
    with orm.Session(engine) as db:
        db.execute(sa.text("insert into orders values (3, 0, 5, null)"))
        order = db.scalars(sa.select(Order).options(orm.defer(Order.total))).one()
        engine.queries.clear()
        order.note = "hello"
        order.paid = True
        assert tap.letters() == [{"paid:3": False}, {"paid:3": True, "owing:3": None}]
        assert engine.queries == []


def test_sqlalchemy_relations_are_followed_only_where_loaded(tap, engine):
    class Base(orm.MappedAsDataclass, orm.DeclarativeBase): ...

    tap.attach("vip")

    class Customer(Base):
        __tablename__ = "customers"
        id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
        vip: orm.Mapped[bool]

    class Sale(Base):
        __tablename__ = "sales"
        id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
        customer_id: orm.Mapped[int] = orm.mapped_column(sa.ForeignKey("customers.id"), init=False)
        customer: orm.Mapped[Customer] = orm.relationship()

        @proposition(key="id")
        def vip(self):
            return self.customer.vip

    Base.metadata.create_all(engine)
    with orm.Session(engine) as db:
        db.add(sale := Sale(1, customer := Customer(1, True)))
        assert tap.letters() == [{"vip:1": True}]
        db.commit()
        tap.drain()
        engine.queries.clear()
        sale.customer = customer
        assert (tap.letters(), engine.queries) == ([{"vip:1": None}], [])


def test_sqlalchemy_imperative_mapping(tap, engine, monitored):
    registry = orm.registry()

    @monitored("done")
    def Task():
        @proposition("done", key="id")
        @dataclasses.dataclass
        class Task:
            id: int
            done: bool = False

        columns = sa.Column("id", sa.Integer, primary_key=True), sa.Column("done", sa.Boolean)
        registry.map_imperatively(Task, sa.Table("tasks", registry.metadata, *columns))
        return Task

    registry.metadata.create_all(engine)
    with orm.Session(engine) as db:
        db.add(task := Task(1))
        task.done = True
        assert tap.letters() == [{"done:1": False}, {"done:1": True}]
        db.flush()
        assert db.execute(sa.text("select * from tasks")).all() == [(1, 1)]


def test_sqlalchemy_imported_after_the_class_was_patched():
    script = """
from ltlguard.instrument import proposition
from tests.instrument.tap import Tap
Tap().attach("done")
@proposition("done", key="id")
class Task: ...
import sqlalchemy as sa, sqlalchemy.orm
registry = sa.orm.registry()
table = sa.Table("t", registry.metadata, sa.Column("id", sa.Integer, primary_key=True), sa.Column("done"))
print(*registry.map_imperatively(Task, table).attrs.keys())
"""
    root = __file__.rpartition("tests")[0]
    assert subprocess.check_output([sys.executable, "-c", script], cwd=root, text=True) == "id done\n"


@pytest.fixture
def Parcel(monitored):
    if not settings.configured:
        settings.configure(
            DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}}
        )
        django.setup()
    with isolate_apps():

        @monitored("sent", "stuck")
        def Parcel():
            @proposition("sent", key="id")
            class Parcel(models.Model):
                sent = models.BooleanField(default=False)
                days = models.IntegerField(default=0)
                note = models.TextField(default="")

                class Meta:
                    app_label = "post"

                @proposition(key="pk")
                @property
                def stuck(self):
                    return self.days > 3 and not self.sent

            return Parcel

        with connection.schema_editor() as editor:
            editor.create_model(Parcel)
        yield Parcel
        with connection.schema_editor() as editor:
            editor.delete_model(Parcel)


def test_django_save_load_and_refresh(tap, Parcel):
    parcel = Parcel(days=5)
    assert tap.letters() == []
    parcel.save()
    Parcel.objects.get()
    assert tap.letters() == [{"sent:1": False, "stuck:1": True}] * 2
    Parcel.objects.update(sent=True)
    parcel.refresh_from_db()
    letters = tap.letters()
    assert letters and all(letter == {"sent:1": True, "stuck:1": False} for letter in letters)


def test_django_deferred_fields_cause_no_query(tap, Parcel):
    Parcel.objects.create(days=5)
    tap.drain()
    with CaptureQueriesContext(connection) as queries:
        parcel = Parcel.objects.only("note").get()
        parcel.note = "hello"
        assert tap.letters() == []
        parcel.sent = True
        assert tap.letters() == [{"sent:1": True, "stuck:1": None}]
    assert len(queries) == 1
    assert parcel.days == 5
    assert tap.letters() == [{"stuck:1": False}]
    parcel.days = models.F("days") + 1
    assert tap.letters() == [{"stuck:1": None}]


def test_django_loading_another_field_records_no_stale_value(tap, Parcel):
    Parcel.objects.create(days=5)
    stale = Parcel.objects.defer("note").get()
    tap.drain()
    assert not stale.note
    stale.refresh_from_db(fields=["note"])
    assert tap.letters() == []
