"""A node under real web servers."""

import http.client
import os
import signal
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.cluster import Cluster, eventually
from tests.ports import free_ports

APP = """
import os, ltlguard

def handle(path):
    _, name, key = path.split("/")
    ltlguard.record(name, True, key)
    return str(os.getpid()).encode()

def wsgi(environ, start_response):
    body = handle(environ["PATH_INFO"])
    start_response("200 OK", [])
    return [body]

async def asgi(scope, receive, send):
    body = handle(scope["path"])
    await send({"type": "http.response.start", "status": 200})
    await send({"type": "http.response.body", "body": body})
"""
GUNICORN = "-m gunicorn app:wsgi --bind 127.0.0.1:{port} --workers 2"
RECYCLING = f"{GUNICORN} --max-requests 35"
UVICORN = "-m uvicorn app:asgi --port {port} --workers 2 --lifespan off --timeout-worker-healthcheck 60"
ORDERS = 60


def launch(cluster, node, command, more=""):
    (cluster.directory / "app.py").write_text(APP + more)
    (port,) = free_ports(1)
    # gunicorn keeps a control socket under these.
    env = dict.fromkeys(("HOME", "XDG_RUNTIME_DIR"), str(cluster.directory))
    server = cluster.launch(node, command.format(port=port).split(), env)

    def get(path):
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
        try:
            connection.request("GET", path)
            return int(connection.getresponse().read())
        except ConnectionRefusedError:
            return None
        finally:
            connection.close()

    eventually(lambda: get("/ready/0"), 90)
    return server, get


def shut_down(server):
    server.terminate()
    try:
        server.wait(5)
    except subprocess.TimeoutExpired:  # A gunicorn worker misses a signal that comes while it boots.
        os.killpg(server.pid, signal.SIGTERM)
        server.wait(30)


@pytest.mark.parametrize(
    ("command", "nodes"),
    [(RECYCLING, "shop audit"), (f"{RECYCLING} --preload", "shop audit"), (RECYCLING, ""), (UVICORN, "")],
    ids=["gunicorn", "preload", "gunicorn-alone", "uvicorn-alone"],
)
def test_workers_are_one_node_and_lose_nothing(tmp_path, command, nodes):
    formula = "G(shop.shipped -> shop.paid | audit.waived)" if nodes else "G(shipped -> paid)"
    with Cluster(tmp_path, nodes, formula=formula, per_key=True) as cluster:
        if nodes:
            cluster.start("audit")("0")
        server, get = launch(cluster, nodes and "shop", command)
        unpaid = range(0, ORDERS, 7)
        with ThreadPoolExecutor(3) as pool:
            workers = set(pool.map(get, [f"/paid/{key}" for key in range(ORDERS) if key not in unpaid]))
            workers |= set(pool.map(get, [f"/shipped/{key}" for key in range(ORDERS)]))
        cluster.verdicts(len(unpaid))
        shut_down(server)
        assert Counter(cluster.outcomes()) == Counter((str(key), "violated") for key in unpaid)
        assert len(workers) > 2 or command == UVICORN
        assert "Traceback" not in server.log


def test_uvicorn_hands_over_when_it_restarts_its_workers(tmp_path):
    with Cluster(tmp_path, formula="G(shipped -> paid)", per_key=True) as cluster:
        server, get = launch(cluster, "", UVICORN)
        eventually(lambda: server.log.count("Started server process") == 2)
        get("/paid/1")
        server.send_signal(signal.SIGHUP)
        eventually(lambda: server.log.count("Finished server process") == 2)
        get("/shipped/1")
        get("/shipped/2")
        shut_down(server)
        assert cluster.outcomes() == [("2", "violated")]


def test_a_preloaded_worker_joins_only_when_gunicorn_has_set_it_up(tmp_path):
    """Before that it has the master's user, and would lose a SIGTERM to the master's handlers."""
    (tmp_path / "gunicorn.conf.py").write_text(
        "import threading\n"
        "def show(*_):\n"
        "    print('ltlguard-monitor' in [thread.name for thread in threading.enumerate()], flush=True)\n"
        "post_fork = lambda server, worker: show()\n"
        "post_worker_init = lambda worker: show()\n"
    )
    with Cluster(tmp_path, formula="G(shipped -> paid)", per_key=True) as cluster:
        server, _ = launch(cluster, "", f"{GUNICORN} --workers 1 --preload")
        shut_down(server)
        assert server.stdout.read().split() == ["False", "True"]


def test_a_server_that_stops_with_unjudged_keys_says_so(tmp_path):
    variables = {"formula": "!shop.shipped W bank.paid", "per_key": True, "exit_timeout": "300ms"}
    with Cluster(tmp_path, "shop bank", **variables) as cluster:
        server, get = launch(cluster, "shop", f"{GUNICORN} --workers 1")
        get("/shipped/1")
        shut_down(server)
        assert cluster.outcomes() == [(None, "inconclusive")]


def test_the_supervisor_of_an_instrumented_uvicorn_leaves_the_node_to_its_workers(tmp_path):
    scripts = Path(sys.executable).parent
    command = UVICORN.replace("-m uvicorn", f"{scripts / 'opentelemetry-instrument'} {scripts / 'uvicorn'}")
    callback = "ltlguard.on_verdict(lambda report: open('called', 'w').close())"
    with Cluster(tmp_path, "shop", formula="G(shipped -> paid)", per_key=True) as cluster:
        server, get = launch(cluster, "shop", command, callback)
        eventually(lambda: server.log.count("Started server process") == 2)
        assert cluster.status("shop")["processes"] == 2
        get("/shipped/1")
        eventually((tmp_path / "called").exists)
        shut_down(server)


def test_the_child_of_a_gunicorn_worker_is_monitored(tmp_path):
    forking = """
import multiprocessing
def handle(path, handle=handle):
    child = multiprocessing.get_context("fork").Process(target=handle, args=(path,))
    child.start()
    child.join()
    return b"1"
"""
    with Cluster(tmp_path, formula="!shipped W paid", per_key=True) as cluster:
        server, get = launch(cluster, "", f"{GUNICORN} --workers 1", forking)
        get("/paid/1")
        get("/shipped/2")
        shut_down(server)
        assert cluster.outcomes() == [("1", "satisfied"), ("2", "violated")]
