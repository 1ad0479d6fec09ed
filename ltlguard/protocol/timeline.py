"""A verdict in words: one line for a log, or a timeline of what led to it."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta
from pathlib import PureWindowsPath

from ltlguard.protocol.report import Report, WitnessStep

MAX_CHANGES_SHOWN = 12
_CALENDAR_NS = range(10**17, 2**63)
"""Stamps from 1973 on are read as dates, smaller ones as the seconds of a trace."""


def headline(report: Report) -> str:
    """One line that tells it all: the verdict, what decided it and where, what the rule means, and any doubt."""
    reason, description = (
        text and _escape(" ".join(text.split())) for text in (report.reason, report.description)
    )
    cause = _decision(report) if report.witness else None
    if report.verdict == "inconclusive":
        cause, reason = reason, None
    sentences = [": ".join(filter(None, (_summary(report), cause))), *filter(None, (description, reason))]
    return " ".join([*(text if text[-1] in ".?!" else f"{text}." for text in sentences[:-1]), sentences[-1]])


def timeline(report: Report) -> str:
    """Several lines: the verdict, the formula, and each change of location with what caused it."""
    lines = [_summary(report), f"  formula: {_escape(' '.join(report.formula.split()))}"]
    if report.description:
        lines.append(f"  meaning: {_escape(' '.join(report.description.split()))}")
    times = [format_time(step.time_ns) for step in report.witness]
    moves = [f"{_escape(step.source)} -> {_escape(step.target)}" for step in report.witness]
    time_width, move_width = (max(map(len, column), default=0) for column in (times, moves))
    for time, move, step in zip(times, moves, report.witness, strict=True):
        lines.append(f"  {time:<{time_width}}  {move:<{move_width}}  {_cause(step)}")
    if report.reason:
        lines.append(f"  reason: {_escape(report.reason)}")
    return "\n".join(lines)


def format_time(time_ns: int) -> str:
    """The exact instant: ISO 8601 in UTC for a clock's stamp, seconds for a small one."""
    seconds, fraction_ns = divmod(abs(time_ns), 10**9)
    fraction = f".{fraction_ns:09d}".rstrip("0") if fraction_ns else ""
    if time_ns in _CALENDAR_NS:
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)
        return f"{moment:%Y-%m-%dT%H:%M:%S}{fraction}Z"
    return f"{'-' if time_ns < 0 else ''}{seconds}{fraction}s"


def _summary(report: Report) -> str:
    key = "" if report.key is None else f" for key {report.key!r}"
    doubt = "" if report.certain or report.verdict == "inconclusive" else " (not certain)"
    return f"{_escape(report.property)} {report.verdict.value}{key} at {format_time(report.time_ns)}{doubt}"


def _decision(report: Report) -> str:
    last = report.witness[-1]
    text = _cause(last)
    if report._awaited:
        start = report.witness[report._awaited[0]]
        began = f"{_cause(start)}{_places(report)} started it at {format_time(start.time_ns)}"
        return f"{text}; {began}, and {_escape(report._awaited[1])} never came"
    told = {*report._beside, *last.changes}
    others = [(name, value) for name, value in report.values.items() if name not in told]
    states = _listed([f"{_label(name)} was {'true' if value else 'false'}" for name, value in others])
    return f"{text}{_places(report)}{' while ' + states if states else ''}"


def _places(report: Report) -> str:
    places = {
        (f" at {_escape(PureWindowsPath(source.file).name)}:{source.line}" if source.file else "")
        + (f" (trace {source.trace_id})" if source.trace_id else ""): None
        for source in report.sources
    }
    return " and".join(filter(None, places))


def _cause(step: WitnessStep) -> str:
    if not step.changes:
        return "decided from the start" if step.source == step.target else "the deadline passed"
    return _listed([f"{_label(name)}={'true' if value else 'false'}" for name, value in step.changes.items()])


def _label(name: str) -> str:
    """A comparison, or a name with spaces, stands in parentheses."""
    return _escape(f"({name})" if " " in name and name[-1] + name[0] != ")(" else name)


def _listed(shown: list[str]) -> str:
    if len(shown) > MAX_CHANGES_SHOWN:
        shown[MAX_CHANGES_SHOWN:] = [f"and {len(shown) - MAX_CHANGES_SHOWN} more"]
    return ", ".join(shown)


def _escape(text: str) -> str:
    """Spell out line breaks and terminal controls, so that a user's text cannot pose as ours."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
