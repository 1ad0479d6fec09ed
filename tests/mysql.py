"""A real MariaDB or MySQL for tests, whichever `mysqld` is first on PATH. It is used as `tests.postgres` is."""

import functools
import importlib.util
import os
import secrets
import shutil
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import pytest

from tests.servers import supervise

SETTINGS = (
    "skip-networking",
    "skip-log-bin",
    "loose-mysqlx=off",
    "innodb-buffer-pool-size=16M",
    "innodb-flush-log-at-trx-commit=0",
    "performance-schema=off",
)


@dataclass(frozen=True)
class Database:
    socket: str
    """It is in a private folder, so `root` needs no password."""
    name: str | None = None

    @property
    def django(self):
        return {"ENGINE": "django.db.backends.mysql", "HOST": self.socket, "USER": "root", "NAME": self.name}

    def sqlalchemy(self):
        return f"mysql+pymysql://root@/{self.name}?unix_socket={self.socket}"

    def connect(self):
        import pymysql

        return pymysql.connect(unix_socket=self.socket, user="root", database=self.name, autocommit=True)

    def await_lock_wait(self):
        with self.connect() as admin:
            waiting = "select 1 from information_schema.innodb_trx where trx_state = 'LOCK WAIT'"
            while not admin.cursor().execute(waiting):
                time.sleep(0.15)  # The table is refreshed only if it has not been read for 0.1 s.

    @contextmanager
    def deadlock(self, table, held, wanted):
        """The caller holds one row, and will ask for the other. A heavier transaction then wins the deadlock."""
        with self.connect() as rival, ThreadPoolExecutor(1) as pool:
            rival.query("create table ballast (n int)")
            rival.begin()
            rival.query(f"insert into ballast values {', '.join(['(0)'] * 100)}")
            rival.cursor().execute(f"select 1 from {table} where id = {wanted} for update")
            done = pool.submit(rival.cursor().execute, f"select 1 from {table} where id = {held} for update")
            self.await_lock_wait()
            yield
            done.result()
            rival.rollback()


@contextmanager
def database():
    server = _server()
    new = replace(server, name=f"test_{secrets.token_hex(6)}")
    with server.connect() as admin:
        admin.query(f"create database {new.name}")
    yield new


@pytest.fixture
def mysql():
    with database() as new:
        yield new


@functools.cache
def _server():
    pymysql = pytest.importorskip("pymysql")
    if not (program := shutil.which("mysqld", path=f"{os.environ['PATH']}:/usr/sbin")):
        pytest.skip("needs MariaDB or MySQL")
    if not importlib.util.find_spec("MySQLdb"):
        pymysql.install_as_MySQLdb()

    folder = Path(tempfile.mkdtemp(prefix="ltlguard-mysql-"))
    common = ["--no-defaults", f"--datadir={folder}/data"]
    if "MariaDB" in subprocess.check_output([program, "--version"], text=True):
        install = ["mariadb-install-db", *common, "--auth-root-authentication-method=normal"]
    else:
        install = [program, *common, "--initialize-insecure"]
    server = Database(f"{folder}/socket")
    command = [program, *common, f"--socket={server.socket}", *(f"--{each}" for each in SETTINGS)]
    supervise(folder, install, command, "KILL", server.connect, pymysql.OperationalError)
    return server
