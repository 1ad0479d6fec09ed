"""The options that `check` and `simulate` share: which rules, on which traces, until when."""

from __future__ import annotations

import argparse
import re
import shlex
import sys
from collections.abc import Sequence
from dataclasses import replace

from ltlguard.cli.rule_options import add_rule_options
from ltlguard.logic.durations import parse_duration
from ltlguard.logic.render import one_line
from ltlguard.offline.traces.cells import quoted
from ltlguard.offline.traces.columns import Choice
from ltlguard.offline.traces.formats.source import Progress
from ltlguard.offline.traces.times import TimeParser
from ltlguard.offline.traces.trace import Trace
from ltlguard.protocol.rule import Rule


def add_options(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--formula", help="one property, such as 'G(a -> F[<=5s] b)'")
    source.add_argument("--spec", metavar="FILE", help="the properties of a TOML spec")
    parser.add_argument(
        "traces",
        nargs="+",
        metavar="TRACE",
        help="CSV, TSV, JSON, JSON Lines, XES or OTLP JSON, also in gzip; - is standard input",
    )
    parser.add_argument(
        "--time", metavar="NAME", help="the column, field or span attribute that holds the time"
    )
    parser.add_argument("--key", metavar="NAME", help="the one that holds the key, such as order_id")
    parser.add_argument("--event", metavar="NAME", help="the one that holds the name of each row's event")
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


def read_trace(
    paths: Sequence[str],
    rules: Sequence[Rule],
    arguments: argparse.Namespace,
    progress: Progress,
    *,
    completes: bool = False,
) -> Trace:
    if paths.count("-") > 1:
        raise ValueError("standard input can be read only once")
    flags = Choice(arguments.time, arguments.key, arguments.event)
    return Trace(paths, rules, arguments.node, flags, completes=completes, progress=progress)


def fit(rules: Sequence[Rule], trace: Trace, arguments: argparse.Namespace) -> list[Rule]:
    """The rules as the trace's keys make them. Refuses a trace that does not suit them, and says what was guessed."""
    if arguments.spec is None and arguments.per_key is None:
        rules = [replace(rule, per_key=trace.names.has_keys) for rule in rules]
    for note in trace.notes:
        print(f"note: {one_line(note)}", file=sys.stderr)
    for rule in rules:
        trace.require(rule)
    for warning in trace.warnings:
        warn(warning)
    return list(rules)


def key_advice(trace: Trace, arguments: argparse.Namespace) -> str | None:
    """What to say if the rows of many entities may have been judged as those of one."""
    if arguments.per_key is False or trace.names.has_keys or not trace.names.unread_keys:
        return None
    best = trace.names.suggested_keys()[0]
    flags = f"--key {shlex.quote(best)}" + ("" if arguments.spec is None else " --per-key")
    return (
        f"the column {quoted(best)} is ignored and all rows count as one run. To judge each entity by itself, "
        f"add {flags}; if one run is right, add --no-per-key"
    )


def warn(text: str) -> None:
    print(f"warning: {one_line(text)}", file=sys.stderr)
