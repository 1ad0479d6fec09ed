"""Hosts as network namespaces, and a load balancer. Linux, and root."""

import os
import random
import shutil
import socket
import subprocess
import sys
from collections import Counter
from contextlib import suppress
from threading import Thread

HUB, DATABASE = "10.77.0.1", "10.77.0.2"
_INSIDE = "ORDERS_OWN_NETWORK"


def run(*command, **options):
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL, **options)


def enter_own_network():
    """Run this program again in a new namespace, which has a bridge and no way out."""
    if not os.environ.get(_INSIDE):
        if os.geteuid() or not all(map(shutil.which, ("ip", "unshare", "nsenter"))):
            sys.exit("This check needs root, and the commands ip, unshare and nsenter.")
        os.execvpe("unshare", ["unshare", "--net", sys.executable, *sys.argv], os.environ | {_INSIDE: "1"})
    run("ip", "link", "set", "lo", "up")
    run("ip", "link", "add", "hub", "up", "type", "bridge")
    for address in (HUB, DATABASE):
        run("ip", "address", "add", f"{address}/24", "dev", "hub")


class Host:
    """`prefix` runs a command on it."""

    def __init__(self, stack, number):
        self.address = f"10.77.0.{10 + number}"
        keeper = subprocess.Popen(
            ["unshare", "--net", "sh", "-c", "echo; read line"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        stack.enter_context(keeper).stdout.readline()
        self.prefix = ["nsenter", "--target", str(keeper.pid), "--net"]
        run("ip", "link", "add", f"to{number}", "type", "veth", "peer", "name", "eth0", "netns", keeper.pid)
        run("ip", "link", "set", f"to{number}", "master", "hub", "up")
        self._ip("address", "add", f"{self.address}/24", "dev", "eth0")
        for device in ("lo", "eth0"):
            self._ip("link", "set", device, "up")

    def cut(self, addresses):
        """What it sends there vanishes without a word."""
        for address in addresses:
            self._ip("neighbour", "replace", address, "lladdr", "02:00:00:00:00:01", "dev", "eth0")

    def heal(self):
        self._ip("neighbour", "flush", "dev", "eth0", "nud", "permanent")

    def answers(self, port):
        with socket.socket() as probe:
            probe.settimeout(1)
            return probe.connect_ex((self.address, port)) == 0

    def _ip(self, *arguments):
        run(*self.prefix, "ip", *arguments)


class Balancer:
    """Gives each connection to one of the hosts in `pool`, at the same port."""

    def __init__(self, address, port, pool):
        self._listener, self._port, self._pool = socket.create_server((address, port)), port, pool
        self.open = Counter()
        Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        while True:
            Thread(target=self._serve, args=(self._listener.accept()[0],), daemon=True).start()

    def _serve(self, near):
        with near, suppress(OSError, IndexError):
            host = random.choice(self._pool)
            self.open[host, near] = 1
            try:
                with socket.create_connection((host.address, self._port), 2) as far:
                    far.settimeout(None)
                    Thread(target=_copy, args=(near, far), daemon=True).start()
                    _copy(far, near)
            finally:
                del self.open[host, near]

    def is_using(self, host):
        return any(each is host for each, _ in list(self.open))


def _copy(source, sink):
    with suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(2**16):
            sink.sendall(data)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)
