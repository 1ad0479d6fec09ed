"""A TCP proxy on loopback whose connections a test can cut."""

import socket
from contextlib import suppress
from threading import Thread


class Proxy:
    def __init__(self, target):
        self._port = int(target.rpartition(":")[2])
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets = []
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.is_cut = False
        self.connections = 0
        self._silent = set()
        Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.cut()
        _close(self._listener)

    def cut(self):
        self.is_cut = True
        while self._sockets:
            _close(self._sockets.pop())

    def silence(self):
        """The open connections swallow all from now on, and never end. New ones work."""
        self._silent.update(self._sockets)

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                self.connections += 1
                far = socket.socket()
                self._sockets += near, far
                if self.is_cut or far.connect_ex(("127.0.0.1", self._port)):
                    _close(near)
                    _close(far)
                    continue
                for ends in ((near, far), (far, near)):
                    Thread(target=_copy, args=(*ends, self._silent), daemon=True).start()


def _copy(source, sink, silent):
    with suppress(OSError):
        while data := source.recv(2**16):
            if sink not in silent:
                sink.sendall(data)
    if sink not in silent:
        _close(sink)


def _close(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
    connection.close()
