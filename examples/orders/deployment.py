"""The processes of the example: a database, Redis, gunicorn and Celery. Each can be stopped, killed and started."""

import json
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from postgres import Postgres

HERE = Path(__file__).resolve().parent
START_S = 90
STOP_S = 30


def wait_for(condition, timeout_s):
    deadline_s = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline_s:
            return False
        time.sleep(0.1)
    return True


class Service:
    """A command that runs in a process group of its own."""

    def __init__(self, name, command, environment, is_ready):
        self.name, self.command, self.environment, self._is_ready = name, command, environment, is_ready
        self._process = None

    def start(self):
        self._process = subprocess.Popen(
            self.command, cwd=HERE, env=self.environment, stdout=subprocess.DEVNULL, process_group=0
        )

    def wait_until_ready(self):
        wait_for(lambda: self._process.poll() is not None or self._is_ready(), START_S)
        if not self._is_ready():
            sys.exit(f"{self.name} did not start. Is ltlguard installed with its orders extra?")

    def stop(self):
        """Let it finish its work and exit."""
        if self._process:
            self._process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(STOP_S)
            self.kill()

    def kill(self):
        """kill -9 it and its workers."""
        if self._process:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
            self._process = None


class Deployment:
    """`services` holds `redis` and the two nodes, `web` and `worker`. They run inside a `with` block."""

    def __init__(self, directory, database):
        self.verdict_file = directory / "verdicts.jsonl"
        self.port, web_port, worker_port = _free_ports(3)
        broker = directory / "redis.sock"
        self.settings = {
            "DJANGO_SETTINGS_MODULE": "shop.settings",
            "ORDERS_DATABASE": json.dumps(database),
            "ORDERS_BROKER": f"redis+socket://{broker}",
        }
        """The variables that the application needs, monitored or not."""
        monitoring = {
            "LTLGUARD_SPEC": "ltlguard.toml",
            "LTLGUARD_PEERS": f"web=127.0.0.1:{web_port},worker=127.0.0.1:{worker_port}",
            "LTLGUARD_VERDICT_FILE": str(self.verdict_file),
        }

        def node(name, command, *ports):
            environment = os.environ | self.settings | monitoring | {"LTLGUARD_NODE": name}
            arguments = [sys.executable, "-m", *command.split()]
            return Service(name, arguments, environment, lambda: all(map(is_listening, ports)))

        if not shutil.which("redis-server"):
            sys.exit("This example needs redis-server on the PATH. On Debian: apt-get install redis-server")
        redis = ["redis-server", "--port", "0", "--unixsocket", str(broker), "--save", ""]
        site = f"django.core.wsgi:get_wsgi_application() --bind 127.0.0.1:{self.port} --workers 2"
        tasks = "worker --concurrency 2 --without-mingle --without-gossip --without-heartbeat"
        services = [
            Service("redis", redis, None, broker.exists),
            node("web", f"gunicorn {site} --log-level warning", self.port, web_port),
            node("worker", f"celery --app shop.tasks {tasks}", worker_port),
        ]
        self.services = {service.name: service for service in services}

    def __enter__(self):
        with ExitStack() as stack:
            for service in self.services.values():
                stack.callback(service.stop)
                service.start()
                if service.name == "redis":
                    service.wait_until_ready()
            for service in self.services.values():
                service.wait_until_ready()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception):
        self._stack.close()

    def verdicts(self):
        lines = self.verdict_file.read_text().split("\n")[:-1] if self.verdict_file.exists() else []
        return [json.loads(line) for line in lines]


@contextmanager
def open_database(directory, postgres):
    """Yields an entry for `DATABASES`. `postgres` is None for SQLite, a URL, or "" for a server of our own."""
    if postgres is None:
        options = {"transaction_mode": "IMMEDIATE", "timeout": 30, "init_command": "PRAGMA journal_mode=WAL"}
        yield {
            "ENGINE": "django.db.backends.sqlite3",
            "NAME": str(directory / "orders.db"),
            "OPTIONS": options,
        }
        return
    import psycopg

    with ExitStack() as stack:
        postgres = postgres or Postgres(stack).url
        try:
            admin = stack.enter_context(psycopg.connect(postgres, autocommit=True))
        except psycopg.Error as error:
            sys.exit(f"Cannot connect to PostgreSQL: {error}")
        schema = f"ltlguard_orders_{secrets.token_hex(4)}"  # Nothing else in that database is touched.
        admin.execute(f"CREATE SCHEMA {schema}")
        stack.callback(admin.execute, f"DROP SCHEMA {schema} CASCADE")
        options = psycopg.conninfo.conninfo_to_dict(postgres, options=f"-c search_path={schema}")
        yield {"ENGINE": "django.db.backends.postgresql", "NAME": admin.info.dbname, "OPTIONS": options}


def _free_ports(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in sockets]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
