"""The options that `check` and `simulate` share: which rules, on which traces, until when."""

from __future__ import annotations

import argparse
import re
from dataclasses import replace

from ltlguard.cli.rule_options import add_rule_options
from ltlguard.logic.durations import parse_duration
from ltlguard.offline.traces.cells import TimeParser
from ltlguard.offline.traces.trace import Trace
from ltlguard.protocol.rule import Rule


def add_options(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--formula", help="one property, such as 'G(a -> F[<=5s] b)'")
    source.add_argument("--spec", metavar="FILE", help="the properties of a TOML spec")
    parser.add_argument("traces", nargs="+", metavar="TRACE", help="CSV, TSV, JSON or JSON Lines")
    add_rule_options(parser)
    parser.add_argument(
        "--node", metavar="NAME", help="whose bare names to read, where several nodes recorded them"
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


def fit(rule: Rule, trace: Trace, arguments: argparse.Namespace) -> Rule:
    """The rule as the trace's keys make it. Refuses a trace that does not suit it."""
    if arguments.spec is None and arguments.per_key is None:
        rule = replace(rule, per_key=trace.has_keys)
    trace.require(rule)
    return rule
