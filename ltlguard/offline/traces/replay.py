"""Judge a recorded trace with the search that live nodes use."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from heapq import merge
from operator import itemgetter

from ltlguard.changes import Change
from ltlguard.offline.traces.recordings import Loss
from ltlguard.offline.traces.trace import Trace
from ltlguard.protocol.report import Report
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.observer import Observer

BATCH_ROWS = 4096


def replay(rules: Sequence[Rule], trace: Trace, skew_ns: int, until_ns: int) -> Iterator[Report]:
    """Yield the verdicts up to and including `until_ns`, as they are found."""
    observers = [Observer(rule, skew_ns=skew_ns) for rule in rules]
    batch: list[Change] = []
    if trace.start_ns is not None:  # The trace drops other names, yet any row starts a formula without names.
        batch.append((trace.start_ns, "", False, None, None))

    def judge(through_ns: int, is_last: bool = False) -> list[Report]:
        reports = []
        for observer in observers:
            observer.record(batch)
            reports += observer.finish(through_ns) if is_last else observer.advance(through_ns)
        batch.clear()
        return sorted((r for r in reports if r.time_ns <= until_ns), key=lambda report: report.time_ns)

    events: Iterator[Change | Loss] = iter(merge(trace.losses, trace, key=itemgetter(0)))
    for event in events:
        if event[0] > until_ns + skew_ns:  # Changes just past the end can still make a verdict a close call.
            break
        if isinstance(event, Loss):
            yield from judge(event.time_ns - 1)
            for rule, observer in zip(rules, observers, strict=True):
                observer.lose(event.node, event.time_ns)
                if rule.reader and rule.reader != event.node and trace.may_own_bare_names(rule, event.node):
                    observer.lose(rule.reader, event.time_ns)
            continue
        if len(batch) >= BATCH_ROWS:
            yield from judge(event[0] - 1)
        batch.append(event)
    yield from judge(until_ns, is_last=True)
