"""Names and addresses of nodes. Nothing here asks the network."""

from __future__ import annotations

import ipaddress
import re
from collections.abc import Iterable, Mapping

from ltlguard.config.values import at, shown, text

MAX_NODES = 1000
MAX_NAME_LENGTH = 128
_NODE_NAME = re.compile(r"\w+(-+\w+)*")
_ADDRESS = re.compile(r"(?:\[(?P<ipv6>[\w:.%]{2,64})\]|(?P<host>[\w.-]{1,253})):(?P<port>\d{1,5})", re.ASCII)
_LOOPBACK_FOR_WILDCARD = {"0.0.0.0": "127.0.0.1", "[::]": "[::1]"}


def node_name(value: object) -> str:
    name = text(value)
    if len(name) > MAX_NAME_LENGTH or not _NODE_NAME.fullmatch(name):
        raise ValueError(
            f"{shown(name)} cannot name a node: "
            f"use up to {MAX_NAME_LENGTH} letters, digits, underscores and inner hyphens"
        )
    return name


def address(value: object) -> str:
    match = _ADDRESS.fullmatch(text(value))
    if not match:
        if "@" in text(value):
            raise ValueError("an address is host:port, with no user name or password")
        raise ValueError(f"{shown(value)} is not host:port, such as payments:7461 or [::1]:7461")
    if not 1 <= int(match["port"]) <= 65535:
        raise ValueError(f"the port of {shown(value)} is not from 1 to 65535")
    if match["ipv6"]:
        ipaddress.IPv6Address(match["ipv6"])
    return f"{match[0].rpartition(':')[0]}:{int(match['port'])}"


def peers(value: object) -> dict[str, str]:
    """Read `name=host:port,...` or a mapping."""
    entries = value.items() if isinstance(value, Mapping) else _split(text(value))
    addresses: dict[str, str] = {}
    names: dict[str, str] = {}
    for given_name, given_address in entries:
        name = node_name(given_name)
        if name in addresses:
            raise ValueError(f"the node {name!r} is listed twice")
        with at(f"node {name!r}"):
            addresses[name] = address(given_address)
        if (other := names.setdefault(addresses[name].lower(), name)) != name:
            raise ValueError(f"the nodes {other!r} and {name!r} have the same address, {addresses[name]}")
        if len(addresses) > MAX_NODES:
            raise ValueError(f"there are more than {MAX_NODES} nodes")
    return addresses


def is_loopback(host_and_port: str) -> bool:
    host = host_and_port.rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def dialable(listen: str) -> str:
    """Where a process on this host reaches a server that is bound to `listen`."""
    host, _, port = listen.rpartition(":")
    return f"{_LOOPBACK_FOR_WILDCARD.get(host, host)}:{port}"


def _split(listing: str) -> Iterable[tuple[str, str]]:
    for number, entry in enumerate(filter(str.strip, re.split(r"[,\n]", listing)), 1):
        name, equals, rest = entry.partition("=")
        if not equals:
            raise ValueError(f"entry {number} has no '=': write name=host:port,name=host:port")
        yield name, rest
