"""Put a rule on one of your own tests."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from typing import Literal, Self

from ltlguard.config.errors import ConfigError
from ltlguard.config.properties import with_options
from ltlguard.config.spec import load_spec
from ltlguard.logic import analysis
from ltlguard.logic.compiler import compile
from ltlguard.logic.suggest import did_you_mean
from ltlguard.logic.verdict import Verdict
from ltlguard.protocol.report import Report
from ltlguard.protocol.rule import Rule
from ltlguard.testing.checker import Checker
from ltlguard.testing.in_process import InProcessMonitor

__all__ = ["monitor"]


class monitor:  # Lower case, like the context managers of the standard library.
    """Judge the writes inside a `with` block, and raise AssertionError at its end unless the rules held.

    Give a formula, with the options that a spec would give it, or the path of a `spec`, with the names of some of
    its `properties` if not all. With `expect`, each rule must give that verdict at least once.
    """

    __slots__ = ("_checker", "_expect", "_has_begun", "_in_process", "_rules")

    def __init__(
        self,
        formula: str | None = None,
        *,
        per_key: bool = False,
        repeat: bool | None = None,
        starts: str | None = None,
        ends: str | None = None,
        events: Sequence[str] | Literal["all"] | None = None,
        when_absent: Literal["wait", "unchanged", "false"] | None = None,
        spec: str | os.PathLike[str] | None = None,
        properties: Sequence[str] | None = None,
        expect: Verdict | Literal["satisfied", "violated"] | None = None,
    ) -> None:
        if expect not in (None, Verdict.SATISFIED, Verdict.VIOLATED):
            raise ConfigError(f"expect must be 'satisfied' or 'violated', not {expect!r}")
        options = {
            "per_key": per_key or None,
            "repeat": repeat,
            "starts": starts,
            "ends": ends,
            "events": events,
            "when_absent": when_absent,
        }
        if isinstance(formula, str) and spec is None and properties is None:
            rules, targets = [with_options(Rule("default", compile(formula), "local"), options)], []
        elif spec is not None and formula is None and all(value is None for value in options.values()):
            loaded = load_spec(spec, "local")
            rules, targets = _choose(loaded.rules, properties), list(loaded.targets.values())
        else:
            raise ConfigError("give either a formula (with its options) or spec=PATH (with properties)")
        self._rules = rules
        self._checker = Checker(rules, targets)
        self._expect = None if expect is None else Verdict(expect)
        self._in_process: InProcessMonitor | None = None
        self._has_begun = False

    @property
    def verdicts(self) -> list[Report]:
        """Every verdict up to now, or up to the end of the block, in order of time."""
        if self._in_process:
            self._in_process.judge()
        return list(self._checker.reports)

    def __enter__(self) -> Self:
        if self._has_begun:
            raise RuntimeError("a monitor serves one block; make another")
        self._has_begun = True
        self._in_process = InProcessMonitor.admit(self._checker)
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        __tracebackhide__ = True
        in_process, self._in_process = self._in_process, None
        if in_process is None:
            return
        in_process.dismiss(self._checker)
        if error is not None:  # The block was cut short, so only what did go wrong is of interest.
            if self._expect is not Verdict.VIOLATED:
                for text in self._checker.timelines(None):
                    error.add_note(text)
        elif failures := list(self._checker.failures(self._expect)):
            raise AssertionError("\n".join(failures))
        elif self._expect is not Verdict.VIOLATED:
            flaws = [
                f"{rule.name}: {text}"
                for rule in self._rules
                for text in rule.warnings()
                if text != analysis.ONLY_WAITS or all(each.property != rule.name for each in self.verdicts)
            ]
            for text in (*flaws, *self._checker.doubts()):
                warnings.warn(text, stacklevel=2)


def _choose(rules: Sequence[Rule], names: Sequence[str] | None) -> list[Rule]:
    if names is None:
        return list(rules)
    if isinstance(names, str) or not names:
        raise ConfigError("properties must be a list of at least one name")
    known = {rule.name: rule for rule in rules}
    for name in names:
        if name not in known:
            raise ConfigError(f"the spec has no property {name!r}. {did_you_mean(name, known)}".strip())
    return [rule for rule in rules if rule.name in names]
