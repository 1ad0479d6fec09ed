"""`ltlguard demo`: the paper's three drones, as three processes that talk over gRPC."""

from __future__ import annotations

import argparse
import json
import os
import socket
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from textwrap import indent
from typing import Any

FORMULA = "!a.arrived U (a.arrived U (b.arrived & c.arrived))"
NODES = ("a", "b", "c")
Move = tuple[float, str, bool]
FLIGHTS: tuple[tuple[str, Sequence[Move], str], ...] = (
    ("the leader waits", ((0.21, "a", True), (0.52, "b", True), (0.9, "c", True)), "satisfied"),
    ("the leader leaves early", ((0.32, "a", True), (0.67, "b", True), (1.0, "a", False)), "violated"),
)
"""The paper's two runs at ten times the speed, and the verdicts that it gives them."""
VERDICT_WAIT_S = 10.0
LANDING_S = 5.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It uses free loopback ports, and ignores the LTLGUARD_* and OTEL_* variables."


def run(arguments: argparse.Namespace) -> int:
    print("Three drones, three processes, no central monitor. Each knows only whether it has arrived.")
    print("The rule: once the leader, a, arrives, it stays until b and c are both there.")
    print(f"\n  {FORMULA}")
    is_as_published = True
    for number, (title, moves, expected) in enumerate(FLIGHTS, 1):
        print(f"\nRun {number}: {title}", flush=True)
        with _launch() as drones:
            verdicts = _fly(drones, moves)
        if verdicts != [expected]:
            is_as_published = False
            print(f"ltlguard demo: expected {expected}, got {', '.join(verdicts) or 'none'}", file=sys.stderr)
    return 0 if is_as_published else 1


class _Drone:
    def __init__(self, node: str, addresses: dict[str, str]) -> None:
        self.node, self.address = node, addresses[node]
        inherited = {k: v for k, v in os.environ.items() if not k.upper().startswith(("LTLGUARD_", "OTEL_"))}
        variables = {
            "LTLGUARD_FORMULA": FORMULA,
            "LTLGUARD_NODE": node,
            "LTLGUARD_PEERS": ",".join(f"{name}={address}" for name, address in addresses.items()),
            "LTLGUARD_EXIT_TIMEOUT": "200ms",
        }
        quiet = "import logging; logging.getLogger('ltlguard').setLevel(logging.ERROR)"
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"{quiet}; from ltlguard.cli.demo_drone import main; main()"],
            env=inherited | variables,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,  # Ctrl-C reaches only the demo, which then lands the drones.
        )

    def ask(self, **order: object) -> Any:
        assert self.process.stdin and self.process.stdout
        with suppress(BrokenPipeError):
            print(json.dumps(order), file=self.process.stdin, flush=True)
            if line := self.process.stdout.readline():
                return json.loads(line)
        raise OSError(f"the process of drone {self.node} ended early")

    def dismiss(self) -> None:
        assert self.process.stdin
        with suppress(BrokenPipeError):
            self.process.stdin.close()

    def land(self) -> None:
        with self.process, suppress(subprocess.TimeoutExpired):
            try:
                self.process.wait(LANDING_S)
            finally:
                self.process.kill()


@contextmanager
def _launch() -> Iterator[dict[str, _Drone]]:
    with ExitStack() as stack:
        sockets = {node: stack.enter_context(socket.create_server(("127.0.0.1", 0))) for node in NODES}
        addresses = {node: f"127.0.0.1:{each.getsockname()[1]}" for node, each in sockets.items()}
    drones: dict[str, _Drone] = {}
    try:
        for node in NODES:
            drones[node] = _Drone(node, addresses)
        yield drones
    finally:
        for drone in drones.values():
            drone.dismiss()
        for drone in drones.values():
            drone.land()


def _fly(drones: dict[str, _Drone], moves: Sequence[Move]) -> list[str]:
    """Make the moves, and print what the monitors found and what it cost. Returns the verdicts."""

    def ask_all(start_ns: int) -> list[Any]:
        return [drone.ask(start_ns=start_ns) for drone in drones.values()]

    for drone in drones.values():
        drone.ask(start_ns=0)
        print(f"  drone {drone.node} is process {drone.process.pid} on {drone.address}", flush=True)
    before, start_ns, start_s = ask_all(0), time.time_ns(), time.monotonic()
    print()
    for at_s, node, arrived in moves:
        time.sleep(max(start_s + at_s - time.monotonic(), 0))
        print(f"  {time.monotonic() - start_s:.2f}s  {node} {'arrives' if arrived else 'leaves'}", flush=True)
        drones[node].ask(start_ns=start_ns, arrived=arrived)
    deadline_s = time.monotonic() + VERDICT_WAIT_S
    while not any(answer["verdicts"] for answer in ask_all(start_ns)) and time.monotonic() < deadline_s:
        time.sleep(0.01)
    time.sleep(0.1)  # A packet counts once it is acknowledged.
    after = ask_all(start_ns)
    verdicts = [verdict for answer in after for verdict in answer["verdicts"]]
    for verdict in verdicts:
        print(f"\n{indent(verdict['timeline'], '  ')}\n")
        print(f"  found by drone {verdict['node']}, {verdict['delay_ns'] / 1e6:.1f} ms after the change")
    _print_traffic(before, after)
    return [verdict["verdict"] for verdict in verdicts]


def _print_traffic(before: list[Any], after: list[Any]) -> None:
    def growth(field: str) -> int:
        return int(sum(new[field] - old[field] for old, new in zip(before, after, strict=True)))

    messages: Counter[str] = Counter()
    for old, new in zip(before, after, strict=True):
        messages += Counter(new["messages"]) - Counter(old["messages"])
    kinds = ", ".join(f"{count} {kind}" for kind, count in sorted(messages.items()))
    meeting = sum(answer["packets"] for answer in before)
    print(f"  messages: {kinds or 'none'}")
    print(f"  packets: {growth('packets')} in flight ({growth('bytes')} bytes), after {meeting} at start-up")
