"""The options of a property. This one table serves the spec, the variables, the flags and the test helpers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ltlguard.config import values
from ltlguard.logic.compiler import Events
from ltlguard.logic.names import read_name, split_names
from ltlguard.logic.parser import condition
from ltlguard.protocol.rule import Rule


class Option(NamedTuple):
    """Its name is that of a field of `Rule`."""

    read: Callable[[object], object]
    """Checks a value, and raises ValueError."""
    help: str
    metavar: str | None = None
    """What its flag takes. A switch has none."""


def _condition(value: object) -> str:
    condition(text := values.text(value))
    return text


def _events(value: object) -> Events:
    """A list of names, or a text that has commas between them."""
    if isinstance(value, str) and value.strip() == "all":
        return "all"
    names = split_names(value) if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not all(
        isinstance(name, str) and name.strip() for name in names
    ):
        raise ValueError(f'expected "all" or a list of names, not {values.shown(value)}')
    if [name.strip() for name in names] == ["all"]:
        raise ValueError(
            'for every event, write "all" without a list; a proposition of that name goes in backticks'
        )
    return tuple(dict.fromkeys(read_name(name.strip()) for name in names))


def _assumption(value: object) -> str:
    # In TOML, quotes are easily left off that one.
    word = "false" if value is False else values.text(value).lower()
    if word not in ("wait", "unchanged", "false"):
        raise ValueError(f'expected "wait", "unchanged" or "false", not {values.shown(value)}')
    return word


OPTIONS = {
    "per_key": Option(values.boolean, "one run for each key (implied for --formula on a trace with keys)"),
    "repeat": Option(
        values.boolean, "start afresh after a verdict (default: only an unkeyed property of the form G ...)"
    ),
    "starts": Option(_condition, "a run starts where this holds, such as created", "CONDITION"),
    "ends": Option(_condition, "a run ends where this holds, and then has a verdict", "CONDITION"),
    "events": Option(_events, "read only events: all, or these names and the rule's own pulses", "all|A,B"),
    "when_absent": Option(
        _assumption, "what live nodes assume of an absent one; a trace has none", "wait|unchanged|false"
    ),
}


def with_options(rule: Rule, given: Mapping[str, object], place: Callable[[str], str] = str) -> Rule:
    """The rule with those of its options that are given and not None. Raises ConfigError, naming the `place`."""
    for name, option in OPTIONS.items():
        if (value := given.get(name)) is not None:
            with values.at(place(name)):
                field: dict[str, Any] = {name: option.read(value)}
                rule = replace(rule, **field)
                _ = rule.automaton  # Some mistakes show only beside the formula.
    with values.at(place("formula")):
        _ = rule.automaton
    return rule
