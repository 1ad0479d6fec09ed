"""Random ORM work in concurrent transactions, through a sync driver and each async one."""

import asyncio
import itertools
import random
import sqlite3
import uuid
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from types import SimpleNamespace

import pytest
import sqlalchemy as sa
from sqlalchemy import orm
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.ext.asyncio import create_async_engine
from sqlalchemy.ext.hybrid import hybrid_property

from ltlguard import proposition
from tests.instrument.libraries.history import SEEDS, assert_verdicts_match, keep_history

STEPS = 60
REFUSALS = (sa.exc.DBAPIError, sa.exc.NoResultFound, orm.exc.StaleDataError, orm.exc.ObjectDeletedError)
DRIVERS = {"sqlite": ["aiosqlite"], "postgresql": ["psycopg", "asyncpg"], "mysql": ["aiomysql"]}
GAPS_ON_MYSQL = (
    "do_update",
    "do_update_by_value",
    "do_executemany",
    "do_insert",
    "do_upsert",
    "do_delete",
    "do_delete_related",
)
"""They do not name their rows by primary key."""


def define(Base):
    class Customer(Base):
        __tablename__ = "shop_customer"
        id = orm.mapped_column(sa.Integer, primary_key=True)

    @proposition("charged", key="order_id", on="insert")
    @proposition("refunded", key="order_id", on="delete")
    class Charge(Base):
        __tablename__ = "shop_charge"
        id = orm.mapped_column(sa.Uuid, primary_key=True, default=uuid.uuid4)
        order_id = orm.mapped_column(sa.ForeignKey("shop_order.id", ondelete="CASCADE"))

    @proposition("created", key="id", on="insert")
    @proposition("deleted", key="id", on="delete")
    @proposition("paid", attr="settled", key="id", on="commit")
    @proposition("shipped", attr="status", when=lambda status: status == "shipped", key="id", on="commit")
    @proposition("risky", attr="is_risky", key="id", on="commit")
    @proposition("owned", attr="customer_id", key=lambda order: order.id, on="commit")
    class Order(Base):
        __tablename__ = "shop_order"
        __table_args__ = {"sqlite_autoincrement": True}  # noqa: RUF012
        __mapper_args__ = {"polymorphic_on": "kind", "polymorphic_identity": "order"}  # noqa: RUF012
        id = orm.mapped_column(sa.Integer, primary_key=True)
        kind = orm.mapped_column(sa.String(40), default="order")
        ref = orm.mapped_column(sa.String(40), unique=True)
        customer_id = orm.mapped_column(sa.ForeignKey("shop_customer.id", ondelete="SET NULL"))
        paid = orm.mapped_column(sa.Boolean, server_default=sa.false())
        status = orm.mapped_column(sa.String(40), default="new")
        total = orm.mapped_column(sa.Integer, server_default="0")
        note = orm.mapped_column(sa.String(40))
        settled = orm.synonym("paid")
        customer = orm.relationship(Customer)

        @hybrid_property
        def is_risky(self):
            return (self.total > 100) & (self.paid == False)  # noqa: E712

    class Gift(Order):
        __tablename__ = "shop_gift"
        __mapper_args__ = {"polymorphic_identity": "gift"}  # noqa: RUF012
        id = orm.mapped_column(sa.ForeignKey("shop_order.id", ondelete="CASCADE"), primary_key=True)

    return SimpleNamespace(Customer=Customer, Charge=Charge, Order=Order, Gift=Gift)


class Sqlite(sqlite3.Connection):
    """Numbers its transactions."""

    numbers = itertools.count()

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.executescript("PRAGMA synchronous = OFF; PRAGMA foreign_keys = ON")
        self.create_function("tx", 0, lambda: self.number)
        self.set_trace_callback(self.count)

    def count(self, sql):
        if not self.in_transaction:
            self.number = next(self.numbers)


class Work:
    """Each `do_` method is one thing that an application might do."""

    def __init__(self, seed, refs, shop):
        self.random, self.refs, self.shop, self.Order = random.Random(seed), refs, shop, shop.Order
        self.pick = self.random.choice

    def values(self):
        values = {"paid": [True, False, 1], "status": ["new", "shipped"], "total": [5, 500]}
        names = self.random.sample(sorted(values), self.random.randint(1, 2))
        return {name: self.pick(values[name]) for name in names}

    def ref(self):
        """Mostly one of the latest, so that the threads meet on the same rows."""
        return self.pick(self.refs[-5:])

    def new_ref(self):
        if self.random.random() < 0.2:
            return self.ref()
        self.refs.append(ref := f"R{self.random.getrandbits(40)}")
        return ref

    def rows(self):
        return [{"ref": ref} | self.values() for ref in sorted({self.new_ref(), self.new_ref()})]

    def some(self):
        return self.Order.ref.in_([self.ref() for _ in range(3)])

    def orders(self, db):
        return db.scalars(sa.select(self.Order).where(self.some()).order_by(self.Order.id)).all()

    def do_add(self, db):
        kinds = [self.Order] if self.is_autocommit else [self.Order, self.shop.Gift]
        db.add_all(self.pick(kinds)(customer=self.shop.Customer(), **row) for row in self.rows())

    def do_assign(self, db):
        values = self.values()
        for order in self.orders(db):
            for name, value in values.items():
                setattr(order, name, value)

    def do_assign_expression(self, db):
        for order in self.orders(db):
            order.total, order.settled = 505 - self.Order.total, ~self.Order.paid

    def do_assign_note(self, db):
        for order in self.orders(db):
            order.note = self.ref()

    def do_merge(self, db):
        for order in self.orders(db)[:1]:
            db.merge(type(order)(id=order.id, **self.values()))

    def do_update(self, db):
        statement = sa.update(self.Order).where(self.some()).values(self.values())
        db.execute(
            self.pick([statement, statement.returning(self.Order.ref), statement.returning(self.Order)])
        )

    def do_update_by_value(self, db):
        Order = self.Order
        db.query(Order).filter(~Order.paid, Order.status == "shipped", Order.total == 5).update(
            {"paid": True}
        )

    def do_update_by_key(self, db):
        values = self.values()
        rows = [{"id": order.id} | values for order in self.orders(db)]
        if rows:
            self.pick(
                [partial(db.execute, sa.update(self.Order)), partial(db.bulk_update_mappings, self.Order)]
            )(rows)

    def do_executemany(self, db):
        table, values = self.Order.__table__, self.values()
        statement = table.update().where(table.c.ref == sa.bindparam("which"))
        db.execute(statement, [{"which": self.ref()} | values for _ in range(2)])

    def do_insert(self, db):
        insert = sa.insert(self.Order)
        ways = [partial(db.execute, insert), partial(db.execute, insert.returning(self.Order.id))]
        self.pick([*ways, partial(db.bulk_insert_mappings, self.Order)])(self.rows())

    def do_upsert(self, db):
        values = self.values()
        rows = [{"ref": ref} | values for ref in sorted({self.new_ref(), self.ref()})]
        insert = (sqlite if db.bind.name == "sqlite" else postgresql).insert(self.Order)
        changes = {name: insert.excluded[name] for name in values}
        update = insert.on_conflict_do_update(index_elements=["ref"], set_=changes)
        statement = self.pick([update, update, insert.on_conflict_do_nothing()])
        db.execute(*self.pick([(statement, rows), (statement.values(rows),)]))

    def do_charge(self, db):
        db.add_all(self.shop.Charge(order_id=order.id) for order in self.orders(db) * 2)

    def do_delete(self, db):
        db.execute(sa.delete(self.Order).where(self.Order.ref == self.ref()))

    def do_delete_objects(self, db):
        for order in self.orders(db)[:2]:
            db.delete(self.pick([order, order.customer or order]))

    def do_delete_related(self, db):
        Customer, Charge, Order = self.shop.Customer, self.shop.Charge, self.Order
        model, own, orders = self.pick(
            [(Customer, Customer.id, Order.customer_id), (Charge, Charge.order_id, Order.id)]
        )
        statement = sa.delete(model).where(own.in_(sa.select(orders).where(Order.ref.in_(self.refs[-20:]))))
        db.execute(statement, execution_options={"synchronize_session": False})

    def any(self, db):
        skipped = GAPS_ON_MYSQL if db.bind.name == "mysql" else ()
        names = [name for name in dir(self) if name.startswith("do_") and name not in skipped]
        getattr(self, self.pick(names))(db)
        db.flush()

    def block(self, db, depth=0):
        for _ in range(self.random.randint(1, 3)):
            if depth < 2 and self.random.random() < 0.3:
                with suppress(KeyError, *REFUSALS), db.begin_nested():
                    self.block(db, depth + 1)
                    if self.random.random() < 0.3:
                        raise KeyError
            else:
                self.any(db)

    def run(self, engine):
        autocommit = engine.execution_options(isolation_level="AUTOCOMMIT")
        for _ in range(STEPS):
            self.is_autocommit = self.random.random() < 0.2
            with suppress(*REFUSALS), orm.Session(autocommit if self.is_autocommit else engine) as db:
                if engine.name == "mysql":
                    db.execute(sa.text("SET @tx = UUID_SHORT() % 1000000000"))
                (self.any if self.is_autocommit else self.block)(db)
                if self.random.random() < 0.8:
                    db.commit()
        engine.dispose()


@pytest.mark.filterwarnings("ignore::sqlalchemy.exc.SAWarning")  # Of rows that another thread has deleted.
@pytest.mark.parametrize("url", DRIVERS, indirect=True)
@pytest.mark.parametrize("seed", SEEDS)
def test_verdicts_match_the_committed_rows(tap, url, Base, seed, tmp_path, caplog):
    shop, name, refs = define(Base), url.get_backend_name(), ["R0"]
    options = {"connect_args": {"factory": Sqlite, "timeout": 60}} if name == "sqlite" else {}
    engine = sa.create_engine(url, **options)
    with engine.begin() as connection:
        Base.metadata.create_all(connection)
        keep_history(connection.exec_driver_sql, name)
        if name == "postgresql":
            connection.exec_driver_sql(f"ALTER DATABASE {url.database} SET deadlock_timeout = 20")
    engine.dispose()

    def work(number, driver=None):
        run = Work(f"{seed}/{number}", refs, shop).run
        if driver is None:
            return run(sa.create_engine(url, **options))
        engine = create_async_engine(url.set(drivername=f"{name}+{driver}"), **options)
        return asyncio.run(sa.util.greenlet_spawn(run, engine.sync_engine))

    def fetch(sql):
        with engine.connect() as connection:
            rows = connection.exec_driver_sql(sql).all()
        engine.dispose()
        return rows

    drivers = [None, *filter(find_spec, DRIVERS[name]), None][:3]
    assert_verdicts_match([partial(work, *each) for each in enumerate(drivers)], fetch, tmp_path)
    assert caplog.messages == []
