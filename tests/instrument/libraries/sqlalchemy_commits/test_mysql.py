"""Where MySQL and MariaDB differ from the other databases."""

from contextlib import suppress

import pytest
import sqlalchemy as sa
from sqlalchemy import orm

from tests.instrument.libraries.sqlalchemy_commits.expect import GAP, born

pytestmark = pytest.mark.parametrize("url", ["mysql"], indirect=True)


def pay(shop, id, paid=True):
    return sa.update(shop.Order).where(shop.Order.id == id).values(paid=paid)


def stored(engine):
    with engine.connect() as connection:
        return connection.scalars(sa.text("select id from orders where paid order by id")).all()


def test_the_application_gets_its_row_counts_and_new_keys(tap, engine, shop):
    with orm.Session(engine) as db:
        for order in db.scalars(sa.select(shop.Order)):
            order.paid = True
        db.commit()
    assert tap.letters() == [{f"paid:{id}": True for id in (1, 2, 3)}]
    with engine.begin() as connection:
        result = connection.execute(sa.insert(shop.Order).values(note="new"))
    assert (result.inserted_primary_key, result.lastrowid, tap.letters()) == ((4,), 4, born(4))


def test_a_deadlock_undoes_all_before_it_and_what_follows_commits(tap, engine, shop, mysql):
    with engine.begin() as connection:
        connection.execute(pay(shop, 1))
        savepoint = connection.begin_nested()
        with mysql.deadlock("orders", 1, 2), pytest.raises(sa.exc.OperationalError, match="Deadlock"):
            connection.exec_driver_sql("select 1 from orders where id = 2 for update")
        connection.execute(pay(shop, 3))
        with pytest.raises(sa.exc.OperationalError, match="does not exist"):
            savepoint.rollback()
    assert (tap.letters(), stored(engine)) == ([{"paid:3": True}], [3])


def test_a_lock_timeout_undoes_only_its_statement(tap, engine, shop):
    with engine.begin() as connection, engine.connect() as rival:
        rival.execute(pay(shop, 2))
        connection.execute(pay(shop, 1))
        connection.exec_driver_sql("set innodb_lock_wait_timeout = 1")
        with pytest.raises(sa.exc.OperationalError, match="timeout"):
            connection.execute(pay(shop, 2))
    assert (tap.letters(), stored(engine)) == ([{"paid:1": True}], [1])


def test_the_rows_before_one_that_fails_stay(tap, engine, shop):
    table = shop.Order.__table__
    rows = [{"which": id, "paid": True, "note": "unique"} for id in (1, 2)]
    with engine.begin() as connection, suppress(sa.exc.IntegrityError):
        connection.execute(table.update().where(table.c.id == sa.bindparam("which")), rows)
    assert (tap.letters(), stored(engine)) == ([{"paid:1": True}], [1])


def test_a_row_that_a_write_leaves_as_it_is_is_not_read_from_an_older_snapshot(tap, engine, shop):
    with engine.begin() as connection:
        assert connection.scalar(sa.text("select count(*) from orders where paid")) == 0
        with engine.begin() as other:
            other.execute(pay(shop, 1))
        connection.execute(pay(shop, 1, shop.Order.id > 0))
    assert tap.letters() == [{"paid:1": True}] * 2


@pytest.mark.parametrize(
    "options", [{"isolation_level": "AUTOCOMMIT"}, {"connect_args": {"autocommit": True}}]
)
def test_autocommit_is_stamped_before_others_see_the_row(tap, engine, engines, shop, options, monkeypatch):
    stamp, seen = tap.journal.stamp, []
    monkeypatch.setattr(tap.journal, "stamp", lambda letters: seen.append(stored(engine)) or stamp(letters))
    with engines(**options).connect() as connection:
        connection.execute(pay(shop, 1))
        assert (seen, tap.letters(), stored(engine)) == ([[]], [{"paid:1": True}], [1])
        connection.exec_driver_sql("BEGIN")
        connection.execute(pay(shop, 2))
        connection.exec_driver_sql("ROLLBACK")
    assert (tap.letters(), stored(engine)) == ([], [1])


def test_a_write_that_does_not_name_its_rows_is_a_gap_once_it_commits(tap, engine, shop, caplog):
    statement = sa.update(shop.Order).where(shop.Order.id > 1).values(paid=True)
    with engine.connect() as connection:
        connection.execute(statement)
        connection.rollback()
        assert (tap.letters(), caplog.messages) == ([], [])
        assert connection.execute(statement).rowcount == 2
        connection.commit()
    assert tap.letters() == GAP and "does not name its rows" in caplog.text
