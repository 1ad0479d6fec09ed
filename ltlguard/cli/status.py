"""`ltlguard status`: ask the running nodes why there is no verdict."""

from __future__ import annotations

import argparse
import json
import os
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any

from ltlguard.cli.status_key import check_key, explain_key
from ltlguard.cli.trace_options import duration
from ltlguard.config.environment import load_cluster
from ltlguard.logic.render import one_line
from ltlguard.protocol.relay.wire import MalformedError, parse
from ltlguard.protocol.v1 import node_pb2 as pb
from ltlguard.transport.client import Client
from ltlguard.transport.security import Security
from ltlguard.transport.stream import CallError

UNREACHABLE = 1
MAX_CALLS_AT_ONCE = 100
_HINTS = {
    "UNAUTHENTICATED": "It refused the credentials: set LTLGUARD_TOKEN as it is set on the node.",
    "UNAVAILABLE": "Is it running with a property set, at this address, and with the same LTLGUARD_TLS_* setup?",
    "DEADLINE_EXCEEDED": "It may be paused or overloaded, or a firewall may drop the packets.",
}
_STORE_STATES = {
    "working": "working, {commits:,} commits by this process",
    "waiting": "verdicts wait, because it cannot be used: {error}",
    "refused": "refused, so state is kept in memory: {error}",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--peers", metavar="NAME=HOST:PORT,...", help="the nodes (default: LTLGUARD_PEERS)")
    parser.add_argument("--spec", metavar="FILE", help="a spec with [nodes] (default: LTLGUARD_SPEC)")
    parser.add_argument(
        "--timeout", type=duration, default="3s", metavar="DURATION", help="for each node (default: 3s)"
    )
    parser.add_argument("--key", metavar="KEY", help="also say where this key stands, and what it waits for")
    parser.add_argument("--json", action="store_true", help="print one JSON line for each node")
    parser.epilog = (
        "Credentials come from LTLGUARD_TOKEN and LTLGUARD_TLS_*. "
        "Exits with 1 if a node cannot be reached, 2 on bad input, and 0 otherwise."
    )


def run(arguments: argparse.Namespace) -> int:
    environ = dict(os.environ)
    if arguments.spec:  # An option beats every variable.
        environ.pop("LTLGUARD_PEERS", None)
    peers, security = load_cluster(environ, peers=arguments.peers, spec=arguments.spec)
    if arguments.key is not None:
        check_key(arguments.key)
    with ThreadPoolExecutor(MAX_CALLS_AT_ONCE) as pool:
        answers = list(
            pool.map(lambda node: _ask(node, peers[node], security, arguments.timeout, arguments.key), peers)
        )
    if arguments.json:
        print("\n".join(map(json.dumps, answers)))
    else:
        print("\n\n".join("\n".join(map(_escape, _describe(answer))) for answer in answers))
    return 0 if all(answer["reachable"] for answer in answers) else UNREACHABLE


def _ask(node: str, address: str, security: Security, timeout_ns: int, key: str | None) -> dict[str, Any]:
    place = {"node": node, "address": address} | ({} if key is None else {"asked_key": key})
    request = pb.StatusRequest(key=[] if key is None else [key]).SerializeToString()
    try:
        with closing(Client(address, security)) as client:
            reply = client.call("Status", request, timeout_ns / 1e9)
        status = json.loads(parse(pb.StatusReply, reply).json)
        answer: dict[str, Any] = status | place | {"reachable": True, "error": None}
        list(_describe(answer))  # Whatever can be put into words has the right shape.
        if status["node"] == node:
            return answer
        error = f"the node at this address is {status['node']!r:.130}"
    except CallError as failure:
        error = str(failure)
    except (
        MalformedError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ):
        error = "its answer is not a status that this version of ltlguard can read"
    return place | {"reachable": False, "error": error}


def _describe(answer: Mapping[str, Any]) -> Iterator[str]:
    title = f"{answer['node']} at {answer['address']}"
    if not answer["reachable"]:
        yield f"{title}: cannot be reached"
        yield f"  {answer['error']}"
        if hint := _HINTS.get(answer["error"].partition(":")[0]):
            yield f"  {hint}"
        return
    counts = (
        _count(answer["processes"], "process", "processes"),
        _count(answer["changes"], "change", "changes"),
        _count(answer["packets_sent"], "packet sent", "packets sent"),
    )
    path = "C extension" if answer.get("c_extension") else "pure Python"
    yield f"{title}: pid {answer['pid']}, {', '.join(counts)}, {path}"
    if store := answer.get("store"):
        yield f"  store {store['location']}: {_STORE_STATES[store['state']].format_map(store)}"
    if answer.get("standby"):
        yield "  this replica does not hold the node, and cannot reach one that does"
    for each in answer.get("replicas", ()):
        yield f"  replica {each['address']}: {each['state']}{', preferred' if each['preferred'] else ''}"
    for name, peer in answer["peers"].items():
        yield f"  peer {name}: {_describe_peer(peer, answer['max_clock_skew_ns'])}"
    for name, each in answer["properties"].items():
        yield f"  property {name}: {' '.join(each['formula'].split())}"
        yield from (f"    {line}" for line in _explain(each))
        if "asked_key" in answer and each["per_key"]:
            yield from (
                f"    {line}"
                for line in explain_key(answer["asked_key"], (answer.get("key") or {}).get(name))
            )
    if not answer["properties"] and not (store and store["error"]) and not answer.get("standby"):
        yield "  no property names this node"
    for field in ("refused", "lost"):
        if answer[field]:
            yield f"  {field}: {', '.join(f'{count} {what}' for what, count in answer[field].items())}"


def _describe_peer(peer: Mapping[str, Any], skew_ns: int) -> str:
    if not peer["connected"]:
        return f"not connected at {peer['address']}: {peer['error'] or 'no answer yet'}"
    if (offset_ns := peer["clock_offset_ns"]) is None:
        return "connected"
    text = f"connected, its clock is about {abs(offset_ns) / 1e6:.1f} ms {'behind' if offset_ns < 0 else 'ahead'}"
    # A skew of 0 means one host and one clock, so the offset is only the error of the estimate.
    return f"{text}, more than LTLGUARD_MAX_CLOCK_SKEW" if 0 < skew_ns < abs(offset_ns) else text


def _explain(each: Mapping[str, Any]) -> Iterator[str]:
    """Why a property has given no verdict, or no further one."""
    if each["state"] == "paused":
        yield f"paused: {each['reason']}"
        return
    if each["state"] == "finished":
        yield "finished: it has given its verdict, and does not repeat"
        return
    causes = [
        f"waiting for a value of {name}: write it, or give it a default" for name in each["missing_values"]
    ]
    causes += [f"waiting for node {node}, which is not connected" for node in each["unreachable_nodes"]]
    if overdue := each.get("overdue"):
        causes.append(
            f"{_count(overdue, 'deadline is', 'deadlines are')} overdue, and cannot be judged until then"
        )
    if each["unreachable_nodes"] and (assumed := each.get("when_absent", "wait")) != "wait":
        causes.append(
            f"after 5 s it takes such a node to be {assumed}, and gives verdicts that are not certain"
        )
    if causes:
        yield from causes
    elif each["state"] == "waiting":
        yield "waiting to hear that the other nodes have their first values"
    elif not each["per_key"]:
        yield f"running, last known here at location {each['location']}: nothing so far decides it"
    elif names := each.get("never_written"):
        yield f"running, but nothing here has written {', '.join(names)}, so it is false for every key"
    elif each["keys"]:
        yield f"running, with {_count(each['keys'], 'key', 'keys')} undecided"
    else:
        yield "running, with no key undecided: a key begins when one of its propositions becomes true"


def _count(number: int, one: str, many: str) -> str:
    return f"{number:,} {one if number == 1 else many}"


def _escape(line: str) -> str:
    """Keep the indent, and make sure that text from the network cannot pose as a line of ours."""
    return line.removesuffix(line.lstrip(" ")) + one_line(line)
