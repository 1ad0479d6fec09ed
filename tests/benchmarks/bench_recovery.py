"""How long after `kill -9` a restarted node gives verdicts again, beside a first start of the same node.

Both times run from the launch of the process, so they include Python's start. The target is 3 s.
"""

import io
import statistics
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path

from tests.cluster import Cluster, eventually

ROUNDS = 3
OUTAGE_S = 3
"""Long enough for the survivor's retries to reach their slowest."""


def time_to_verdict(cluster, nodes, name):
    """Start the node, and make a violation that needs it."""

    def violations():
        return {line["id"] for line in cluster.verdicts() if line["verdict"] == "violated"}

    before, began_s = violations(), time.monotonic()
    nodes[name] = cluster.start(name)
    for value in (False, True):
        for node in nodes.values():
            node(f"record('x', {value})")
    eventually(lambda: violations() - before)
    return time.monotonic() - began_s


def measure(victim, survivor):
    with (
        tempfile.TemporaryDirectory() as path,
        Cluster(Path(path), "a b", formula="G !(a.x & b.x)") as cluster,
    ):
        nodes = {survivor: cluster.start(survivor)}
        nodes[survivor]("0")
        first_s, restarts_s = time_to_verdict(cluster, nodes, victim), []
        for _ in range(ROUNDS):
            nodes["b"]("record('x', False); flush()")  # Only b refutes the exit now, so it has the duty.
            nodes[victim].crash()
            nodes[survivor]("record('x', False)")
            time.sleep(OUTAGE_S)
            restarts_s.append(time_to_verdict(cluster, nodes, victim))
        return first_s, restarts_s


def main():
    for label, victim, survivor in (("with the duty", "b", "a"), ("without the duty", "a", "b")):
        with redirect_stdout(io.StringIO()):
            first_s, restarts_s = measure(victim, survivor)
        median_s = statistics.median(restarts_s)
        print(
            f"node {label}: back after {median_s:.2f} s (worst {max(restarts_s):.2f} s), "
            f"{median_s / first_s:.1f} times its first start"
        )


if __name__ == "__main__":
    main()
