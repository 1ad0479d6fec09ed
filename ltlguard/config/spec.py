"""The TOML spec: nodes, properties, and propositions to watch in code that does not declare them."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ltlguard.config import addresses, values
from ltlguard.config.properties import OPTIONS, with_options
from ltlguard.config.values import at, shown
from ltlguard.instrument.entries import ANY_KEY, FIELDS, Target
from ltlguard.logic.automaton import Automaton
from ltlguard.logic.compiler import compile
from ltlguard.logic.names import node_of, read_name
from ltlguard.logic.suggest import did_you_mean
from ltlguard.logic.table import from_table
from ltlguard.logic.text import open_text
from ltlguard.protocol.rule import DEFAULT_KEY_EXPIRY_NS, DEFAULT_MAX_KEYS, Rule, local_name

MAX_SPEC_CHARACTERS = 2**20
MAX_LINE_CHARACTERS = 2**16
MAX_PROPERTIES = 1000
_PROPERTY_KEYS = ("formula", "automaton", *OPTIONS, "key_expiry", "max_keys", "description")


@dataclass(frozen=True)
class Spec:
    """What a spec file says."""

    rules: tuple[Rule, ...]
    nodes: Mapping[str, str]
    targets: Mapping[str, Target]
    """By the name as a formula writes it. The target itself has the local name."""


def load_spec(
    path: str | os.PathLike[str],
    reader: str | None,
    *,
    key_expiry_ns: int = DEFAULT_KEY_EXPIRY_NS,
    max_keys: int = DEFAULT_MAX_KEYS,
    needs_property: bool = True,
) -> Spec:
    """Read and check a spec. `reader` owns the bare names; the limits are for properties that set none."""
    document = _read(path)
    with at(os.fspath(path)):
        properties = _table(document.get("properties", {}), "[properties]")
        if needs_property and not properties:
            raise ValueError("there is no property: add [properties.my_rule] with a formula")
        if len(properties) > MAX_PROPERTIES:
            raise ValueError(f"there are more than {MAX_PROPERTIES} properties")
        rules = tuple(_rule(*entry, reader, key_expiry_ns, max_keys) for entry in properties.items())
        return Spec(rules, _nodes(document), _targets(document, rules))


def load_nodes(path: str | os.PathLike[str]) -> Mapping[str, str]:
    """Only the `[nodes]` of a spec, with no formula compiled."""
    document = _read(path)
    with at(os.fspath(path)):
        return _nodes(document)


def _read(path: str | os.PathLike[str]) -> dict[str, Any]:
    with at(os.fspath(path)):
        with open_text(path) as file:
            source = file.read(MAX_SPEC_CHARACTERS + 1)
        if len(source) > MAX_SPEC_CHARACTERS:
            raise ValueError(f"the file is longer than {MAX_SPEC_CHARACTERS} characters")
        lines = re.split(r"\r\n?|\n", source)
        for number, line in enumerate(lines, 1):
            if len(line) > MAX_LINE_CHARACTERS:
                raise ValueError(f"line {number} is longer than {MAX_LINE_CHARACTERS} characters")
        try:
            document = tomllib.loads("\n".join(lines))
        except RecursionError:
            raise ValueError("values are nested too deeply") from None
        except tomllib.TOMLDecodeError as error:
            raise ValueError(f"not valid TOML: {error}{_toml_hint(str(error), lines)}") from None
        if "formula" in document:
            raise ValueError("a formula belongs under a heading such as [properties.my_rule]")
        _check_keys(document, ("nodes", "properties", "propositions"))
        return document


def _toml_hint(message: str, lines: list[str]) -> str:
    """Name what word processors and web pages leave in pasted text, which is hard to see."""
    place = re.search(r"at line (\d+), column (\d+)", message)
    culprit = lines[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    if culprit and culprit in "“”„‘’«»":
        return '. Use straight quotes (")'
    if culprit == "`":
        return ". Remove the Markdown code fence"
    if not culprit.isprintable():
        return f". Remove the invisible character U+{ord(culprit):04X}"
    if not culprit.isascii():
        return ". Put text that is not ASCII in quotes"
    if message.startswith("Invalid value"):
        return ". Text goes in quotes, and true and false are lower case"
    return ""


def _nodes(document: Mapping[str, Any]) -> Mapping[str, str]:
    table = _table(document.get("nodes", {}), "[nodes]")
    with at("[nodes]"):
        return addresses.peers(table)


def _rule(name: str, entry: object, reader: str | None, key_expiry_ns: int, max_keys: int) -> Rule:
    if not (name.strip() and name.isprintable() and len(name) <= addresses.MAX_NAME_LENGTH):
        raise ValueError(
            f"{shown(name)} cannot name a property: use 1 to {addresses.MAX_NAME_LENGTH} printable characters"
        )
    if name == "formula" and isinstance(entry, str):
        raise ValueError("a property needs a name: write [properties.my_rule] above the formula")
    table = _table(entry, f"[properties.{name}]")

    def get(key: str, read: Callable[[object], Any], default: object = None) -> Any:
        with at(key):
            return read(table[key]) if key in table else default

    with at(f"[properties.{name}]"):
        _check_keys(table, _PROPERTY_KEYS)
        if ("formula" in table) == ("automaton" in table):
            raise ValueError("give either a formula or an automaton")
        rule = Rule(
            name,
            get("formula", formula) if "formula" in table else get("automaton", _automaton),
            reader,
            key_expiry_ns=get("key_expiry", values.positive_duration_ns, key_expiry_ns),
            max_keys=get("max_keys", values.count, max_keys),
            description=get("description", values.text) or None,
        )
        return with_options(rule, table)


def formula(value: object) -> Automaton:
    return compile(values.text(value))


def _automaton(value: object) -> Automaton:
    return from_table(_table(value, "it"))


def _targets(document: Mapping[str, Any], rules: tuple[Rule, ...]) -> Mapping[str, Target]:
    nodes = {node_of(name) for rule in rules for name in rule.automaton.propositions}
    bare = {local_name(name) for rule in rules for name in rule.written}
    targets = {}
    # A name with a dot of its own is split as a formula splits it.
    spelt = {name: name for rule in rules for name in rule.written}
    for key, entry in _flatten(_table(document.get("propositions", {}), "[propositions]"), nodes, bare):
        name = spelt.get(key) or (read_name(key) if "`" in key else key)
        with at(f"[propositions] {shown(name)}"):
            if name in targets:
                raise ValueError("it is given twice")
            if local_name(name) != name:
                addresses.node_name(node_of(name))
            target = Target.from_table(local_name(name), entry)
        if target.target is None and "key" not in entry and _only_per_key(name, rules):
            target = replace(target, key=ANY_KEY)
        targets[name] = target
    return targets


def _only_per_key(name: str, rules: tuple[Rule, ...]) -> bool:
    """Whether some rule reads a name, and all that do are per key."""
    readers = {
        rule.per_key
        for rule in rules
        for read in rule.written
        if name in (read, local_name(read)) or read == local_name(name)
    }
    return readers == {True}


def _flatten(
    table: Mapping[str, Any], nodes: Collection[str], bare: Collection[str]
) -> Iterator[tuple[str, Any]]:
    """TOML reads an unquoted `payments.paid = ...` as a table `payments`; put the name back together."""
    for name, entry in table.items():
        is_group = isinstance(entry, dict) and not isinstance(entry.get("target"), str)
        is_node = name in nodes and not (is_group and _is_by_hand(entry) and (entry or name in bare))
        if is_group and (is_node or any(isinstance(inner, dict) for inner in entry.values())):
            yield from ((f"{name}.{local}", inner) for local, inner in entry.items())
        else:
            yield name, entry


def _is_by_hand(entry: Mapping[str, Any]) -> bool:
    """`a = { kind = "pulse" }` is; `a.kind = "shop:Order.kind"`, which TOML reads alike, is not."""
    return all(field in FIELDS and ":" not in str(value) for field, value in entry.items())


def _table(value: object, place: str) -> Mapping[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{place} must be a table, not {shown(value)}")
    return value


def _check_keys(table: Mapping[str, Any], known: tuple[str, ...]) -> None:
    for key in table:
        if key not in known:
            hint = did_you_mean(key, known) or f"The keys are {', '.join(known)}."
            raise ValueError(f"unknown key {shown(key)}. {hint}")
