"""The experiments of Dorosty, Faghih and Khamespanah, with every protocol on the same traces.

`published.csv` holds the table of their paper, *Decentralized Runtime Verification for LTL Properties Using
Global Clock*, and the detection delay of a small reference model of relay, against which its own is held.
"""

from __future__ import annotations

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from random import Random
from typing import NamedTuple

from ltlguard.logic.compiler import compile
from ltlguard.logic.verdict import Verdict
from ltlguard.offline.reference import evaluate
from ltlguard.offline.simulation.trial import Setup, count_changes, run_trial
from ltlguard.offline.simulation.workload import UNIT_NS, Workload
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.plan import Plan

DELAY_NS = (0, 2 * UNIT_NS)
PACE_NS = 6 * UNIT_NS
SETUPS = {
    "paper": Setup("paper", DELAY_NS),
    "relay": Setup("relay", DELAY_NS),
    "relay-paced": Setup("relay", DELAY_NS, PACE_NS),
    "central": Setup("central", DELAY_NS),
    "central-batched": Setup("central", DELAY_NS, PACE_NS),
}
MUS = (10, 100, 1000)
FULL_TRACES = 200
"""For each experiment and each μ."""

_SATISFIED, _VIOLATED, _UNKNOWN = Verdict.SATISFIED, Verdict.VIOLATED, Verdict.UNKNOWN
_FAMILIES = {
    "phi1": ("!a U (a U ({}))", (_SATISFIED, _VIOLATED, _UNKNOWN)),
    "phi2": ("a U ({})", (_SATISFIED, _VIOLATED, _UNKNOWN)),
    "phi3": ("F(a & {})", (_SATISFIED, _UNKNOWN)),
    "phi4": ("G(a -> (b U c))", (_VIOLATED, _UNKNOWN)),
}


class WrongVerdictError(Exception):
    """A protocol disagreed with the sequential evaluator: a bug, not bad input."""


@dataclass(frozen=True)
class Row:
    """A row of the paper's table. Each of its outcomes is one experiment."""

    name: str
    family: str
    followers: int | None
    formula: str
    outcomes: tuple[Verdict, ...]
    published_alpha: tuple[float, float, float]
    """The least, the mean and the greatest."""


class Job(NamedTuple):
    """One trace. These fields alone decide it and its delays."""

    row: Row
    outcome: Verdict
    mu: int
    number: int
    seed: int
    lopsided: bool


class Measurement(NamedTuple):
    """What one protocol spent on one trace, up to the verdict."""

    job: Job
    protocol: str
    changes: int
    packets: int
    bytes: int
    delay: float | None
    """From the deciding change to its report, in time units; None without a verdict."""

    @property
    def alpha(self) -> float:
        """Changes per packet. A run without a packet counts as one with a single packet."""
        return self.changes / max(self.packets, 1)


def paper_rows() -> list[Row]:
    """The 28 rows."""
    rows = []
    text = files("ltlguard.offline.simulation").joinpath("published.csv").read_text(encoding="utf-8")
    for record in csv.DictReader(text.splitlines()):
        family, _, count = record["row"].partition("_k")
        pattern, outcomes = _FAMILIES[family]
        formula = pattern.format(" & ".join(f"b{i + 1}" for i in range(int(count or 0))))
        alpha = (float(record["min_alpha"]), float(record["mean_alpha"]), float(record["max_alpha"]))
        followers = int(count) if count else None
        rows.append(Row(record["row"], family, followers, formula, outcomes, alpha))
    return rows


def jobs(
    rows: Sequence[Row], mus: Sequence[int], traces: int | None, seed: int, lopsided: bool
) -> Iterator[Job]:
    """`traces` jobs for each experiment and each μ; with None, as few as give a fair picture."""
    for row in rows:
        for outcome in row.outcomes:
            for mu in mus:
                count = traces or _quick_traces(mu, outcome)
                yield from (Job(row, outcome, mu, number, seed, lopsided) for number in range(count))


def measure(job: Job) -> list[Measurement]:
    """Run every protocol on the job's trace. Raises WrongVerdictError unless all agree with the evaluator."""
    plan, workload = _prepared(job.row)
    seed = f"{job.row.name} {job.outcome} mu={job.mu} trace={job.number} seed={job.seed}"
    trace = workload.trace(Random(seed), job.mu, job.outcome, job.lopsided)
    expected = [(outcome.time_ns, outcome.verdict) for outcome in evaluate(plan.rule, trace)]
    changes = count_changes(plan.rule, trace)
    measurements = []
    for protocol, setup in SETUPS.items():
        result = run_trial(plan, trace, setup, f"delays of {seed}")
        found = [(report.time_ns, report.verdict) for report in result.reports]
        if found != expected:
            raise WrongVerdictError(f"{protocol} gave {found} instead of {expected} on {seed}")
        delay = next(((report.detected_ns - report.time_ns) / UNIT_NS for report in result.reports), None)
        measurements.append(Measurement(job, protocol, changes, result.packets, result.bytes, delay))
    return measurements


def _quick_traces(mu: int, outcome: Verdict) -> int:
    # Short traces are cheap and vary most. A long one differs between outcomes only in its last few flips.
    return {10: 8, 100: 1, 1000: int(outcome is not _UNKNOWN)}[mu]


@cache
def _prepared(row: Row) -> tuple[Plan, Workload]:
    automaton = compile(row.formula)
    workload = Workload(automaton, frozenset(["a"] if row.family == "phi2" else []))
    return Plan(Rule(row.name, automaton, repeat=False)), workload
