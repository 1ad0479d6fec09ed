"""Ports for the tests' servers.

A port that the system chose can be given out again while its server starts or restarts. And a later node on that port
would find what a killed one has left. So these lie below the system's range, and each is used once.
"""

import os
import socket
from itertools import cycle, islice
from random import SystemRandom

_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
_OWN = range(15_000 + _WORKER, 32_000, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1")))
_candidates = islice(cycle(_OWN), SystemRandom().randrange(len(_OWN)), None)  # Another run may be under way.


def free_ports(count):
    return list(islice(filter(_is_free, _candidates), count))


def _is_free(port):
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return False
    return True
