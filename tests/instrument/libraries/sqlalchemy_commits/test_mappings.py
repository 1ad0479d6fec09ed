import dataclasses
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest
import sqlalchemy as sa
from sqlalchemy import orm
from sqlalchemy.dialects import postgresql
from sqlalchemy.ext.hybrid import hybrid_property

from ltlguard.instrument import proposition
from tests.instrument.libraries.sqlalchemy_commits.expect import pulsed, queries


def column(kind, *args, **options):
    return orm.mapped_column(kind, *args, **options)


def primary(*args):
    return column(sa.Integer, *args, primary_key=True)


@pytest.fixture
def commit(tap, engine, Base):
    """Does something in a transaction, and gives the letters. The first call makes the tables."""

    def commit(*work):
        if not sa.inspect(engine).get_table_names():
            Base.metadata.create_all(engine)
        engine.sent.clear()
        with orm.Session(engine) as db:
            for each in work:
                if isinstance(each, sa.Executable):
                    db.execute(each)
                elif callable(each):
                    each(db)
                else:
                    db.add(each)
            db.commit()
        assert tap.journal.errors == 0
        return tap.letters()

    return commit


def assign(model, id, **values):
    return lambda db: [setattr(db.get(model, id), *each) for each in values.items()]


def delete(model, id):
    return lambda db: db.delete(db.get(model, id))


@dataclasses.dataclass
class Sums:
    due: int
    received: int


@pytest.mark.parametrize("attr", ["settled", "income", "gain", "sums", "covered", "even"])
def test_each_name_of_a_value(commit, Base, monitored, attr):
    @monitored("paid")
    def Order():
        when = (lambda sums: sums.received >= sums.due) if attr == "sums" else None

        @proposition("paid", attr=attr, when=when, key="number", on="commit")
        class Order(Base):
            __tablename__ = "orders"
            id = primary()
            number = column("order number %", sa.String)
            note = column(sa.String)
            due = column(sa.Integer, server_default="5")
            received = column(sa.Integer, default=0)
            income = orm.synonym("received")
            gain = orm.synonym("received", descriptor=property(lambda self: self.received > 1))
            sums = orm.composite(Sums, "due", "received")
            covered = orm.column_property(received >= due)
            even = column(sa.Boolean, sa.Computed("received >= due", persisted=True))

            @hybrid_property
            def settled(self):
                return self.received >= self.due

        return Order

    assert commit(Order(id=1, number="A")) == [{"paid:A": False}]
    assert commit(assign(Order, 1, note="hello")) == []
    assert commit(assign(Order, 1, income=5)) == [{"paid:A": True}]
    assert commit(sa.update(Order).values(received=Order.received - 5)) == [{"paid:A": False}]


def test_a_predicate_reads_the_row_and_not_a_stale_object(tap, engine, commit, Base):
    @proposition("ready", lambda order: order.paid and order.packed, key="id", on="commit")
    class Order(Base):
        __tablename__ = "orders"
        id, paid, packed = primary(), column(sa.Boolean), column(sa.Boolean)

    tap.attach("ready")
    commit(*(Order(id=id, paid=False, packed=False) for id in (1, 2)))
    with orm.Session(engine) as db:
        stale = db.query(Order).all()
        commit(sa.update(Order).where(Order.id == 1).values(paid=True))
        for each in stale:
            each.packed = True
        db.commit()
    assert tap.letters() == [{"ready:1": True, "ready:2": False}]


def test_values_are_those_that_a_load_would_give(tap, commit, Base):
    class Upper(sa.TypeDecorator):
        impl, cache_ok = sa.String, True

        def process_bind_param(self, value, dialect):
            return value.upper()

    @proposition(
        "seen", lambda row: rows.append((row.word, row.price, row.data, row.edits)), key="id", on="commit"
    )
    class Order(Base):
        __tablename__ = "orders"
        id = column(sa.Uuid, primary_key=True, default=uuid.uuid4)
        word, price, data = column(Upper), column(sa.Numeric(5, 2)), column(sa.JSON)
        edits = column(sa.Integer, default=0, onupdate=sa.text("edits + 1"))
        note = column(sa.String)

    rows, id = [], uuid.uuid4()
    tap.attach("seen")
    assert commit(Order(id=id, word="a", price=Decimal("1.239"), data={1: (2,)})) == [{f"seen:{id}": False}]
    commit(assign(Order, id, note="hello"))
    assert rows == [("A", Decimal("1.24"), {"1": [2]}, edits) for edits in (0, 1)]


def test_a_key_of_several_columns_and_a_key_that_changes(tap, commit, Base):
    @proposition("paid", key=lambda line: (line.order, line.number), on="commit")
    class Line(Base):
        __tablename__ = "lines"
        order, number, paid = primary(), primary(), column(sa.Boolean)

    tap.attach("paid")
    assert commit(Line(order=1, number=1), Line(order=1, number=2)) == [
        {"paid:1/1": False, "paid:1/2": False}
    ]
    both = [{"order": 1, "number": number, "paid": 1} for number in (1, 2)]
    assert commit(lambda db: db.execute(sa.update(Line), both)) == [{"paid:1/1": True, "paid:1/2": True}]
    assert commit(assign(Line, (1, 2), number=3)) == [{"paid:1/3": True}]


@pytest.mark.parametrize("isolation", [None, "AUTOCOMMIT"])
@pytest.mark.parametrize("kind", ["single", "joined"])
def test_inheritance(tap, engine, commit, Base, kind, isolation):
    @proposition("created", key="id", on="insert")
    @proposition("paid", key="id", on="commit")
    class Order(Base):
        __tablename__ = "orders"
        id, type, paid = primary(), column(sa.String), column(sa.Boolean, default=False)
        __mapper_args__ = {"polymorphic_on": "type", "polymorphic_identity": "order"}  # noqa: RUF012

    tap.attach("created", "paid", "ready", "gone")
    engine.update_execution_options(**({"isolation_level": isolation} if isolation else {}))
    assert commit(Order(id=1)) == [{"created:1": True, "paid:1": False}, {"created:1": False}]

    @proposition("gone", key="label", on="delete")
    @proposition("ready", lambda parcel: parcel.paid and parcel.packed, key="id", on="commit")
    class Parcel(Order):
        if kind == "joined":
            __tablename__ = "parcels"
            parcel_id = primary(sa.ForeignKey("orders.id", ondelete="CASCADE"))
        packed, label = column(sa.Boolean, default=False), column(sa.String)
        __mapper_args__ = {"polymorphic_identity": "parcel"}  # noqa: RUF012

    Base.metadata.drop_all(engine)
    commit(Order(id=1))
    first = {"created:2": True, "paid:2": False, "ready:2": False}
    assert commit(Parcel(id=2, label="L")) == [first, {"created:2": False}]
    assert not [sql for sql in queries(engine) if "orders" in sql]
    assert commit(assign(Parcel, 2, packed=True)) == [{"ready:2": False}]
    assert commit(sa.update(Order).values(paid=True)) == [{"paid:1": True, "paid:2": True, "ready:2": True}]
    assert commit(delete(Order, 1), delete(Order, 2)) == pulsed("gone:L")
    commit(Parcel(id=3, label="M"))
    assert commit(sa.delete(Order)) == pulsed("gone:M")


def test_inheritance_without_a_discriminator_and_concrete_inheritance(tap, commit, Base):
    @proposition("created", key="id", on="insert")
    class Order(Base):
        __tablename__ = "orders"
        id = primary()

    @proposition("packed", key="id", on="commit")
    class Parcel(Order):
        __tablename__ = "parcels"
        id, packed = primary(sa.ForeignKey("orders.id")), column(sa.Boolean)

    class Gift(Order):
        __tablename__ = "gifts"
        id = primary()
        __mapper_args__ = {"concrete": True}  # noqa: RUF012

    tap.attach("created", "packed")
    assert commit(Parcel(id=1, packed=True)) == [{"created:1": True, "packed:1": True}, {"created:1": False}]
    assert commit(Gift(id=2)) == pulsed("created:2")


@pytest.mark.parametrize("by", ["orm", "database"])
def test_cascades(tap, commit, Base, by):
    ondelete = {"ondelete": "CASCADE"} if by == "database" else {}

    class Customer(Base):
        __tablename__ = "customers"
        id = primary()
        carts = orm.relationship("Cart", cascade="all, delete-orphan", passive_deletes=bool(ondelete))

    class Cart(Base):
        __tablename__ = "carts"
        id, customer_id = primary(), column(sa.ForeignKey("customers.id", **ondelete))
        lines = orm.relationship("Line", cascade="all, delete-orphan", passive_deletes=bool(ondelete))

    @proposition("gone", key="id", on="delete")
    class Line(Base):
        __tablename__ = "lines"
        id, cart_id = primary(), column(sa.ForeignKey("carts.id", **ondelete))

    tap.attach("gone")
    commit(*(Customer(id=id, carts=[Cart(lines=[Line(id=id), Line(id=id + 10)])]) for id in (1, 2, 3)))
    assert commit(delete(Customer, 1)) == pulsed("gone:1", "gone:11")
    if ondelete:
        assert commit(sa.delete(Customer).where(Customer.id.in_([2, 9]))) == pulsed("gone:2", "gone:12")


def test_set_null_a_tree_and_a_foreign_key_that_is_not_enforced(tap, engine, commit, Base):
    @proposition("gone", key="id", on="delete")
    @proposition("linked", attr="friend", key="id", on="commit")
    class Node(Base):
        __tablename__ = "nodes"
        id = primary()
        parent = column(sa.Integer, sa.ForeignKey("nodes.id", ondelete="CASCADE"))
        friend = column(sa.Integer, sa.ForeignKey("nodes.id", ondelete="SET NULL", name="friendship"))

    tap.attach("gone", "linked")
    commit(Node(id=1), Node(id=2, parent=1), Node(id=3, parent=2), Node(id=4, friend=3), Node(id=5, friend=4))
    first, second = pulsed("gone:1", "gone:2", "gone:3")
    assert commit(sa.delete(Node).where(Node.id < 3)) == [first | {"linked:4": False}, second]
    relax = (
        "pragma foreign_keys = off"
        if engine.name == "sqlite"
        else "alter table nodes drop constraint friendship"
    )
    assert commit(sa.text(relax), delete(Node, 4)) == pulsed("gone:4")


def test_imperative_mapping_and_sqlmodel(tap, commit, Base):
    sqlmodel = pytest.importorskip("sqlmodel")
    tap.attach("done", "paid")

    @proposition("done", key="id", on="commit")
    @dataclasses.dataclass
    class Task:
        id: int
        done: bool

    columns = sa.Column("id", sa.Integer, primary_key=True), sa.Column("done", sa.Boolean)
    Base.registry.map_imperatively(Task, sa.Table("tasks", Base.metadata, *columns))

    class Model(sqlmodel.SQLModel, registry=Base.registry): ...

    @proposition("paid", attr="state", when=lambda state: state == "paid", key="id", on="commit")
    class Order(Model, table=True):
        id: int | None = sqlmodel.Field(None, primary_key=True)
        state: str = "new"

    assert commit(Task(1, True), Order()) == [{"done:1": True, "paid:1": False}]
    assert commit(assign(Order, 1, state="paid")) == [{"paid:1": True}]


def test_a_cascade_from_a_row_that_another_transaction_has_just_committed(tap, engine, commit, Base):
    if engine.name == "sqlite":
        pytest.skip("SQLite has one writer at a time")

    class Cart(Base):
        __tablename__ = "carts"
        id = primary()

    @proposition("gone", key="id", on="delete")
    class Line(Base):
        __tablename__ = "lines"
        id, cart_id = primary(), column(sa.ForeignKey("carts.id", ondelete="CASCADE"))

    tap.attach("gone")
    commit(Cart(id=1), sa.insert(Line).values(id=1, cart_id=1))
    with ThreadPoolExecutor() as pool, engine.connect() as other:
        other.execute(
            sa.text("update carts set id = 1; insert into carts values (2); insert into lines values (2, 2)")
        )
        letters = pool.submit(commit, sa.delete(Cart))
        while not other.scalar(sa.text("select count(*) from pg_locks where not granted")):
            time.sleep(0.01)
        other.commit()
    assert letters.result() == pulsed("gone:1", "gone:2")


def test_a_class_that_is_mapped_to_a_query_gets_a_warning(tap, commit, Base, caplog):
    table = sa.Table("orders", Base.metadata, sa.Column("id", sa.Integer, primary_key=True))

    @proposition("created", key="id", on="insert")
    class Order(Base):
        __table__ = sa.select(table).subquery()

    tap.attach("created")
    assert commit(table.insert().values(id=1)) == []
    assert "cannot watch" in caplog.text and "mapped to a join or a query" in caplog.text


@pytest.mark.parametrize("url", ["postgresql"], indirect=True)
def test_an_update_of_a_part_of_a_column(tap, commit, Base):
    @proposition("packed", attr="boxes", when=all, key="id", on="commit")
    class Order(Base):
        __tablename__ = "orders"
        id, boxes = primary(), column(sa.ARRAY(sa.Integer))

    tap.attach("packed")
    commit(Order(id=1, boxes=[0, 1]))
    assert commit(sa.update(Order).values({Order.boxes[1]: 1})) == [{"packed:1": True}]
    table = Order.__table__
    assert commit(table.update().where(table.c.id == 1).values({table.c.boxes[1:2]: [0, 0]})) == [
        {"packed:1": False}
    ]


def test_a_column_property_with_a_subquery_is_in_doubt(tap, commit, Base, caplog):
    class Payment(Base):
        __tablename__ = "payments"
        id, order_id = primary(), column(sa.Integer)

    @proposition("paid", key="id", on="commit")
    @proposition("payments", key="id", on="commit")
    @proposition("early", key="id", on="commit")
    class Order(Base):
        __tablename__ = "orders"
        id = primary()
        paid = orm.column_property(sa.exists().where(Payment.order_id == id))
        payments = orm.column_property(
            sa.select(sa.func.count()).where(Payment.order_id == id).scalar_subquery()
        )
        early = orm.column_property(id < 10)

    tap.attach("paid", "payments", "early")
    commit(Payment(id=1, order_id=1))
    assert tap.doubted() == {"paid", "payments"}
    assert "cannot watch" in caplog.text and "has a subquery" in caplog.text


@pytest.mark.parametrize("url", ["postgresql"], indirect=True)
def test_an_upsert_into_a_partitioned_table(tap, commit, Base):
    @proposition("created", key="id", on="insert")
    @proposition("paid", key="id", on="commit")
    class Order(Base):
        __tablename__ = "orders"
        __table_args__ = ({"postgresql_partition_by": "RANGE (id)"},)
        id, paid = primary(), column(sa.Boolean)

    def pay(*ids, where=None):
        insert = postgresql.insert(Order).values([{"id": id, "paid": False} for id in ids])
        return insert.on_conflict_do_update(index_elements=["id"], set_={"paid": True}, where=where)

    commit(sa.text("create table rest partition of orders default"), Order(id=1))
    tap.attach("created", "paid")
    assert commit(pay(1, where=sa.false())) == []
    assert commit(pay(1, 2)) == [{"created:2": True, "paid:1": True, "paid:2": False}, {"created:2": False}]
