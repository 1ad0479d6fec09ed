"""A node under real web servers."""

import http.client
import os
import signal
import subprocess
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.cluster import Cluster, eventually, free_ports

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
UVICORN = "-m uvicorn app:asgi --port {port} --workers 2 --lifespan off --no-access-log"
ORDERS = 60


def launch(cluster, node, command):
    (cluster.directory / "app.py").write_text(APP)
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

    eventually(lambda: get("/ready/0"))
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


@pytest.mark.parametrize("preload", ["", "--preload"])
def test_gevent_workers_serve_unmonitored(tmp_path, preload):
    with Cluster(tmp_path, "shop", formula="G(shipped -> paid)", per_key=True) as cluster:
        server, get = launch(cluster, "shop", f"{GUNICORN} --workers 1 --worker-class gevent {preload}")
        assert get("/shipped/1")
        server.wait_for_log("cannot run under gevent")
        server.terminate()
        assert server.wait(30) == 0
