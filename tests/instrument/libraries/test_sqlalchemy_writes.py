"""`on="write"` on SQLAlchemy models: each name of a value, and each way past `__setattr__`."""

import copy
import dataclasses
import threading

import pytest
import sqlalchemy as sa
from sqlalchemy import orm
from sqlalchemy.ext.associationproxy import association_proxy
from sqlalchemy.ext.hybrid import hybrid_property

from ltlguard.instrument import attachment, proposition
from ltlguard.instrument.libraries.orm import is_model
from tests.instrument.libraries.bases import written


@dataclasses.dataclass
class Sums:
    due: int
    received: int


@pytest.fixture
def db():
    engine = sa.create_engine("sqlite://", poolclass=sa.StaticPool, connect_args={"check_same_thread": False})
    with orm.Session(engine) as db:
        db.sent = []
        sa.event.listen(engine, "before_cursor_execute", lambda *args: db.sent.append(args[2]))
        yield db
    engine.dispose()


@pytest.fixture
def models(db, monitored):
    """Gives order 1, just flushed and unpaid, whose class has the proposition `paid` as declared."""

    def define(*predicate, **declaration):
        class Base(orm.DeclarativeBase): ...

        @monitored("paid", "shipped")
        def classes():
            class Payment(Base):
                __tablename__ = "payments"
                id = orm.mapped_column(sa.Integer, primary_key=True)
                cleared = orm.mapped_column(sa.Boolean)

            @proposition("paid", *predicate, key="id", **declaration)
            @proposition("shipped", key="id")
            class Order(Base):
                __tablename__ = "orders"
                id = orm.mapped_column(sa.Integer, primary_key=True)
                shipped = orm.mapped_column(sa.Boolean)
                note = orm.mapped_column(sa.String)
                due = orm.mapped_column(sa.Integer)
                received = orm.mapped_column(sa.Integer)
                payment_id = orm.mapped_column(sa.ForeignKey("payments.id"))
                payment = orm.relationship(Payment, backref="orders")
                cleared = association_proxy("payment", "cleared")
                income = orm.synonym("received")
                sums = orm.composite(Sums, "due", "received")
                covered = orm.column_property(received >= due)
                even = orm.mapped_column(sa.Boolean, sa.Computed("received >= due"))

                @hybrid_property
                def settled(self):
                    return self.received >= self.due

                @settled.setter
                def settled(self, value):
                    self.due = 0
                    self.due, self.received = 5, 5 * value

            return Order, Payment

        Base.metadata.create_all(db.bind)
        db.add(order := classes[0](id=1, due=5, received=0, shipped=False))
        db.flush()
        return order, classes[1]

    return define


COLUMN_WRITES = {
    "column": lambda db, order: setattr(order, "received", 5),
    "synonym": lambda db, order: setattr(order, "income", 5),
    "composite": lambda db, order: setattr(order, "sums", Sums(0, 5)),
    "hybrid": lambda db, order: setattr(order, "settled", True),
    "set_attribute": lambda db, order: orm.attributes.set_attribute(order, "received", 5),
    "update": lambda db, order: db.execute(sa.update(type(order)).values(received=5)),
}


@pytest.mark.parametrize("write", COLUMN_WRITES)
@pytest.mark.parametrize(
    "declaration",
    [
        {"attr": "received"},
        {"attr": "income"},
        {"attr": "settled"},
        {"attr": "sums", "when": lambda sums: sums.received >= sums.due},
    ],
    ids=lambda each: each["attr"],
)
def test_a_value_is_followed_under_each_of_its_names(tap, db, models, declaration, write):
    order, _ = models(**declaration)
    assert sorted(written(tap)) == ["paid=False", "shipped=False"]
    COLUMN_WRITES[write](db, order)
    order.shipped = True
    assert written(tap) == ["paid=True", "shipped=True"]
    assert tap.journal.errors == 0


@pytest.mark.parametrize("attr", ["payment", "payment_id"])
@pytest.mark.parametrize("way", ["relation", "foreign key", "backref"])
def test_a_relation_and_its_foreign_key_are_one_value(tap, db, models, attr, way):
    order, Payment = models(attr=attr)
    db.add(payment := Payment(id=7, orders=[]))
    assert order.payment is None
    db.flush()
    tap.drain()
    db.sent.clear()
    if way == "backref":
        payment.orders.append(order)
    else:
        setattr(order, *{"relation": ("payment", payment), "foreign key": ("payment_id", 7)}[way])
    assert (written(tap), db.sent) == (["paid=True"], [])
    db.flush()
    order.shipped = True
    assert set(written(tap)) - {"paid=True"} == {"shipped=True"}


def test_an_association_proxy_is_read_through_its_relation(tap, db, models):
    order, Payment = models(attr="cleared")
    tap.drain()
    order.payment = Payment(cleared=True)
    order.cleared = False
    assert written(tap) == ["paid=True", "paid=False"]


@pytest.mark.parametrize("attr", ["covered", "even"])
def test_what_the_database_computes_is_unknown_from_a_write_to_a_load(tap, db, models, attr):
    order, _ = models(attr=attr)
    assert not getattr(order, attr)
    tap.drain()
    order.note = "hello"
    order.received = 5
    db.commit()
    order.shipped = True
    assert written(tap) == ["paid=None", "shipped=True"]
    assert getattr(order, attr)
    assert "paid=True?" in written(tap)


def test_a_merge_is_one_change(tap, db, models):
    order, _ = models(attr="settled")
    other = type(order)(id=1, due=0, received=-1, shipped=True)
    tap.drain()
    db.merge(other)
    assert tap.letters() == [{"paid:1": False, "shipped:1": True}]


def test_a_write_to_the_dictionary_is_found_at_the_next_write_or_flush(tap, db, models):
    order, _ = models(attr="received")
    tap.drain()
    order.__dict__["received"] = 5
    order.shipped = True
    assert sorted(written(tap)) == ["paid=True?", "shipped=True"]
    order.__dict__["received"] = 0
    orm.attributes.flag_modified(order, "received")
    db.flush()
    assert written(tap) == ["paid=False"]


def test_what_rests_on_a_load_stays_marked_until_it_is_changed(tap, db, models):
    order, _ = models(attr="settled")
    Order = type(order)
    db.execute(sa.text("insert into orders (id, shipped, due, received) values (2, true, 5, 0)"))
    tap.drain()
    old = db.get(Order, 2)
    assert sorted(written(tap)) == ["paid=False?", "shipped=True?"]
    old.note = "hello"
    old.shipped = True  # As a form does with each of its fields.
    db.flush()
    assert written(tap) == ["shipped=True?"]
    old.received = 5
    assert written(tap) == ["paid=True"]
    db.flush()
    db.refresh(old)
    assert sorted(written(tap)) == ["paid=True?", "shipped=True?"]
    copy.deepcopy(old)
    assert sorted(written(tap)) == ["paid=True?", "shipped=True?"]


def test_loading_the_rest_of_an_expired_row_casts_no_doubt_on_a_write(tap, db, models):
    order, _ = models(attr="received")
    db.commit()
    db.autoflush = False
    order.received = 5
    tap.drain()
    assert order.note is None
    assert written(tap) == ["shipped=False?"]


def test_a_model_gets_one_warning_that_names_commit(tap, models, caplog):
    order, _ = models(attr="received")

    class Rush(type(order)): ...

    Rush(id=2).shipped = True
    tap.drain()
    assert [each.message.count('on="commit"') for each in caplog.records] == [1]


def test_sqlmodel(tap, db, monitored):
    sqlmodel = pytest.importorskip("sqlmodel")

    class Base(sqlmodel.SQLModel, registry=orm.registry()): ...

    @monitored("paid")
    def classes():
        @proposition("paid", key="id")
        class Body(Base):
            id: int = sqlmodel.Field(primary_key=True)
            paid: bool = False

        class Order(Body, table=True): ...

        return Body, Order

    Body, Order = classes
    Base.metadata.create_all(db.bind)
    body = Body.model_validate_json('{"id": 1, "paid": true}')
    assert written(tap) == ["paid=True"]
    db.add(order := Order.model_validate(body))
    assert set(written(tap)) == {"paid=True"}
    order.sqlmodel_update({"paid": False})
    db.commit()
    assert written(tap) == ["paid=False"]
    db.expunge_all()
    db.get(Order, 1).paid = True
    assert written(tap) == ["paid=False?", "paid=True"]


def test_a_mixin_is_known_by_annotations_that_are_never_evaluated():
    def annotate(format):  # As Python 3.14 keeps them.
        return {"paid": orm.Mapped[Undefined]}  # noqa: F821

    mixin = type("Payable", (), {"__annotate_func__": annotate})
    assert is_model(mixin) and is_model(type("Child", (mixin,), {}))
    assert not is_model(type("Plain", (), {"__annotate_func__": lambda format: {"paid": bool}}))


def test_a_watched_mixin_with_nothing_but_annotations(tap, db, monitored):
    class Base(orm.DeclarativeBase): ...

    @monitored("paid")
    def Order():
        class Columns:
            paid: orm.Mapped[bool]

        @proposition("paid", key="id")
        class Payable(Columns): ...

        class Order(Payable, Base):
            __tablename__ = "orders"
            id: orm.Mapped[int] = orm.mapped_column(primary_key=True)

        return Order

    Order(id=1).paid = True
    assert "paid" in Order.__table__.columns
    assert written(tap) == ["paid=False", "paid=True"]


@pytest.mark.parametrize("is_global", [True, False])
@pytest.mark.parametrize("change", ["start", "stop"])
def test_start_and_stop_leave_a_query_alone_that_is_amid_its_listeners(tap, db, models, change, is_global):
    Order = type(models(attr="received")[0])
    db.expunge_all()
    monitoring = attachment.current()
    if change == "start":
        attachment.detach()
    other = threading.Thread(
        target=attachment.detach if change == "stop" else lambda: attachment.attach(*monitoring)
    )

    def meanwhile(*args):
        other.start()
        other.join()

    sa.event.listen(target := orm.Mapper if is_global else Order, "load", meanwhile)
    try:
        assert db.get(Order, 1).due == 5
    finally:
        sa.event.remove(target, "load", meanwhile)
    assert other.ident is not None


def test_stop_leaves_sqlalchemy_as_it_was(tap, models):
    owners = (orm.Mapper, orm.Session, orm.SessionTransaction)
    before = [dict(vars(each)) for each in owners]
    mapper = sa.inspect(type(models(attr="received")[0]))
    listeners = (mapper.class_manager.dispatch.load, mapper.dispatch.after_insert)
    counts = [len(each) for each in listeners]
    attachment.detach()
    assert [len(each) + 1 for each in listeners] == counts
    assert [
        {name: vars(each)[name] for name in held} for each, held in zip(owners, before, strict=True)
    ] == before
