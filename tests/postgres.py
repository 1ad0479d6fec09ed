"""A real PostgreSQL for tests: one server for each process, on loopback, and a new database for each use.

Use the fixture `postgres`, or `with database() as db`. Both skip the test if the server is not installed.
"""

import functools
import secrets
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import pytest

from examples.orders.postgres import find_programs
from tests.ports import free_ports
from tests.servers import supervise

SETTINGS = (
    "listen_addresses=127.0.0.1",
    "unix_socket_directories=",
    "fsync=off",
    "shared_buffers=16MB",
    "max_prepared_transactions=10",
)


@dataclass(frozen=True)
class Database:
    port: int
    password: str
    name: str = "postgres"
    host: str = "127.0.0.1"
    user: str = "postgres"

    @property
    def url(self):
        return f"postgresql://{self.user}:{self.password}@{self.host}:{self.port}/{self.name}"

    @property
    def django(self):
        """An entry for Django's `DATABASES`."""
        fields = {field.upper(): value for field, value in vars(self).items()}
        return {"ENGINE": "django.db.backends.postgresql", **fields}

    def sqlalchemy(self, driver="psycopg"):
        """The URL for `create_engine`."""
        return self.url.replace("postgresql", f"postgresql+{driver}", 1)

    def connect(self, autocommit=True):
        import psycopg

        return psycopg.connect(self.url, autocommit=autocommit)


@contextmanager
def database():
    """An empty database, which is dropped afterwards even if connections to it are still open."""
    server = _server()
    new = replace(server, name=f"test_{secrets.token_hex(6)}")
    with server.connect() as admin:
        admin.execute(f"create database {new.name}")
    try:
        yield new
    finally:
        with server.connect() as admin:
            admin.execute(f"drop database {new.name} with (force)")


@pytest.fixture
def postgres():
    with database() as new:
        yield new


@functools.cache
def _server():
    psycopg = pytest.importorskip("psycopg")
    if (programs := find_programs()) is None:
        pytest.skip("needs PostgreSQL")

    folder = Path(tempfile.mkdtemp(prefix="ltlguard-postgres-"))
    (folder / "password").write_text(password := secrets.token_hex(12))
    initdb = [programs / "initdb", "-D", "data", "-U", "postgres", "-A", "password", "--pwfile=password"]
    initdb += "-E", "utf8", "--no-locale", "--no-sync"
    server = Database(free_ports(1)[0], password)
    command = [programs / "postgres", "-D", "data", "-p", str(server.port), *(f"--{s}" for s in SETTINGS)]
    supervise(folder, initdb, command, "QUIT", server.connect, psycopg.OperationalError)
    return server
