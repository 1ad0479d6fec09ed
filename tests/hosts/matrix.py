"""Real servers in their stock modes. `python -m tests.hosts.matrix [WORD...]` tries every mode that has the words.

In each, orders are paid on one worker and shipped on another, also across a recycling of all workers, and one ships
unpaid. The driver knows which, so it knows the verdicts. The command also times the stop, with and without ltlguard.
"""

import http.client
import io
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path

from tests.cluster import Cluster, Process, eventually
from tests.ports import free_ports

PATIENCE_S = 90
SCRIPTS = Path(sys.executable).parent


@dataclass(frozen=True)
class Mode:
    command: str
    recycle: str | None = None
    """`hup` the server or `hup-workers`, `touch` the source, or `work` until the workers have had enough."""
    workers: int = 2
    copies: int = 1
    is_green: bool = False

    @property
    def program(self):
        return self.command.split()[0]


GUNICORN = "gunicorn shop:wsgi --bind 127.0.0.1:{port} --workers 2"
UVICORN = "uvicorn shop:asgi --port {port} --timeout-worker-healthcheck 60"
UWSGI = "uwsgi --http-socket 127.0.0.1:{port} --module shop:wsgi --home {venv} --processes 2 --die-on-term"
GRANIAN = "granian --port {port} --workers 2"
CELERY = "celery -A shop worker --without-mingle --without-gossip -n {copy}@shop"
RQ = "rq worker --url {redis}"
RUNSERVER = "django-admin runserver 127.0.0.1:{port}"
WERKZEUG = "python shop.py {port}"
MODES = {
    "gunicorn": Mode(GUNICORN, "hup"),
    "gunicorn --preload": Mode(f"{GUNICORN} --preload", "hup"),
    "gunicorn --threads": Mode(f"{GUNICORN} --threads 2", "hup"),
    "gunicorn gevent": Mode(f"{GUNICORN} -k gevent", "hup", is_green=True),
    "gunicorn gevent --preload": Mode(f"{GUNICORN} -k gevent --preload", "hup", is_green=True),
    "uvicorn": Mode(UVICORN, workers=1),
    "uvicorn --workers": Mode(f"{UVICORN} --workers 2", "hup"),
    "uvicorn --reload": Mode(f"{UVICORN} --reload", "touch", workers=1),
    "uwsgi": Mode(UWSGI),
    "uwsgi --lazy-apps": Mode(f"{UWSGI} --lazy-apps"),
    "uwsgi --master": Mode(f"{UWSGI} --master", "hup-workers"),
    "uwsgi --master --lazy-apps": Mode(f"{UWSGI} --master --lazy-apps", "hup-workers"),
    "uwsgi --master --threads": Mode(f"{UWSGI} --master --threads 2", "hup"),
    "uwsgi --master --py-call-uwsgi-fork-hooks": Mode(f"{UWSGI} --master --py-call-uwsgi-fork-hooks", "hup"),
    "granian wsgi": Mode(f"{GRANIAN} --interface wsgi --blocking-threads 2 shop:wsgi", "hup"),
    "granian asgi": Mode(f"{GRANIAN} --interface asgi shop:asgi", "hup"),
    "celery prefork": Mode(f"{CELERY} -c 2 --max-tasks-per-child 12", "work"),
    "celery prefork, two commands": Mode(f"{CELERY} -c 1 --max-tasks-per-child 12", "work", copies=2),
    "celery solo": Mode(f"{CELERY} -P solo", copies=2),
    "celery threads": Mode(f"{CELERY} -P threads -c 1", copies=2),
    "celery gevent": Mode(f"{CELERY} -P gevent -c 1", copies=2, is_green=True),
    "celery eventlet": Mode(f"{CELERY} -P eventlet -c 1", copies=2, is_green=True),
    "rq worker": Mode(RQ, "work"),
    "rq worker, two commands": Mode(RQ, "work", copies=2),
    "rq worker, preloaded": Mode(f"{RQ} --config shop", "work"),
    "rq worker-pool": Mode("rq worker-pool -n 2 --url {redis}", "work"),
    "rq SpawnWorker": Mode(f"{RQ} -w rq.worker.SpawnWorker", "work"),
    "rq SimpleWorker": Mode(f"{RQ} -w rq.worker.SimpleWorker", copies=2),
    "runserver": Mode(RUNSERVER, "touch", workers=1),
    "runserver of Werkzeug": Mode(WERKZEUG, "touch", workers=1),
    "runserver --noreload": Mode(f"{RUNSERVER} --noreload", workers=1),
}


def missing(mode):
    """A program that the mode needs and this machine lacks."""
    needed = [SCRIPTS / mode.program, *["redis-server"] * (mode.program in ("celery", "rq"))]
    return next((Path(program).name for program in needed if not shutil.which(program)), None)


class Server:
    """Runs `shop.py` as the cluster's node `shop`, or as its lone node."""

    def __init__(self, cluster, mode, more="", wrapper=(), **variables):
        self._cluster, self._mode, self._answers = cluster, mode, count()
        self._port, self._redis_port = free_ports(2)
        self._redis = f"redis://127.0.0.1:{self._redis_port}"
        self._source = cluster.directory / "shop.py"
        self._source.write_text(Path(__file__).with_name("shop.py").read_text() + more)
        # gunicorn keeps a control socket under the first two.
        env = dict.fromkeys(("HOME", "XDG_RUNTIME_DIR", "PYTHONPATH"), str(cluster.directory))
        env |= {"REDIS_URL": self._redis, "C_FORCE_ROOT": "1"}
        if mode.program == "django-admin":
            env["DJANGO_SETTINGS_MODULE"] = "shop"
        if mode.program in ("celery", "rq"):
            self._run(["redis-server", "--port", self._redis_port, "--bind", "127.0.0.1", "--save", ""], env)
            eventually(self._redis_answers, PATIENCE_S)
        node = "shop" if cluster.addresses else None
        self.processes = []
        for copy in range(mode.copies):
            words = mode.command.format(
                port=self._port, redis=self._redis, venv=sys.prefix, copy=copy
            ).split()
            command = [*wrapper, SCRIPTS / words[0], *words[1:]]
            self.processes.append(self._run(command, cluster.environment(node, env, **variables)))
        eventually(self._is_ready, PATIENCE_S)

    @property
    def log(self):
        return "".join(process.log for process in self.processes)

    def do(self, name, key=0):
        """Have some worker record the name. Returns its pid."""
        path = f"/{name}/{key}"
        return self._enqueue(path) if self._mode.program in ("celery", "rq") else self._get(path)

    def recycle(self, workers):
        """Returns once all of these have been replaced."""
        if self._mode.recycle == "hup":
            self.processes[0].send_signal(signal.SIGHUP)
        elif self._mode.recycle == "hup-workers":
            for pid in workers:
                os.kill(pid, signal.SIGHUP)

        def are_gone():
            if not any(Path(f"/proc/{pid}").exists() for pid in workers):
                return True
            if self._mode.recycle == "touch":
                self._source.touch()
            if self._mode.recycle == "work":
                self.do("nothing")
            time.sleep(0.3 if self._mode.recycle == "touch" else 0)
            return False

        eventually(are_gone, PATIENCE_S)
        eventually(self._is_ready, PATIENCE_S)

    def stop(self):
        """Returns how many seconds that took."""
        if self._mode.program == "uwsgi":  # A worker that is still in its request would skip the exit hooks.
            eventually(lambda: "/shipped/unpaid" in self.log)
        time.sleep(0.2)
        began_s = time.monotonic()
        for process in self.processes:
            # Without a master, uWSGI passes no signal on, and runserver kills its child.
            is_leaderless = self._mode.program == "uwsgi" and "--master" not in self._mode.command
            if is_leaderless or self._mode.program in ("django-admin", "python"):
                os.killpg(process.pid, signal.SIGTERM)
            else:
                process.terminate()
        for process in self.processes:
            try:
                process.wait(15)
            except subprocess.TimeoutExpired:  # A gunicorn worker misses a signal that comes while it boots.
                os.killpg(process.pid, signal.SIGTERM)
                process.wait(PATIENCE_S)
        return time.monotonic() - began_s

    def _run(self, command, env):
        cluster = self._cluster
        log_path = cluster.directory / f"server-{len(cluster.processes)}.log"
        with log_path.open("w") as log:
            process = Process(
                list(map(str, command)),
                env={"PATH": os.environ["PATH"]} | env,
                cwd=cluster.directory,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                process_group=0,
            )
        process.log_path, process.stdout = log_path, io.StringIO()
        cluster.processes.append(process)
        return process

    def _redis_answers(self):
        with suppress(ConnectionError), socket.create_connection(("127.0.0.1", self._redis_port)):
            return True

    def _is_ready(self):
        assert all(process.poll() is None for process in self.processes), "the server has ended"
        with suppress(ConnectionError):
            return self.do("nothing")

    def _get(self, path):
        connection = http.client.HTTPConnection("127.0.0.1", self._port, timeout=PATIENCE_S)
        try:
            connection.request("GET", path)
            return int(connection.getresponse().read())
        finally:
            connection.close()

    def _enqueue(self, path):
        answer = self._cluster.directory / f"answer-{next(self._answers)}"
        if self._mode.program == "celery":
            from celery import Celery

            with (
                Celery(broker=self._redis, set_as_current=False) as app,
                app.connection_for_write() as broker,
            ):
                app.send_task("job", (path, str(answer)), connection=broker)
        else:
            import redis
            import rq

            with redis.Redis.from_url(self._redis) as connection:
                rq.Queue(connection=connection).enqueue("shop.job", path, str(answer))
        return int(eventually(lambda: answer.exists() and answer.read_bytes(), PATIENCE_S))


@contextmanager
def shop(directory, mode, *, has_address, **options):
    """With an address, the rule also needs a second node."""
    formula = "G(shop.shipped -> shop.paid | audit.waived)" if has_address else "G(shipped -> paid)"
    with Cluster(directory, "shop audit" * has_address, formula=formula, per_key=True) as cluster:
        if has_address:
            cluster.start("audit")("record('waived', True, 'another')")
        if mode.is_green and has_address:
            sidecar = cluster.launch("shop", ["-m", "ltlguard", "serve"])
            eventually(lambda: "this process holds" in sidecar.log, PATIENCE_S)
        yield cluster, Server(cluster, mode, **options)


def trade(server, mode):
    """Every order is paid before it ships, except the one called `unpaid`."""
    workers, keys = {server.do("paid", "early")}, count()

    def changes_hands(key):
        pids = {server.do("paid", key), *pool.map(partial(server.do, "shipped"), [key] * 3)}
        workers.update(pids)
        return len(pids) > 1

    with ThreadPoolExecutor(3) as pool:
        eventually(lambda: mode.workers == 1 or changes_hands(next(keys)), PATIENCE_S)
        if mode.recycle:
            server.recycle(workers)
            assert server.do("shipped", "early") not in workers
        # A worker that gets the stop while it boots misses it, or under uWSGI passes it on a second time.
        if mode.recycle in ("hup", "hup-workers"):
            eventually(lambda: changes_hands(next(keys)), PATIENCE_S)
    server.do("shipped", "unpaid")


def check(directory, mode, *, has_address, **options):
    """Returns the seconds that the stop took."""
    with shop(directory, mode, has_address=has_address, **options) as (cluster, server):
        trade(server, mode)
        eventually(lambda: ("unpaid", "violated") in cluster.outcomes(), PATIENCE_S)
        stop_s = server.stop()
        verdicts = [(each["key"], each["verdict"], each["certain"]) for each in cluster.verdicts()]
        assert verdicts == [("unpaid", "violated", True)], cluster.verdicts()
        assert "the monitor failed" not in server.log and "ltlguard/" not in server.log
    return stop_s


def plain_stop_s(directory, mode):
    with Cluster(directory) as cluster:
        server = Server(cluster, mode, disabled=True)
        trade(server, mode)
        return server.stop()


def best_stop_s(run, goal_s):
    """A stop that misses the goal is timed again: servers poll, and RQ now and then waits a minute for Redis."""
    best_s = float("inf")
    for _ in range(3):
        with tempfile.TemporaryDirectory() as directory, redirect_stdout(io.StringIO()) as logs:
            try:
                best_s = min(best_s, run(Path(directory)))
            except Exception:
                print(logs.getvalue(), traceback.format_exc(), file=sys.stderr)
                return None
        if best_s <= goal_s:
            break
    return best_s


def main(words):
    has_failed = False
    print(f"{'seconds to stop':44}{'plain':>12}{'no address':>12}{'address':>12}")
    for name, mode in MODES.items():
        if not all(word in name for word in words):
            continue
        if program := missing(mode):
            print(f"{name:44}needs {program}")
            continue
        plain_s = best_stop_s(partial(plain_stop_s, mode=mode), 10)
        cells, goal_s = [_cell(plain_s, 10)], (plain_s or 0) + 1
        for has_address in False, True:
            run = partial(check, mode=mode, has_address=has_address)
            cells.append(_cell(best_stop_s(run, goal_s), goal_s) if has_address or not mode.is_green else "-")
        has_failed |= any(cell.endswith(("SLOW", "FAILED")) for cell in cells)
        print(f"{name:44}" + "".join(f"{cell:>12}" for cell in cells), flush=True)
    return has_failed


def _cell(stop_s, goal_s):
    return "FAILED" if stop_s is None else f"{stop_s:.2f}{' SLOW' * (stop_s > goal_s)}"


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
