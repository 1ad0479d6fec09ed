"""The options that `check` and `simulate` share: which rules, on which traces, until when."""

from __future__ import annotations

import argparse
import re
from dataclasses import replace

from ltlguard.logic.compiler import compile
from ltlguard.logic.durations import parse_duration
from ltlguard.logic.suggest import did_you_mean
from ltlguard.offline.traces.cells import TimeParser
from ltlguard.offline.traces.trace import Trace
from ltlguard.protocol.rule import Rule


def add_options(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--formula", help="one property, such as 'G(a -> F[<=5s] b)'")
    source.add_argument("--spec", metavar="FILE", help="the properties of a TOML spec")
    parser.add_argument("traces", nargs="+", metavar="TRACE", help="CSV, TSV, JSON or JSON Lines")
    parser.add_argument("--property", metavar="NAME", help="only this property of the spec")
    parser.add_argument(
        "--node", metavar="NAME", help="whose bare names to read, where several nodes recorded them"
    )
    parser.add_argument(
        "--per-key",
        action="store_true",
        help="one run for each key (implied for --formula on a trace with keys)",
    )
    parser.add_argument(
        "--repeat",
        action=argparse.BooleanOptionalAction,
        help="start afresh after a verdict (default: only an unkeyed property of the form G ...)",
    )
    parser.add_argument(
        "--until",
        type=instant,
        metavar="TIME",
        help="judge up to here, in seconds or ISO 8601 (default: the last row)",
    )
    parser.add_argument("--json", action="store_true", help="print JSON lines")


def duration(text: str) -> int:
    """Nanoseconds, from a number with a unit or from plain seconds."""
    try:
        return parse_duration(f"{text}s" if re.fullmatch(r"[0-9.]+", text) else text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def instant(text: str) -> int:
    """Nanoseconds, from a time as a trace writes it."""
    try:
        return TimeParser().parse(text, digits=9, line=1)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def load_rules(arguments: argparse.Namespace, reader: str | None) -> list[Rule]:
    """The chosen rules. `reader` owns the bare names; with None each is a node."""
    if arguments.spec is None:
        rules = [Rule("default", compile(arguments.formula))]
    else:
        from ltlguard.config.spec import load_spec

        rules = list(load_spec(arguments.spec, reader).rules)
        if not rules:
            raise ValueError(f"{arguments.spec} has no property")
    if arguments.property is not None:
        names = [rule.name for rule in rules]
        if arguments.property not in names:
            hint = did_you_mean(arguments.property, names)
            raise ValueError(f"there is no property {arguments.property!r}. {hint}".rstrip())
        rules = [rules[names.index(arguments.property)]]
    return [replace(rule, reader=reader) for rule in rules]


def fit(rule: Rule, trace: Trace, arguments: argparse.Namespace) -> Rule:
    """The rule as the options and the trace's keys make it. Refuses a trace that does not suit it."""
    rule = replace(
        rule,
        per_key=rule.per_key or arguments.per_key or (arguments.spec is None and trace.has_keys),
        repeat=rule.repeat if arguments.repeat is None else arguments.repeat,
    )
    trace.require(rule)
    return rule
