"""What following commits adds to SQLAlchemy's own work, on SQLite in memory, where it weighs most.

Run as `python -m tests.benchmarks.bench_sqlalchemy`. Times are CPU per transaction, the median of short rounds that
alternate between monitoring on and off; they include draining the journal but not judging.
"""

import time
from statistics import median
from types import SimpleNamespace

import sqlalchemy as sa
from sqlalchemy import orm

from ltlguard.instrument import attachment, proposition
from ltlguard.instrument.journal import Journal

ROUNDS, WARM_UP, TRANSACTIONS = 100, 20, 100


class Base(orm.DeclarativeBase): ...


@proposition("created", key="id", on="insert")
@proposition("paid", key="id", on="commit")
class Order(Base):
    __tablename__ = "orders"
    id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
    paid: orm.Mapped[bool] = orm.mapped_column(default=False)
    views: orm.Mapped[int] = orm.mapped_column(default=0)


def flush_another_column(db, order):
    order.views += 1


def flush_a_watched_column(db, order):
    order.paid = not order.paid


def insert(db, order):
    db.add(Order())


def update_by_condition(db, order):
    db.execute(sa.update(Order).where(Order.id < 2).values(paid=~Order.paid))


def measure(work, db, order, is_monitored):
    journal = Journal(SimpleNamespace(offset_ns=0), lambda: None)
    if is_monitored:
        attachment.attach(journal, ["created", "paid"], lambda name, keyed: None)
    for _ in range(WARM_UP):
        work(db, order)
        db.commit()
    journal.drain(time.time_ns())
    began = time.process_time()
    for _ in range(TRANSACTIONS):
        work(db, order)
        db.commit()
    journal.drain(time.time_ns())
    spent = time.process_time() - began
    attachment.detach()
    return spent / TRANSACTIONS


def main():
    engine = sa.create_engine("sqlite://")
    Base.metadata.create_all(engine)
    with orm.Session(engine, expire_on_commit=False) as db:
        db.add(order := Order())
        db.commit()
        for work in (flush_another_column, flush_a_watched_column, insert, update_by_condition):
            rounds = [[measure(work, db, order, is_on) for is_on in (False, True)] for _ in range(ROUNDS)]
            plain = median(off for off, _ in rounds)
            added = median(on / off - 1 for off, on in rounds)
            print(
                f"{work.__name__.replace('_', ' '):24} {plain * 1e6:5.0f} µs plain, {added:+6.1%} monitored"
            )


if __name__ == "__main__":
    main()
