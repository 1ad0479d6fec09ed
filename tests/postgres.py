"""A real PostgreSQL for tests: one server for each process, on loopback, and a new database for each use.

Use the fixture `postgres`, or `with database() as db`. Both skip the test if the server is not installed.
"""

import atexit
import functools
import os
import secrets
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import pytest

from examples.orders.postgres import as_owner, find_programs
from tests.ports import free_ports

START_SECONDS = 90
SETTINGS = (
    "listen_addresses=127.0.0.1",
    "unix_socket_directories=",
    "fsync=off",
    "shared_buffers=16MB",
    "max_prepared_transactions=10",
)

# The shell stops the server and removes its files once its input ends, so also when pytest is killed.
_SUPERVISOR = """
trap '' INT TERM HUP
folder=$1; shift
"$@" </dev/null & server=$!
read line
kill -QUIT $server; wait $server
rm -rf "$folder"
"""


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
    options = as_owner(folder) | {"stderr": subprocess.STDOUT}
    (folder / "password").write_text(password := secrets.token_hex(12))
    initdb = [programs / "initdb", "-D", "data", "-U", "postgres", "-A", "password", "--pwfile=password"]
    made = subprocess.run(
        [*initdb, "-E", "utf8", "--no-locale", "--no-sync"], stdout=subprocess.PIPE, **options
    )
    if made.returncode:
        shutil.rmtree(folder)
        raise RuntimeError(f"initdb failed: {made.stdout.decode()}")

    server = Database(free_ports(1)[0], password)
    command = [programs / "postgres", "-D", "data", "-p", str(server.port), *(f"--{s}" for s in SETTINGS)]
    with (folder / "log").open("w") as log:
        supervisor = subprocess.Popen(
            ["sh", "-c", _SUPERVISOR, "sh", folder, *command],
            stdin=subprocess.PIPE,
            stdout=log,
            start_new_session=True,
            **options,
        )
    atexit.register(_stop, supervisor, os.getpid())

    deadline = time.monotonic() + START_SECONDS
    while True:
        try:
            server.connect().close()
            return server
        except psycopg.OperationalError:
            if time.monotonic() > deadline:
                raise RuntimeError(f"PostgreSQL did not start: {(folder / 'log').read_text()}") from None
            time.sleep(0.05)


def _stop(supervisor, owner):
    if os.getpid() == owner:  # A forked child inherits the exit handler.
        supervisor.communicate(b"\n")
