import warnings

import pytest
import sqlalchemy as sa
from sqlalchemy import orm
from sqlalchemy.dialects import postgresql, sqlite

from ltlguard.instrument import attachment
from ltlguard.instrument.commits.ledger import MAX_STATEMENT_ROWS
from tests.instrument.libraries.sqlalchemy_commits.expect import GAP, born, pulsed, queries


def upsert(db, model):
    return (sqlite if db.bind.name == "sqlite" else postgresql).insert(model)


def flush(db, Order, **values):
    for order in db.scalars(sa.select(Order).where(Order.id < 3)).all():
        for name, value in values.items():
            setattr(order, name, value)


def add(db, *orders):
    db.add_all(orders)


PAID = [{"paid:1": True, "paid:2": True}]
BOTH = [{"id": 1, "paid": True}, {"id": 2, "paid": True}]
FRESH = [{"note": "a"}, {"note": "b"}]
by_number = sa.bindparam("number")

WRITES = {
    "flush": (lambda db, M: flush(db, M, paid=True), PAID),
    "flush of an expression": (lambda db, M: flush(db, M, paid=~M.paid), PAID),
    "flush of a number for a Boolean": (lambda db, M: flush(db, M, paid=1), PAID),
    "flush of a name for an enum": (
        lambda db, M: flush(db, M, status="SHIPPED"),
        [{"shipped:1": True, "shipped:2": True}],
    ),
    "flush of another column": (lambda db, M: setattr(db.get(M, 1), "note", "x"), []),
    "update": (lambda db, M: db.execute(sa.update(M).where(M.id.in_([1, 2, 9])).values(paid=True)), PAID),
    "update of no row": (lambda db, M: db.execute(sa.update(M).where(M.id == 9).values(paid=True)), []),
    "update whose condition fails": (
        lambda db, M: db.execute(sa.update(M).where(M.id == 1, M.note == "x").values(paid=True)),
        [],
    ),
    "update by a key in text": (
        lambda db, M: db.execute(sa.update(M).where(M.id == sa.cast("01", sa.Integer)).values(paid=True)),
        [{"paid:1": True}],
    ),
    "update of its own condition": (
        lambda db, M: db.execute(sa.update(M).where(~M.paid, M.id < 3).values(paid=True)),
        PAID,
    ),
    "update returning": (
        lambda db, M: db.execute(sa.update(M).where(M.id < 3).values(paid=True).returning(M.status)),
        PAID,
    ),
    "update returning objects": (
        lambda db, M: [o.id for o in db.scalars(sa.update(M).where(M.id < 3).values(paid=True).returning(M))],
        PAID,
    ),
    "update inside a select": (
        lambda db, M: db.scalars(
            sa.select(M.id).from_statement(sa.update(M).where(M.id < 3).values(paid=True).returning(M.id))
        ).all(),
        PAID,
    ),
    "update with a subquery": (
        lambda db, M: db.execute(
            sa.update(M).where(M.id.in_(sa.select(M.id).order_by(M.id).limit(2))).values(paid=True)
        ),
        PAID,
    ),
    "update from another table": (
        lambda db, M: db.execute(
            sa.update(M)
            .where(M.id == (other := M.__table__.alias()).c.id - 1, other.c.id > 0)
            .values(paid=True)
        ),
        PAID,
    ),
    "update of an alias": (
        lambda db, M: db.execute(sa.update(t := M.__table__.alias()).where(t.c.id < 3).values(paid=True)),
        PAID,
    ),
    "Query.update": (lambda db, M: db.query(M).filter(M.id < 3).update({"paid": True}), PAID),
    "Query.update with fetch": (
        lambda db, M: db.query(M).filter(M.id < 3).update({M.paid: True}, "fetch"),
        PAID,
    ),
    "bulk update by primary key": (lambda db, M: db.execute(sa.update(M), BOTH), PAID),
    "bulk_update_mappings": (lambda db, M: db.bulk_update_mappings(M, BOTH), PAID),
    "executemany with a missing row": (
        lambda db, M: db.connection().execute(
            (t := M.__table__).update().where(t.c.id == by_number).values(paid=True),
            [{"number": number} for number in (1, 9, 2)],
        ),
        PAID,
    ),
    "executemany with ranges": (
        lambda db, M: db.connection().execute(
            (t := M.__table__).update().where(t.c.id <= by_number),
            [{"number": n, "paid": n == 2} for n in (1, 2)],
        ),
        PAID,
    ),
    "merge": (lambda db, M: [db.merge(M(**each)).id for each in BOTH], PAID),
    "add": (lambda db, M: add(db, M()), born(4)),
    "add several": (lambda db, M: add(db, M(), M()), born(4, 5)),
    "add with keys": (lambda db, M: add(db, M(id=7, paid=True), M(id=8, paid=True)), born(7, 8, paid=True)),
    "insert": (lambda db, M: db.execute(sa.insert(M).values(paid=sa.true())), born(4, paid=True)),
    "insert of several values": (lambda db, M: db.execute(sa.insert(M).values(FRESH)), born(4, 5)),
    "bulk insert": (lambda db, M: db.execute(sa.insert(M), FRESH), born(4, 5)),
    "bulk insert with keys": (lambda db, M: db.execute(sa.insert(M), [{"id": 7}, {"id": 8}]), born(7, 8)),
    "bulk insert returning": (lambda db, M: db.execute(sa.insert(M).returning(M.note), FRESH), born(4, 5)),
    "bulk_insert_mappings": (lambda db, M: db.bulk_insert_mappings(M, FRESH), born(4, 5)),
    "bulk_save_objects": (lambda db, M: db.bulk_save_objects([M(), M()]), born(4, 5)),
    "insert from a select": (
        lambda db, M: db.execute(sa.insert(M).from_select(["id"], sa.select(M.id + 10).where(M.id < 3))),
        born(11, 12),
    ),
    "upsert": (
        lambda db, M: db.execute(
            upsert(db, M)
            .values([{"id": 1}, {"id": 7}])
            .on_conflict_do_update(index_elements=["id"], set_={"paid": True})
        ),
        [born(7)[0] | {"paid:1": True}, born(7)[1]],
    ),
    "upsert of another column": (
        lambda db, M: db.execute(
            upsert(db, M).on_conflict_do_update(index_elements=["id"], set_={M.note: "x"}),
            [{"id": 1}, {"id": 7}],
        ),
        born(7),
    ),
    "upsert that does nothing": (
        lambda db, M: db.execute(upsert(db, M).values([{"id": 1}, {"id": 7}]).on_conflict_do_nothing()),
        born(7),
    ),
    "delete of objects": (
        lambda db, M: [db.delete(each) for each in db.query(M).filter(M.id < 3).all()],
        pulsed("gone:1", "gone:2"),
    ),
    "delete": (lambda db, M: db.execute(sa.delete(M).where(M.id < 3)), pulsed("gone:1", "gone:2")),
    "delete returning": (
        lambda db, M: db.execute(sa.delete(M).where(M.id < 2).returning(M.paid)),
        pulsed("gone:1"),
    ),
    "Query.delete": (lambda db, M: db.query(M).filter(M.id == 1).delete(), pulsed("gone:1")),
    "executemany delete with a missing row": (
        lambda db, M: db.connection().execute(
            (t := M.__table__).delete().where(t.c.id == by_number), [{"number": 1}, {"number": 9}]
        ),
        pulsed("gone:1"),
    ),
}


def observe(engine, write, Order, end):
    """All that the application can see of a write."""
    events = []

    def note(connection, cursor, statement, parameters, context, is_many):
        events.append(
            (
                statement,
                parameters,
                is_many,
                cursor.__class__,
                [each[0] for each in cursor.description or ()],
                cursor.rowcount,
            )
        )

    sa.event.listen(engine, "after_cursor_execute", note)
    with orm.Session(engine) as db, warnings.catch_warnings(record=True) as warned:
        result = write(db, Order)
        if isinstance(result, sa.Result):
            has_rows = getattr(result._metadata, "returns_rows", True)
            result = getattr(result, "rowcount", None), has_rows and (list(result.keys()), result.all())
        db.flush()
        rows = db.execute(sa.text("select * from orders order by id")).all()
        end(db)
    sa.event.remove(engine, "after_cursor_execute", note)
    if engine.name == "sqlite":  # Its driver counts the rows of a RETURNING only as they are fetched.
        events = [each[:-1] if each[-2] else each for each in events]
    return result, rows, events, [str(each.message) for each in warned]


@pytest.mark.parametrize("name", WRITES)
def test_each_way_to_write_counts_and_looks_as_it_would_unwatched(tap, engine, shop, name):
    write, letters = WRITES[name]
    monitoring = attachment.current()
    attachment.detach()
    plain = observe(engine, write, shop.Order, orm.Session.rollback)
    if engine.name == "postgresql":
        with engine.begin() as connection:
            connection.execute(sa.text("alter table orders alter id restart"))
    attachment.attach(*monitoring)
    assert observe(engine, write, shop.Order, orm.Session.commit) == plain
    assert tap.letters() == letters
    assert tap.journal.errors == 0


def test_what_a_statement_shows_or_can_return_costs_no_query(tap, engine, shop):
    Order = shop.Order
    with orm.Session(engine, expire_on_commit=False) as db:
        one, two = db.get(Order, 1), db.get(Order, 2)
        engine.sent.clear()
        one.note = "hello"
        db.flush()
        one.paid = two.paid = True
        db.flush()
        assert not any("RETURNING" in sql or "SAVEPOINT" in sql for sql in engine.sent)
        db.add(Order())
        db.execute(sa.update(Order).where(Order.id > 3).values(paid=~Order.paid))
        db.commit()
    assert queries(engine) == []
    assert tap.letters() == [born(4, paid=True)[0] | PAID[0], born(4)[1]]


def test_too_many_rows_are_a_gap_with_a_warning_at_the_place(tap, engine, shop, caplog):
    Order, count = shop.Order, MAX_STATEMENT_ROWS + 50
    with orm.Session(engine) as db:
        numbers = f"with recursive n(i) as (select 4 union all select i + 1 from n where i < {count})"
        db.execute(sa.text(f"insert into orders (id) {numbers} select i from n"))
        result = db.execute(sa.update(Order).values(paid=True))
        assert result.rowcount == db.query(Order).filter(Order.paid).count() == count
        assert tap.letters() == []
        db.commit()
    assert tap.letters() == GAP
    assert f"{__file__}:" in caplog.text and "over 10,000 rows" in caplog.text


def test_a_write_inside_a_with_clause_is_a_gap(tap, engine, shop):
    if engine.name == "sqlite":
        pytest.skip("SQLite has none")
    table = shop.Order.__table__
    with engine.begin() as connection:
        connection.execute(sa.select(table.update().values(paid=True).returning(table.c.id).cte()))
    assert tap.letters() == GAP


def test_a_statement_that_begins_with_with(tap, engine, shop):
    table = shop.Order.__table__
    first = sa.select(table.c.id).where(table.c.id < 3).cte()
    with engine.connect() as connection:
        connection.execute(table.update().where(table.c.id.in_(sa.select(first))).values(paid=True))
        connection.rollback()  # SQLite's driver has begun no transaction for it.
        stored = connection.scalars(sa.select(table.c.id).where(table.c.paid)).all()
    assert tap.letters() == (PAID if stored else [])


def test_a_database_without_returning_is_asked_by_key(tap, engines, shop):
    engine, Order = engines(), shop.Order
    if engine.name != "sqlite":
        pytest.skip("PostgreSQL has no lastrowid")
    engine.dialect.insert_returning = engine.dialect.update_returning = engine.dialect.delete_returning = (
        False
    )
    engine.dialect.use_insertmanyvalues = False
    with orm.Session(engine) as db:
        db.add(Order())
        db.commit()
        db.get(Order, 1).paid = ~Order.paid
        db.commit()
        db.execute(sa.update(Order).where(Order.id > 1).values(paid=True))
        db.commit()
    assert tap.letters() == [*born(4), {"paid:1": True}, *GAP]


def test_a_user_who_may_only_insert_still_can(tap, engine, shop, caplog):
    if engine.name == "sqlite":
        pytest.skip("SQLite has no users")
    with engine.begin() as connection:
        role = f"{engine.url.database}_writer"
        connection.execute(sa.text(f"create role {role}; grant usage on schema public to {role}"))
        connection.execute(sa.text(f"grant insert on orders to {role}; set local role {role}"))
        connection.execute(shop.Order.__table__.insert().values(id=7))
    with engine.connect() as connection:
        assert connection.scalar(sa.text("select count(*) from orders")) == 4
    assert tap.letters() == GAP
    assert "would not show the rows (InsufficientPrivilege)" in caplog.text


@pytest.mark.parametrize("url", ["postgresql"], indirect=True)
def test_row_security_lets_the_same_writes_through(tap, engine, shop):
    orders, role = shop.Order.__table__, f"{engine.url.database}_tenant"
    with engine.begin() as connection:
        connection.exec_driver_sql(
            f"create role {role}; grant usage on schema public to {role}; grant all on orders to {role};"
            "alter table orders enable row level security; create policy s on orders for select using (id = 7);"
            "create policy i on orders for insert with check (true); create policy u on orders for update using (true)"
        )

    def write(statement):
        with engine.begin() as connection:
            connection.exec_driver_sql(f"set local role {role}")
            count = connection.execute(statement, execution_options={"preserve_rowcount": True}).rowcount
        return count, tap.letters()

    assert write(orders.insert().values(id=7)) == (1, born(7))
    assert write(orders.insert().values(id=8)) == (1, GAP)
    assert write(orders.update().values(paid=True)) == (5, GAP)


def test_listeners_may_use_the_cursor_and_change_the_statement(tap, engine, shop):
    @sa.event.listens_for(engine, "before_cursor_execute", retval=True)
    def rewrite(connection, cursor, statement, parameters, context, is_many):
        assert cursor.execute("select 1").fetchall() == [(1,)]
        if isinstance(parameters, dict):
            return f"/* a */ {statement} -- b", parameters | {"id_1": 2}
        return f"/* a */ {statement} -- b", (parameters[0], 2)

    with engine.begin() as connection:
        connection.execute(sa.update(shop.Order).where(shop.Order.id == 1).values(paid=True))
    assert tap.letters() == [{"paid:2": True}]


def test_a_schema_translation_is_kept(tap, engine, shop):
    Order = shop.Order
    if engine.name == "sqlite":
        pytest.skip("SQLite has no schemas")
    with engine.connect().execution_options(schema_translate_map={None: "tenant"}) as connection:
        connection.execute(sa.text("create schema tenant"))
        Order.metadata.create_all(connection)
        connection.execute(sa.insert(Order), [{"id": 7}, {"id": 8}])
        connection.execute(sa.update(Order).where(Order.id > 0).values(paid=True))
        connection.execute(sa.text("drop schema tenant cascade"))
        connection.commit()
    assert tap.letters() == born(7, 8, paid=True)
