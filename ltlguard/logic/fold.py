"""Recursion without the call stack, so that no input can exhaust the host's."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

Node = TypeVar("Node")
Result = TypeVar("Result")


def fold(
    root: Node,
    children: Callable[[Node], Sequence[Node]],
    combine: Callable[[Node, list[Result]], Result],
    results: dict[Node, Result] | None = None,
) -> Result:
    """Combine an acyclic graph from its leaves up, left to right, each node once.

    `results` holds what is known already, and receives the rest.
    """
    if results is None:
        results = {}
    stack: list[tuple[Node, Sequence[Node] | None]] = [(root, None)]
    while stack:
        node, below = stack.pop()
        if below is not None:
            results[node] = combine(node, [results[child] for child in below])
        elif node not in results:
            below = children(node)
            stack.append((node, below))
            stack += [(child, None) for child in reversed(below) if child not in results]
    return results[root]
