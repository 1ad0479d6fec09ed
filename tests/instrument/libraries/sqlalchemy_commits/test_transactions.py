import asyncio
import sys
import threading
import time
from contextlib import suppress

import pytest
import sqlalchemy as sa
from sqlalchemy import orm
from sqlalchemy.ext.asyncio import AsyncSession, create_async_engine

import ltlguard.testing
from ltlguard.instrument import attachment
from tests.instrument.libraries.sqlalchemy_commits.expect import GAP, born, pulsed


def pay(shop, *ids):
    return sa.update(shop.Order).where(shop.Order.id.in_(ids)).values(paid=True)


def stored(engine):
    with engine.connect() as connection:
        return connection.scalars(sa.text("select id from orders where paid order by id")).all()


def only_on(name, engine):
    if engine.name != name:
        pytest.skip(f"only {name} does this")


def test_only_a_commit_counts_and_with_its_net_effect(tap, engine, shop):
    Order = shop.Order
    with orm.Session(engine) as db:
        db.get(Order, 1).paid = True
        db.add(Order(id=7))
        db.flush()
        db.rollback()
        db.execute(pay(shop, 2))
        db.close()
        db.add_all([brief := Order(id=8), Order(id=9)])
        db.execute(pay(shop, 1, 8, 9))
        db.get(Order, 1).paid = False
        db.delete(brief)
        db.flush()
        assert tap.letters() == []
        db.commit()
    assert tap.letters() == [born(9, paid=True)[0] | {"paid:1": False}, born(9)[1]]


def test_savepoints(tap, engine, shop):
    with orm.Session(engine) as db:
        db.get(shop.Order, 1).note = "begins the transaction"
        with suppress(KeyError), db.begin_nested():
            with db.begin_nested():
                db.execute(pay(shop, 1))
            raise KeyError
        with db.begin_nested():
            db.execute(pay(shop, 2))
            with suppress(sa.exc.IntegrityError), db.begin_nested():
                db.execute(pay(shop, 3))
                db.add(shop.Order(note="begins the transaction"))
        assert tap.letters() == []
        db.commit()
    assert (tap.letters(), stored(engine)) == ([{"paid:2": True}], [2])


def test_sqlite_commits_when_a_savepoint_that_began_the_transaction_is_released(tap, engine, shop):
    with orm.Session(engine) as db, db.begin_nested():
        db.execute(pay(shop, 1))
    assert tap.letters() == [{f"paid:{id}": True} for id in stored(engine)]


def test_a_commit_after_a_swallowed_error(tap, engine, shop):
    with engine.begin() as connection:
        connection.execute(pay(shop, 1))
        with suppress(sa.exc.IntegrityError):
            connection.execute(sa.insert(shop.Order), [{"id": 7, "paid": True}, {"id": 2, "paid": True}])
    paid = {int(slot[5:]) for each in tap.letters() for slot in each if slot.startswith("paid")}
    assert sorted(paid) == stored(engine) == ([1, 7] if engine.name == "sqlite" else [])


def test_a_refused_commit_changes_nothing(tap, engine, shop):
    with engine.begin() as connection:
        connection.exec_driver_sql(
            "create table t (id integer references orders deferrable initially deferred)"
        )
    with pytest.raises(sa.exc.IntegrityError), engine.begin() as connection:
        connection.execute(pay(shop, 1))
        connection.exec_driver_sql("insert into t values (99)")
    assert tap.letters() == []


def test_a_connection_that_is_lost_in_the_commit_leaves_the_truth_unknown(tap, engine, shop):
    only_on("postgresql", engine)
    with engine.connect() as connection, engine.connect() as admin:
        connection.execute(pay(shop, 1))
        backend = connection.scalar(sa.func.pg_backend_pid())
        assert admin.scalar(sa.text(f"select pg_terminate_backend({backend}, 60000)"))
        with pytest.raises(sa.exc.OperationalError):
            connection.commit()
    assert tap.letters() == [{"paid:1": None}]


def test_commit_and_rollback_as_text(tap, engine, shop):
    with engine.connect() as connection:
        for id, end in enumerate(["rollback", "COMMIT;"], 1):
            connection.execute(pay(shop, id))
            connection.execute(sa.text(end))
    assert (tap.letters(), stored(engine)) == ([{"paid:2": True}], [2])


def test_the_stamp_comes_before_the_commit_and_holds_the_watermark(tap, engine, shop):
    seen = []
    sa.event.listen(engine, "commit", lambda _: seen.append(tap.journal.drain(tap.now_ns())))
    with engine.begin() as connection:
        line = sys._getframe().f_lineno + 1
        connection.execute(pay(shop, 1))
        before_ns = tap.now_ns()
    ((time_ns, *_, (_, place, _)),) = tap.drain()
    assert seen == [([], time_ns - 1)] and before_ns < time_ns
    assert place[:2] == (__file__, line)


def test_autocommit(tap, engines, shop):
    engine, Order = engines(isolation_level="AUTOCOMMIT"), shop.Order
    with orm.Session(engine) as db:
        assert db.execute(pay(shop, 1, 2)).rowcount == 2
        assert (tap.letters(), stored(engine)) == ([{"paid:1": True, "paid:2": True}], [1, 2])
        db.add(Order(note="a"))
        db.flush()
        with pytest.raises(sa.exc.IntegrityError):
            db.execute(sa.insert(Order).values(note="a"))
        db.execute(sa.delete(Order).where(Order.id == 1))
        db.rollback()
    assert (tap.letters(), stored(engine)) == (born(4) + pulsed("gone:1"), [2])


def test_an_autocommit_statement_is_stamped_after_its_wait_for_a_lock(tap, engine, shop):
    only_on("postgresql", engine)

    def unpay():
        with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            connection.execute(sa.update(shop.Order).where(shop.Order.id == 1).values(paid=False))

    with engine.begin() as holder:
        holder.execute(pay(shop, 1))
        (waiter := threading.Thread(target=unpay)).start()
        while not holder.scalar(sa.text("select count(*) from pg_locks where not granted")):
            time.sleep(0.01)
    waiter.join()
    assert tap.letters() == [{"paid:1": True}, {"paid:1": False}]


def test_the_recipe_that_begins_sqlite_transactions_by_hand_is_no_autocommit(tap, engines, shop):
    only_on("sqlite", engine := engines())
    sa.event.listen(engine, "connect", lambda driver, _: setattr(driver, "isolation_level", None))
    sa.event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
    with orm.Session(engine) as db:
        with db.begin_nested():
            db.execute(pay(shop, 1))
        db.rollback()
        db.execute(pay(shop, 2))
        db.commit()
    assert (tap.letters(), stored(engine)) == ([{"paid:2": True}], [2])


def test_two_phases(tap, engine, shop):
    only_on("postgresql", engine)
    with orm.Session(engine, twophase=True) as db:
        for id, end in enumerate([db.rollback, db.commit], 1):
            db.execute(pay(shop, id))
            db.prepare()
            assert tap.letters() == []
            end()
    assert (tap.letters(), stored(engine)) == ([{"paid:2": True}], [2])


def test_each_database_has_its_own_transaction(tap, engine, shop):
    other = sa.create_engine("sqlite://")
    shop.Order.metadata.create_all(other)
    with orm.Session(engine) as db:
        db.execute(pay(shop, 1))
        db.execute(sa.insert(shop.Order).values(id=7), bind_arguments={"bind": other})
        db.connection(bind_arguments={"bind": other}).commit()
        assert tap.letters() == born(7)
    assert tap.letters() == []
    other.dispose()


MODES = ["conditional_savepoint", "create_savepoint", "rollback_only", "control_fully"]


@pytest.mark.parametrize("mode", MODES)
def test_a_session_joined_to_an_outer_transaction_commits_with_that(tap, engine, shop, mode):
    with engine.connect() as connection:
        connection.execute(sa.update(shop.Order).values(note=None))
        with orm.Session(connection, join_transaction_mode=mode) as db:
            db.execute(pay(shop, 1))
            db.commit()
    assert tap.letters() == [{f"paid:{id}": True} for id in stored(engine)]


@pytest.mark.parametrize("is_nested", [False, True])
@pytest.mark.parametrize("mode", MODES)
def test_inside_a_tests_own_transaction_a_sessions_commit_counts(engine, shop, mode, is_nested):
    attachment.detach()
    with engine.connect() as connection:
        connection.execute(sa.update(shop.Order).values(note=None))
        if is_nested:
            connection.begin_nested()
        with (
            ltlguard.testing.monitor("!shipped W paid", per_key=True, expect="violated") as monitor,
            orm.Session(connection, join_transaction_mode=mode) as db,
        ):
            db.get(shop.Order, 1).status = shop.Status.SHIPPED
            db.commit()
            db.get(shop.Order, 1).paid = True
            db.commit()
            db.get(shop.Order, 2).status = shop.Status.SHIPPED
            db.flush()
            db.rollback()
            db.commit()
    assert [(each.key, each.verdict.value) for each in monitor.verdicts] == [("1", "violated")]


@pytest.mark.parametrize("isolation", [{}, {"isolation_level": "AUTOCOMMIT"}], ids=["plain", "autocommit"])
@pytest.mark.parametrize("driver", ["aiosqlite", "psycopg", "asyncpg"])
def test_asyncio(tap, url, shop, driver, isolation):
    if (driver == "aiosqlite") != (url.get_backend_name() == "sqlite"):
        pytest.skip("not this database's driver")
    pytest.importorskip(driver)
    Order, letters = shop.Order, []

    async def work():
        engine = create_async_engine(url.set(drivername=f"{url.get_backend_name()}+{driver}"), **isolation)
        async with AsyncSession(engine) as db:
            for write in (
                sa.insert(Order).values([{"note": "a"}, {"note": "b"}]),
                pay(shop, 1, 2),
                pay(shop, 3).values(status="SHIPPED").returning(Order.id),
                sa.delete(Order).where(Order.id == 3),
            ):
                result = await db.execute(write)
                await db.commit()
                letters.extend(tap.letters())
            assert result.rowcount == 1
            await db.execute(sa.update(Order), [{"id": id, "paid": False} for id in (1, 2)])
            await db.commit()
        await engine.dispose()

    asyncio.run(work())
    assert letters == [
        *born(4, 5),
        {"paid:1": True, "paid:2": True},
        {"paid:3": True, "shipped:3": True},
        *pulsed("gone:3"),
    ]
    assert [(*change[1:4], change[4][1][2]) for change in tap.drain()] == [
        ("paid", False, id, "work") for id in "12"
    ]


def test_stop_takes_every_hook_out_even_amid_a_transaction(tap, engine, shop):
    with engine.begin() as connection:
        connection.execute(pay(shop, 1))
        attachment.detach()
    for owner in (sa.Connection, orm.SessionTransaction):
        assert not [each for each in vars(owner).values() if "ltlguard" in str(getattr(each, "__code__", ""))]
    assert (tap.letters(), stored(engine)) == ([], [1])


def test_without_a_private_method_the_feature_steps_aside(tap, shop, monkeypatch, caplog):
    monitoring = attachment.current()
    attachment.detach()
    before = dict(vars(sa.Connection))
    monkeypatch.delattr(sa.Connection, "_exec_insertmany_context")
    attachment.attach(*monitoring)
    tap.drain()
    assert "cannot watch the commits of" in caplog.text
    assert dict(vars(sa.Connection)).items() < before.items()


def test_on_an_unknown_database_a_statement_runs_untouched_and_is_a_gap(
    tap, engine, shop, monkeypatch, caplog
):
    monkeypatch.setattr(engine.dialect, "name", "elsewhere")
    with engine.begin() as connection:
        assert connection.execute(pay(shop, 1, 2)).rowcount == 2
    assert not any("RETURNING" in sql for sql in engine.sent)
    assert tap.letters() == GAP and "elsewhere is not supported" in caplog.text
