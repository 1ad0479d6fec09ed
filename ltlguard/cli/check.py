"""`ltlguard check`: judge recorded traces."""

from __future__ import annotations

import argparse
import json
import sys
from collections import Counter

from ltlguard.cli.rule_options import load_rules
from ltlguard.cli.trace_options import add_options, duration, fit
from ltlguard.logic import analysis
from ltlguard.logic.render import one_line
from ltlguard.logic.verdict import Verdict
from ltlguard.offline.traces.replay import replay
from ltlguard.offline.traces.trace import Trace
from ltlguard.protocol.timeline import format_time, timeline

VIOLATION = 1


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument(
        "--max-clock-skew",
        type=duration,
        default=0,
        metavar="DURATION",
        help="mark verdicts that rest on changes of different nodes this close together (default: 0)",
    )
    parser.epilog = "Exits with 1 on a violation, 2 on bad input, and 0 otherwise."


def run(arguments: argparse.Namespace) -> int:
    rules = load_rules(arguments, reader="local")
    names = {name for rule in rules for name in rule.automaton.propositions}
    with Trace(arguments.traces, names, arguments.node) as trace:
        rules = [fit(rule, trace, arguments) for rule in rules]
        for rule in rules:
            for warning in analysis.warnings(rule.compiled):
                _warn(f"{rule.name}: {warning}")
        if trace.unread_key and not trace.has_keys:
            _warn(f"the column {trace.unread_key!r} is ignored; to judge each entity by itself, name it key")
        for node in dict.fromkeys(loss.node for loss in trace.losses):
            _warn(f"{node} lost changes or restarted while recording; verdicts may be missing")
        until_ns = trace.end_ns if arguments.until is None else arguments.until
        counts: dict[str, Counter[Verdict]] = {rule.name: Counter() for rule in rules}
        for report in replay(rules, trace, arguments.max_clock_skew, until_ns):
            counts[report.property][report.verdict] += 1
            print(json.dumps(report.as_dict()) if arguments.json else timeline(report) + "\n")
    if not arguments.json:
        for name, verdicts in counts.items():
            found = ", ".join(f"{verdicts[verdict]} {verdict}" for verdict in Verdict if verdicts[verdict])
            print(f"{one_line(name)}: {found or 'unknown, no verdict'} up to {format_time(until_ns)}")
    return VIOLATION if any(verdicts[Verdict.VIOLATED] for verdicts in counts.values()) else 0


def _warn(text: str) -> None:
    print(f"warning: {one_line(text)}", file=sys.stderr)
