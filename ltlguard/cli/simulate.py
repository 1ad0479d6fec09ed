"""`ltlguard simulate`: run a protocol on traces in virtual time, and count what it sends."""

from __future__ import annotations

import argparse
import json
from itertools import islice, takewhile

from ltlguard.cli.progress import ProgressLine
from ltlguard.cli.rule_options import load_rules
from ltlguard.cli.trace_options import add_options, duration, fit, key_advice, read_trace, warn
from ltlguard.logic.render import one_line
from ltlguard.offline.simulation.simulator import Result
from ltlguard.offline.simulation.trial import PROTOCOLS, Setup, count_changes, run_trial
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.timeline import format_time, headline

MAX_CHANGES = 5_000_000


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument("--protocol", choices=PROTOCOLS, default="relay", help="(default: relay)")
    parser.add_argument(
        "--delay",
        type=_delay,
        default="0:2",
        metavar="MIN:MAX",
        help="seconds that a packet takes (default: 0:2)",
    )
    parser.add_argument(
        "--pace",
        type=duration,
        default=0,
        metavar="SECONDS",
        help="least time between a node's Delegates, or its batches for central (default: 0)",
    )
    parser.add_argument("--seed", type=int, default=0, help="for the delays (default: 0)")


def run(arguments: argparse.Namespace) -> int:
    pace_ns = arguments.pace
    if arguments.protocol == "paper" and pace_ns:
        warn("the paper's algorithm has no pace; --pace is ignored")
        pace_ns = 0
    setup = Setup(arguments.protocol, arguments.delay, pace_ns)
    rule, *others = load_rules(arguments, reader=None)
    if others:
        raise ValueError(f"{arguments.spec} has several properties; choose one with --property")
    for path in arguments.traces:
        changes, result = _simulate(rule, path, setup, arguments)
        for warning in result.warnings:
            warn(warning)
        print((_as_json if arguments.json else _as_text)(path, changes, result))
    return 0


def _delay(text: str) -> tuple[int, int]:
    low, colon, high = text.partition(":")
    low_ns, high_ns = duration(low), duration(high if colon else low)
    if high_ns < low_ns:
        raise argparse.ArgumentTypeError(f"in {text!r} the least delay must come first")
    return low_ns, high_ns


def _simulate(rule: Rule, path: str, setup: Setup, arguments: argparse.Namespace) -> tuple[int, Result]:
    with ProgressLine() as progress:
        trace = read_trace([path], [rule], arguments, progress)
    with trace:
        (rule,) = fit([rule], trace, arguments)
        if advice := key_advice(trace, arguments):
            warn(advice)
        until_ns, last_ns = (trace.end_ns, NEVER) if arguments.until is None else (arguments.until,) * 2
        # Events of the last instant may have moved past it.
        changes = list(
            islice(takewhile(lambda change: change[0] <= last_ns, trace.changes(rule)), MAX_CHANGES + 1)
        )
        until_ns = max([until_ns, *(time_ns for time_ns, _, value, _, _ in changes if value)])
    if trace.losses:
        raise ValueError(
            f"{path} records lost changes or a restart, which cannot be simulated; use `ltlguard check`"
        )
    if len(changes) > MAX_CHANGES:
        raise ValueError(f"{path} has more than {MAX_CHANGES} changes; shorten it with --until")
    if not rule.automaton.propositions:  # Its verdict falls at the first row, whatever that names.
        changes = [(trace.start_ns or 0, "", False, None, None)]
    return count_changes(rule, changes), run_trial(Plan(rule), changes, setup, arguments.seed, until_ns)


def _as_json(path: str, changes: int, result: Result) -> str:
    return json.dumps(
        {
            "trace": path,
            "verdicts": [report.as_dict() for report in result.reports],
            "changes": changes,
            "packets": result.packets,
            "packets_total": result.packets_total,
            "bytes": result.bytes,
            "bytes_total": result.bytes_total,
            "messages": dict(sorted(result.messages.items())),
        }
    )


def _as_text(path: str, changes: int, result: Result) -> str:
    lines = [
        f"{headline(r)} (found by {r.node} {format_time(r.detected_ns - r.time_ns)} later)"
        for r in result.reports
    ] or ["no verdict"]
    kinds = ", ".join(f"{count} {kind}" for kind, count in sorted(result.messages.items()))
    lines.append(f"changes:  {changes}")
    lines.append(f"packets:  {result.packets} up to the first verdict, {result.packets_total} in all")
    lines.append(f"bytes:    {result.bytes} up to the first verdict, {result.bytes_total} in all")
    lines.append(f"messages: {kinds or 'none'}")
    return "\n  ".join([one_line(path), *lines])
