"""Whether an address can be listened on, found without gRPC, which writes each failure to standard error."""

from __future__ import annotations

import errno
import os
import socket


def check_free(address: str) -> None:
    """Raises OSError if the address is taken, or is not this host's."""
    host, _, port = address.rpartition(":")
    errors = []
    candidates = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
    for family, kind, protocol, _, location in candidates:
        try:
            with socket.socket(family, kind, protocol) as probe:
                if os.name == "posix":
                    probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind(location)
        except OSError as error:
            # gRPC would settle for one of a name's addresses, and so share the port with whoever has the other.
            if error.errno == errno.EADDRINUSE:
                raise
            errors.append(error)
    if len(errors) == len(candidates):
        raise errors[0]
