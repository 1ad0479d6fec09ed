"""The CPU time of other processes, on Linux. Unlike a rate, it depends little on what else the machine does."""

import os
from pathlib import Path


def descendants(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    children = [int(child) for path in lists for child in path.read_text().split()]
    return {*children, *(each for child in children for each in descendants(child))}


def cpu_ms(pids):
    """Of all their threads."""
    ticks = [Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13] for pid in pids]
    return sum(int(user) + int(system) for user, system in ticks) * 1000 / os.sysconf("SC_CLK_TCK")
