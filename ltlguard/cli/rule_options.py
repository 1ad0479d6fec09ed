"""Which rules a command works on: a formula or a spec, and the flags that override their options."""

from __future__ import annotations

import argparse
from dataclasses import replace

from ltlguard.config.properties import OPTIONS, with_options
from ltlguard.config.spec import load_spec
from ltlguard.logic.compiler import compile
from ltlguard.logic.suggest import did_you_mean
from ltlguard.protocol.rule import Rule


def add_rule_options(parser: argparse.ArgumentParser) -> None:
    """The command adds `--formula` and `--spec` itself."""
    parser.add_argument("--property", metavar="NAME", help="only this property of the spec")
    for name, option in OPTIONS.items():
        if option.metavar:
            parser.add_argument(_flag(name), metavar=option.metavar, help=option.help)
        else:
            parser.add_argument(_flag(name), action=argparse.BooleanOptionalAction, help=option.help)


def load_rules(arguments: argparse.Namespace, reader: str | None) -> list[Rule]:
    """The chosen rules. `reader` owns the bare names; with None each is a node."""
    if arguments.spec is None:
        rules = [Rule("default", compile(arguments.formula))]
    else:
        rules = list(load_spec(arguments.spec, reader).rules)
    if arguments.property is not None:
        names = [rule.name for rule in rules]
        if arguments.property not in names:
            hint = did_you_mean(arguments.property, names)
            raise ValueError(f"there is no property {arguments.property!r}. {hint}".rstrip())
        rules = [rules[names.index(arguments.property)]]
    return [with_options(replace(rule, reader=reader), vars(arguments), _flag) for rule in rules]


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
