"""`ltlguard status --key`: where one key stands in one property, in words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from ltlguard.config.errors import ConfigError
from ltlguard.protocol.relay.wire import MAX_KEY_LENGTH
from ltlguard.protocol.timeline import format_time

_TRUTHS = {True: "true", False: "false", None: "unknown"}
_TIMES = {True: " at the deadline", False: " before the deadline", None: ""}
_ENDS = {
    "finished": "its run is over",
    "evicted": "it was idle for longer than key_expiry, or one too many for max_keys, and is forgotten",
    "unknown": "this node has nothing on it",
}


def check_key(key: str) -> None:
    if len(key) > MAX_KEY_LENGTH or key != key.encode(errors="replace").decode():
        raise ConfigError(f"--key: a key is text of at most {MAX_KEY_LENGTH} characters")


def explain_key(key: str, found: Mapping[str, Any] | None) -> Iterator[str]:
    title = f"key {key!r}"
    if found is None:
        yield f"{title}: the node could not look it up"
        return
    if found["state"] != "running":
        since = f", since {format_time(found['ended_ns'])}" if "ended_ns" in found else ""
        yield f"{title}: {_ENDS[found['state']]}{since}"
        return
    since = f" since {format_time(found['since_ns'])}" if found["since_ns"] else ""
    yield f"{title}: undecided, last known here at location {found['location']}{since}"
    if found["values"]:
        yield "  here " + ", ".join(f"{name} is {_TRUTHS[value]}" for name, value in found["values"].items())
    if found["deadline_ns"]:
        awaited = f", for {found['awaited']}" if found["awaited"] else ""
        yield f"  deadline {format_time(found['deadline_ns'])}{awaited}"
    for each in found["exits"]:
        yield f"  waits for {each['when']}{_TIMES[each['after_deadline']]}, which leads to {each['to']}"
    yield f"  expires at {format_time(found['expires_ns'])} unless it is used"
