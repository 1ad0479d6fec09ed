"""The rules of one test: what they found, and whether that lets the test pass."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ltlguard.changes import ANY_EVENT, Change, Content
from ltlguard.config.errors import ConfigError
from ltlguard.instrument.targets import Target
from ltlguard.logic.comparisons import quotes_hint
from ltlguard.logic.names import as_written, is_replica_count, node_of
from ltlguard.logic.render import one_line
from ltlguard.logic.verdict import Verdict
from ltlguard.protocol.relay.relay import mixing_error
from ltlguard.protocol.report import Report
from ltlguard.protocol.rule import Rule, local_name
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.search.observer import Observer
from ltlguard.protocol.timeline import timeline
from ltlguard.values import value_of

MAX_REPORTS = 250_000
MAX_TIMELINES = 5


class _Subject:
    """One rule, fed with this process's writes whichever node its formula gives them to."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self.observer = Observer(rule, node="local")
        self.spellings: dict[str, list[str]] = {}
        for name in rule.automaton.propositions:
            self.spellings.setdefault(local_name(as_written(name)), []).append(name)
        self.written = set(
            map(
                local_name, rule.optional - set(rule.compiled.propositions) if rule.per_key else rule.optional
            )
        )
        self._compared = set(map(local_name, rule.automaton._compared))
        self.has_true_write = False

    def record(self, changes: Sequence[Change]) -> None:
        for time_ns, name, value, key, origin in changes:
            if name in self.spellings and (key is not None) == self.rule.per_key:
                if value is not None:
                    self.written.add(name)
                    self.has_true_write |= bool(value) or name in self._compared
                self.observer.record(
                    (time_ns, full, _read(full, value), key, origin) for full in self.spellings[name]
                )

    def unwritten(self) -> list[str]:
        return [name for name in self.spellings if name not in self.written]

    def quotes_hint(self, names: Sequence[str]) -> str:
        variables = self.rule.automaton._variables
        hints = (quotes_hint(variables, full) for name in names for full in self.spellings[name])
        return next(filter(None, hints), "")

    @property
    def title(self) -> str:
        return f"{one_line(self.rule.name)} ({one_line(self.rule.automaton.formula)})"


class Checker:
    """The `in_process.Block` of one `monitor`."""

    def __init__(self, rules: Sequence[Rule], targets: Sequence[Target]) -> None:
        _check_names(rules)
        self._subjects = [_Subject(rule) for rule in rules]
        self._uses = {(name, each.rule.per_key) for each in self._subjects for name in each.spellings}
        self._declared: set[str] = set()
        self._unkeyed: set[str] = set()
        self.names = frozenset(name for name, _ in self._uses)
        self.compared = frozenset(local_name(name) for rule in rules for name in rule.automaton._compared)
        self.targets = [target for target in targets if not self.names.isdisjoint((target.name, ANY_EVENT))]
        self.reports: list[Report] = []
        self.faults: dict[str, None] = {}

    def declared(self, name: str, keyed: bool) -> None:
        if keyed:
            self._declared.add(name)

    def judge(self, changes: Sequence[Change], until_ns: int) -> list[Report]:
        for name, keyed in {
            (change[1], change[3] is not None) for change in changes if change[1] != ANY_EVENT
        } - self._uses:
            if keyed and name in self.names:
                self.faults[mixing_error(name, keyed)] = None
            elif name in self.names:  # It may be the default of some other test's class.
                self._unkeyed.add(name)
        reports = []
        for subject in self._subjects:
            subject.record(changes)
            reports += subject.observer.advance(until_ns, until_ns)
        reports.sort(key=lambda report: report.time_ns)
        self.reports += reports
        if len(self.reports) > MAX_REPORTS:
            del self.reports[MAX_REPORTS:]
            self.faults[f"there were more than {MAX_REPORTS:,} verdicts"] = None
        return reports

    def failures(self, expect: Verdict | None) -> Iterator[str]:
        """The reasons for which the test fails."""
        yield from self.faults
        for subject in self._subjects:
            for name in subject.unwritten():
                if name in self._unkeyed and name not in self._declared:
                    yield mixing_error(name, keyed=False)
        if timelines := list(self.timelines(expect)):
            yield from timelines
            yield from (hint for subject in self._subjects for hint in subject.observer.take_hints())
        for subject in self._subjects:
            found = {report.verdict for report in self.reports if report.property == subject.rule.name}
            if subject.rule.per_key and not subject.has_true_write:
                yield f"{subject.title} never began: none of its propositions became true for any key"
            elif not subject.rule.per_key and (names := subject.unwritten()):
                yield (
                    f"{subject.title} never began: no value for {', '.join(names)}. Check the spelling, or give "
                    f"a first value with ltlguard.record({names[0]!r}, False) or ltlguard.refresh(obj)"
                )
            elif not subject.observer.has_started:
                yield f"{subject.title} never began: {one_line(subject.rule.starts or '')} never held"
            elif expect and expect not in found and found <= {Verdict.SATISFIED}:
                outcome = "satisfied" if found else "still undecided"
                yield f"{subject.title} was expected to be {expect}, but is {outcome}"

    def timelines(self, expect: Verdict | None) -> Iterator[str]:
        """The first few verdicts that are neither good nor expected."""
        accepted = (Verdict.SATISFIED, expect)
        unwanted = [report for report in self.reports if report.verdict not in accepted]
        yield from map(timeline, unwanted[:MAX_TIMELINES])
        if len(unwanted) > MAX_TIMELINES:
            yield f"and {len(unwanted) - MAX_TIMELINES:,} more"

    def doubts(self) -> Iterator[str]:
        """What a passing test has not shown, though its author may think so."""
        for subject in self._subjects:
            yield from subject.observer.take_hints()
            program = subject.rule.automaton._program
            if subject.observer.wake_ns < NEVER and (not program or program.looks_ahead):
                yield f"{subject.title}: the test ended while a deadline was running"
            if unseen := [name for name in subject.unwritten() if name not in self._declared]:
                doubt = (
                    f"{subject.title}: taken as false, since never declared or written: {', '.join(unseen)}"
                )
                yield ". ".join(filter(None, (doubt, subject.quotes_hint(unseen))))


def _read(name: str, value: Content) -> Content:
    """This process is its node's only one."""
    return value_of(int(bool(value))) if value is not None and is_replica_count(local_name(name)) else value


def _check_names(rules: Sequence[Rule]) -> None:
    owners: dict[str, str] = {}
    for rule in rules:
        if not rule.automaton.propositions:
            raise ConfigError(f"property {rule.name!r} names no proposition, so it says nothing of a test")
        for name in rule.written:
            if (
                node_of(name)
                and local_name(name) != ANY_EVENT
                and (other := owners.setdefault(local_name(name), name)) != name
            ):
                raise ConfigError(
                    f"one process cannot tell {other} from {name}: both are written as {local_name(name)!r}"
                )
