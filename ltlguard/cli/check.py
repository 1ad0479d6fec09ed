"""`ltlguard check`: judge recorded traces."""

from __future__ import annotations

import argparse
import gc
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from operator import itemgetter
from pathlib import Path

from ltlguard.cli import BAD_INPUT
from ltlguard.cli.outputs import require_writable
from ltlguard.cli.progress import ProgressLine
from ltlguard.cli.rule_options import load_rules
from ltlguard.cli.trace_options import add_options, duration, fit, key_advice, read_trace, warn
from ltlguard.logic.render import one_line
from ltlguard.logic.table import is_table
from ltlguard.logic.verdict import Verdict
from ltlguard.offline.page.document import Page
from ltlguard.offline.traces.formats.source import display_name
from ltlguard.offline.traces.replay import Replay, Tally
from ltlguard.offline.traces.sorting import ExternalSort
from ltlguard.offline.traces.trace import Trace
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.timeline import format_time, timeline

VIOLATION = 1
_CHUNK_REPORTS = 5000
_Printed = tuple[int, int, str, str]
"""`(time_ns, the rule's number, key, text)`."""


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument(
        "--max-clock-skew",
        type=duration,
        default=0,
        metavar="DURATION",
        help="mark verdicts that rest on changes of different nodes this close together (default: 0)",
    )
    parser.add_argument("--complete", action="store_true", help="each key's last row ends its run")
    parser.add_argument("--html", metavar="FILE", help="also write a page with a timeline of each violation")
    parser.epilog = "Exits with 1 on a violation, 2 on bad input or a forgotten --key, and 0 otherwise."


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Millions of short-lived rows would set off the garbage collector all the time, to no purpose."""
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@_rare_collections()
def run(arguments: argparse.Namespace) -> int:
    rules, progress = load_rules(arguments, reader="local"), ProgressLine()
    if arguments.complete and (tables := [rule.name for rule in rules if is_table(rule.compiled)]):
        raise ValueError(
            f"--complete needs a formula, and {tables[0]} is an automaton; choose another with --property"
        )
    if arguments.html:
        _check_page_path(arguments)
    with progress:
        trace = read_trace(arguments.traces, rules, arguments, progress, completes=arguments.complete)
    with trace, ExternalSort[_Printed](itemgetter(0, 1, 2), _CHUNK_REPORTS) as printed:
        rules = fit(rules, trace, arguments)
        if arguments.complete:
            rules = [rule.completed() for rule in rules]
        until_ns = trace.end_ns if arguments.until is None else arguments.until
        replay = Replay(rules, trace, arguments.max_clock_skew, until_ns, arguments.json, progress)
        page = Page(rules) if arguments.html else None
        numbers = {rule.name: number for number, rule in enumerate(rules)}
        with progress:
            for finding in replay:
                report = finding.report
                text = json.dumps(report.as_dict()) if arguments.json else timeline(report) + "\n"
                printed.add((report.time_ns, numbers[report.property], report.key or "", text))
                if page:
                    page.add(finding)
        warnings, advice = [*_warnings(rules, trace), *replay.hints], key_advice(trace, arguments)
        if page:  # Before the printing, which a pipe to `head` cuts short.
            title = f"{', '.join(map(display_name, arguments.traces))}, up to {format_time(until_ns)}"
            cautions = [*trace.warnings, *warnings, *filter(None, [advice])]
            Path(arguments.html).write_text(page.html(trace, replay.tallies, title, cautions), newline="\n")
        for warning in warnings:
            warn(warning)
        for *_, text in printed:
            print(text)
    if not arguments.json:
        for rule in rules:
            tally = replay.tallies[rule.name]
            found = f"{_summary(rule, tally)} up to {format_time(until_ns)}"
            if tally.unstarted:
                found += f"; {_keys(tally.unstarted)} never started"
            print(one_line(f"{rule.name}: {found}, but {advice}" if advice else f"{rule.name}: {found}"))
    elif advice:
        warn(advice)
    if any(tally.verdicts[Verdict.VIOLATED] for tally in replay.tallies.values()):
        return VIOLATION
    # One good entity can excuse all the others, so that is no pass. A spec has said whether its rules are per key.
    return BAD_INPUT if advice and arguments.spec is None and trace.names.mixes_entities else 0


def _check_page_path(arguments: argparse.Namespace) -> None:
    require_writable(path := Path(arguments.html))
    # `--html a.csv b.csv` is an easy slip.
    if path.is_file() and path.stat().st_size and path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"--html would overwrite {path}, whose name does not end in .html")


def _warnings(rules: Sequence[Rule], trace: Trace) -> Iterator[str]:
    for rule in rules:
        for warning in rule.warnings():
            yield f"{rule.name}: {warning}"
    for node in dict.fromkeys(loss.node for loss in trace.losses):
        yield f"{node} lost changes or restarted while recording; verdicts may be missing"


def _keys(count: int) -> str:
    return f"{count:,} {'key' if count == 1 else 'keys'}"


def _summary(rule: Rule, tally: Tally) -> str:
    order = (Verdict.VIOLATED, Verdict.INCONCLUSIVE, Verdict.SATISFIED)
    found = ", ".join(
        f"{tally.verdicts[verdict]:,} {verdict}" for verdict in order if tally.verdicts[verdict]
    )
    if tally.uncertain:
        found += f" ({tally.uncertain:,} not certain)"
    if not rule.per_key:
        return found or "unknown, no verdict"
    keys = _keys(tally.keys)
    if not tally.keys:
        return found or "no key to judge"
    if tally.verdicts[Verdict.VIOLATED] or tally.verdicts[Verdict.INCONCLUSIVE] or tally.uncertain:
        return f"{found} in {keys}"
    return f"no violations in {keys}{found and f' ({found})'}"
