"""The names of propositions: `name`, `node.name`, and any text in backticks."""

from __future__ import annotations

import re


class DottedName(str):
    """A name with a dot inside its backticks. It equals its text, but splits where the formula split it."""

    node: str
    local: str


def qualified(node: str, local: str) -> str:
    """The name of a node's proposition. An empty node makes it bare."""
    text = f"{node}.{local}" if node else local
    if "." not in local:
        return text
    name = DottedName(text)
    name.node, name.local = node, local
    return name


def node_of(name: str) -> str:
    """`payments` for `payments.paid`; empty for a bare name."""
    return name.node if isinstance(name, DottedName) else name.rpartition(".")[0]


def local_name(name: str) -> str:
    """The name its own node knows a proposition by: `paid` for `payments.paid`."""
    return name.local if isinstance(name, DottedName) else name.rpartition(".")[2]


def replica_count(name: str) -> str:
    """The name whose value is the number of processes in which this one is true: `db.replicas(leader)`."""
    return qualified(node_of(name), f"replicas({local_name(name)})")


def is_replica_count(local: str) -> bool:
    return local.startswith("replicas(") and local.endswith(")")


def as_written(name: str) -> str:
    """The name that the application writes: `db.leader` for its replica count, and any other name itself."""
    local = local_name(name)
    return qualified(node_of(name), local[len("replicas(") : -1]) if is_replica_count(local) else name


def spelling(name: str) -> str:
    """The name as a formula must write it."""
    from ltlguard.logic.lexer import OPERATORS

    if is_replica_count(local_name(name)):
        return f"replicas({spelling(as_written(name))})"
    node, local = node_of(name), local_name(name)
    is_word = re.fullmatch(r"[^\W\d]\w*", local) is not None
    if not (is_word and (node or (local.isidentifier() and local not in OPERATORS and local.strip("FGX")))):
        local = "`" + local.replace("`", "``") + "`"
    return f"{node}.{local}" if node else local


def read_name(text: str) -> str:
    """A name that stands alone, as in a list. It needs backticks only for a dot that follows no node."""
    if match := re.fullmatch(r"(?:([\w-]+)\.)?`((?:[^`]|``)+)`", text):
        return qualified(match[1] or "", match[2].replace("``", "`"))
    match = re.fullmatch(r"([\w-]+)\.(.+)", text, re.DOTALL)
    return qualified(*match.groups()) if match else qualified("", text)


def split_names(text: str) -> list[str]:
    """The pieces between the commas that are outside backticks."""
    return re.findall(r"(?:`[^`]*`|[^,])+", text) or [text]
