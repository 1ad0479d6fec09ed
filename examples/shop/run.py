"""Start both services, place orders, and compare ltlguard's verdicts with what really happened."""

import argparse
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path

from load import place_orders

HERE = Path(__file__).resolve().parent
SERVICES = ("payments", "shipping")
RULES = {"paid_before_shipped": "shipped unpaid", "shipped_in_time": "shipped late"}


@contextmanager
def open_shop(verdict_file, monitored=True, stores=None):
    """Run each service with two workers on free loopback ports. Yields the port that takes orders.

    With the directory `stores`, each node keeps its state in a file there.
    """
    with ExitStack() as stack:
        free = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(4)
        ]
    ports = dict(zip(SERVICES, free[:2], strict=True))
    environment = {name: value for name, value in os.environ.items() if not name.startswith("LTLGUARD_")}
    environment["SHIPPING_URL"] = f"http://127.0.0.1:{ports['shipping']}"
    with ExitStack() as stack:
        for service, port in ports.items():
            monitoring = {
                "LTLGUARD_SPEC": "ltlguard.toml",
                "LTLGUARD_NODE": service,
                "LTLGUARD_PEERS": f"payments=127.0.0.1:{free[2]},shipping=127.0.0.1:{free[3]}",
                "LTLGUARD_SPANS": "problems",
                "LTLGUARD_VERDICT_FILE": str(verdict_file),
            }
            if stores:
                monitoring["LTLGUARD_STORE"] = str(stores / f"{service}.db")
            options = f"{service}:app --port {port} --workers 2 --log-level warning"
            server = subprocess.Popen(
                [sys.executable, "-m", "uvicorn", *options.split()],
                cwd=HERE,
                env=environment | (monitoring if monitored else {}),
            )
            stack.enter_context(server)
            stack.callback(server.terminate)
        if not wait_for(lambda: all(map(is_serving, ports.values())), 60):
            sys.exit("The services did not start. Is ltlguard installed with its shop extra?")
        yield ports["payments"]


def is_serving(port):
    try:
        with closing(HTTPConnection("127.0.0.1", port, timeout=5)) as connection:
            connection.request("GET", "/openapi.json")
            return connection.getresponse().status == 200
    except OSError:
        return False


def wait_for(condition, timeout_s):
    deadline_s = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline_s:
            return False
        time.sleep(0.1)
    return True


def read_verdicts(path):
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


def disagreements(orders, verdicts):
    """Each way in which the verdicts differ from the services' own record."""
    found = {}
    for verdict in verdicts:
        found.setdefault((verdict["property"], verdict["key"]), []).append(verdict)
    for order in orders:
        for rule in RULES:
            reported = found.get((rule, str(order.id)), [])
            kept = ["satisfied"] if rule == "paid_before_shipped" else []  # A G rule is never satisfied.
            allowed = {True: [["violated"]], False: [kept], None: [["violated"], kept]}[order.broke(rule)]
            if (words := [verdict["verdict"] for verdict in reported]) not in allowed:
                yield f"order {order.id}, {rule}: expected {allowed[0]}, got {words}"
            elif reported and {link["trace_id"] for link in reported[0]["links"]} != {order.trace_id}:
                yield f"order {order.id}, {rule}: not linked to the trace {order.trace_id} alone"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--orders", type=int, default=300, help="how many to place (default: 300)")
    count = parser.parse_args().orders
    print("Starting payments and shipping, two workers each.", flush=True)
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "verdicts.jsonl")
        with open_shop(path) as port:
            print(f"Placing {count} orders.", flush=True)
            orders = place_orders(port, range(1, count + 1))
            wait_for(lambda: not any(disagreements(orders, read_verdicts(path))), 15)
        verdicts = read_verdicts(path)
    print()
    violations = [verdict for verdict in verdicts if verdict["verdict"] == "violated"]
    for verdict in sorted(violations, key=lambda verdict: int(verdict["key"])):
        traces = " ".join({link["trace_id"] for link in verdict["links"]})
        print(f"order {verdict['key']:>4}  {RULES[verdict['property']]:<14}  trace {traces}")
    if problems := list(disagreements(orders, verdicts)):
        sys.exit("\n".join(["", "ltlguard and the services' own record disagree:", *problems]))
    print(f"\n{len(violations)} violations in {count} orders: exactly those in the services' own record.")


if __name__ == "__main__":
    main()
