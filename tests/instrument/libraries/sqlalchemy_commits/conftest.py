import enum
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
import sqlalchemy as sa
from sqlalchemy import orm

from ltlguard.instrument import proposition
from tests.postgres import database


class Status(enum.Enum):
    NEW = "new"
    SHIPPED = "shipped"


@pytest.fixture(scope="package")
def shared_postgres():
    with database() as shared:
        yield shared


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, tmp_path):
    """An empty database."""
    if request.param == "sqlite":
        return sa.make_url(f"sqlite:///{tmp_path}/shop.db")
    if request.param == "mysql":
        return sa.make_url(request.getfixturevalue("mysql").sqlalchemy())
    shared = request.getfixturevalue("shared_postgres")
    with shared.connect() as admin:
        admin.execute("drop schema public cascade; create schema public")
    return sa.make_url(shared.sqlalchemy())


@pytest.fixture
def engines(url):
    """Makes engines. Each lists in `sent` the SQL that reaches its driver."""
    with ExitStack() as stack:

        def make(**options):
            engine = sa.create_engine(url, **options)
            engine.sent = []
            stack.callback(engine.dispose)

            @sa.event.listens_for(engine, "connect")
            def spy(connection, record):
                if url.get_backend_name() == "sqlite":
                    connection.execute("pragma foreign_keys = on")
                    connection.set_trace_callback(engine.sent.append)
                if not hasattr(connection, "cursor_factory"):
                    return

                class Cursor(type(connection.cursor())):
                    def execute(self, sql, *args, **kwargs):
                        engine.sent.append(sql)
                        return super().execute(sql, *args, **kwargs)

                connection.cursor_factory = Cursor

            return engine

        yield make


@pytest.fixture
def engine(engines):
    return engines()


@pytest.fixture
def Base():
    class Base(orm.DeclarativeBase): ...

    yield Base
    Base.registry.dispose()


@pytest.fixture
def shop(tap, engine, Base):
    """Orders 1 to 3, which were there before monitoring began."""

    @proposition("created", key="id", on="insert")
    @proposition("gone", key="id", on="delete")
    @proposition("paid", key="id", on="commit")
    @proposition(
        "shipped", attr="status", when=lambda status: status is Status.SHIPPED, key="id", on="commit"
    )
    class Order(Base):
        __tablename__ = "orders"
        id = orm.mapped_column(sa.Integer, sa.Identity(start=4), primary_key=True)
        paid = orm.mapped_column(sa.Boolean, server_default=sa.false(), nullable=False)
        status = orm.mapped_column(sa.Enum(Status), default=Status.NEW)
        note = orm.mapped_column(sa.String(40), unique=True)

    Base.metadata.create_all(engine)
    with engine.begin() as connection:
        connection.execute(sa.insert(Order), [{"id": id} for id in (1, 2, 3)])
    tap.attach("created", "gone", "paid", "shipped")
    engine.sent.clear()
    return SimpleNamespace(Order=Order, Status=Status)
