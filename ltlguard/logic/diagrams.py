"""Automata as one diagram, in DOT or Mermaid. They are given by their titles."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

from ltlguard.logic.automaton import Automaton
from ltlguard.logic.render import arrows, location_label, one_line
from ltlguard.logic.verdict import Verdict


def as_dot(automata: Mapping[str, Automaton]) -> str:
    """A Graphviz digraph."""
    lines = ["rankdir=LR"]
    for prefix, title, automaton in _prefixed(automata):
        body = [f"label={_dot_string(title)}", *_dot_lines(automaton, prefix)]
        lines += [f"subgraph cluster_{prefix} {{", *_indented(body), "}"] if prefix else body
    return "\n".join(["digraph {", *_indented(lines), "}"])


def as_mermaid(automata: Mapping[str, Automaton]) -> str:
    """A Mermaid flowchart. A title is the box that leads to the first location."""
    lines = []
    for prefix, title, automaton in _prefixed(automata):
        lines.append(f"{prefix}start[{_mermaid_string(title)}] --> {prefix}n0")
        for index, location in enumerate(automaton.locations):
            shape = "({})" if location.verdict is Verdict.UNKNOWN else "[[{}]]"
            lines.append(f"{prefix}n{index}{shape.format(_mermaid_string(location_label(location)))}")
        for source, target, label in _arrows(automaton):
            lines.append(f"{prefix}n{source} -->|{_mermaid_string(label)}| {prefix}n{target}")
    return "\n".join(["flowchart LR", *_indented(lines)])


def _prefixed(automata: Mapping[str, Automaton]) -> Iterator[tuple[str, str, Automaton]]:
    """The prefix keeps the ids of several automata apart."""
    for number, (title, automaton) in enumerate(automata.items()):
        yield f"p{number}" if len(automata) > 1 else "", title, automaton


def _dot_lines(automaton: Automaton, prefix: str) -> Iterator[str]:
    yield f"{prefix}start [shape=point]"
    for index, location in enumerate(automaton.locations):
        peripheries = 1 if location.verdict is Verdict.UNKNOWN else 2
        yield f"{prefix}n{index} [label={_dot_string(location_label(location))}, peripheries={peripheries}]"
    yield f"{prefix}start -> {prefix}n0"
    for source, target, label in _arrows(automaton):
        yield f"{prefix}n{source} -> {prefix}n{target} [label={_dot_string(label)}]"


def _arrows(automaton: Automaton) -> list[tuple[int, int, str]]:
    return [
        (index, target, label)
        for index, location in enumerate(automaton.locations)
        if location.verdict is Verdict.UNKNOWN
        for target, label in arrows(automaton, location)
    ]


def _indented(lines: list[str]) -> list[str]:
    return [f"  {line}" for line in lines]


def _dot_string(text: str) -> str:
    """Graphviz reads entities such as `&lt;` in labels, so an `&` that could start one is escaped too."""
    escaped = one_line(text).replace("\\", "\\\\").replace('"', '\\"')
    return '"' + re.sub(r"&(?=[#\w])", "&amp;", escaped) + '"'


def _mermaid_string(text: str) -> str:
    """Mermaid may read a label as Markdown, so what could begin a list or emphasis is escaped too."""
    special = r"[^\w .,!()-]|^-|(?<=\d)[.)](?= |$)|(?<![^\W_])_|_(?![^\W_])"
    return '"' + re.sub(special, lambda match: f"#{ord(match[0])};", one_line(text)) + '"'
