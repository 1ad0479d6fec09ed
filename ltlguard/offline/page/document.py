"""Collect the violations, and write them into one self-contained document.

Users' text reaches the page only as JSON, and `page.js` shows it only as text nodes.
"""

from __future__ import annotations

import json
from base64 import b64encode
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from hashlib import sha256
from importlib.resources import files
from operator import itemgetter
from typing import Any

from ltlguard.logic.verdict import Verdict
from ltlguard.offline.page.excerpts import excerpts
from ltlguard.offline.traces.events import Entry
from ltlguard.offline.traces.judging import Finding
from ltlguard.offline.traces.replay import Tally
from ltlguard.offline.traces.sorting import ExternalSort
from ltlguard.offline.traces.trace import Trace
from ltlguard.offline.traces.value_cells import unpacked
from ltlguard.protocol.rule import Rule, local_name
from ltlguard.protocol.timeline import format_time, timeline

MAX_VIOLATIONS = 50_000
"""On one page. Each rule has an equal share, and keeps its earliest."""
_Drawn = tuple[tuple[int, int, str], dict[str, Any]]
"""A violation's place in the order, and its data."""


class Page:
    def __init__(self, rules: Sequence[Rule]) -> None:
        self._rules = rules
        self._share = MAX_VIOLATIONS // len(rules)
        self._violations: dict[str, list[Finding]] = {rule.name: [] for rule in rules}

    def add(self, finding: Finding) -> None:
        if finding.report.verdict is Verdict.VIOLATED:
            findings = self._violations[finding.report.property]
            findings.append(finding)
            if len(findings) > self._share * 5 // 4:
                self._trim(findings)

    def html(self, trace: Trace, tallies: Mapping[str, Tally], title: str, warnings: Iterable[str]) -> str:
        """The whole document, in ASCII."""
        for findings in self._violations.values():
            self._trim(findings)
        drawn = sorted(self._drawn(trace), key=itemgetter(0))
        data = {
            "title": title,
            "warnings": list(warnings),
            "rules": [_rule_row(rule, tallies[rule.name]) for rule in self._rules],
            "violations": [violation for _, violation in drawn],
        }
        template, style, script = (
            (files(__package__) / f"page.{kind}").read_text(encoding="ascii")
            for kind in ("html", "css", "js")
        )
        return template.format(
            style=style,
            script=script,
            style_hash=_digest(style),
            script_hash=_digest(script),
            data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        )

    def _trim(self, findings: list[Finding]) -> None:
        findings.sort(key=lambda finding: (finding.moved_ns, finding.report.key or ""))
        del findings[self._share :]

    def _drawn(self, trace: Trace) -> Iterator[_Drawn]:
        """Reads the trace again, for the history around each violation."""
        by_key: dict[str | None, dict[int, list[Finding]]] = defaultdict(lambda: defaultdict(list))
        for number, rule in enumerate(self._rules):
            for finding in self._violations[rule.name]:
                by_key[finding.report.key][number].append(finding)
        for number, findings in by_key.pop(None, {}).items():
            yield from self._draw(trace, number, trace.without_key, findings)
        for key, group in trace.by_key() if by_key else ():
            if key in by_key:
                with ExternalSort[Entry](
                    itemgetter(0)
                ) as entries:  # Each rule reads them, and they may be many.
                    entries.extend(group)
                    for number, findings in by_key[key].items():
                        yield from self._draw(trace, number, entries.__iter__, findings)

    def _draw(
        self, trace: Trace, number: int, read: Callable[[], Iterator[Entry]], findings: Sequence[Finding]
    ) -> Iterator[_Drawn]:
        rule = self._rules[number]
        changes = unpacked(trace.resolver(rule).whole(read)(), trace.names.compared)
        for (report, _), grid in zip(findings, excerpts(rule, changes, findings), strict=True):
            facts = {
                "rule": number,
                "key": report.key,
                "time": format_time(report.time_ns),
                "certain": report.certain,
                "steps": [
                    line for line in timeline(report).split("\n")[2:] if not line.startswith("  meaning:")
                ],
                "traces": list(dict.fromkeys(cause[:16].hex() for cause in report.causes)),
            }
            yield (report.time_ns, number, report.key or ""), facts | grid


def _rule_row(rule: Rule, tally: Tally) -> dict[str, Any]:
    return {
        "name": rule.name,
        "description": rule.description,
        "formula": rule.automaton.formula,
        "names": [
            [owner, local_name(name)]
            for name, owner in zip(rule.automaton.propositions, rule.owners, strict=True)
        ],
        "keys": tally.keys if rule.per_key else None,
        **{verdict.value: tally.verdicts[verdict] for verdict in Verdict},
    }


def _digest(text: str) -> str:
    return b64encode(sha256(text.encode()).digest()).decode()
