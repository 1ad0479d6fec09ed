"""Scenarios written as transcripts: `"1 p.paid#7; 2.5 !s.shipped#7"` is seconds, then writes, with a key after #."""

from decimal import Decimal

from ltlguard.logic.compiler import compile
from ltlguard.offline.simulation.faults import Faults, FaultySimulator, Outage
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.plan import Plan
from tests.protocol.scenarios import MS, SECOND


def ns(seconds):
    return int(Decimal(str(seconds)) * SECOND)


def script(text):
    """`a` is true, `!a` false and `?a` unknown."""
    changes = []
    for line in filter(str.strip, text.split(";")):
        seconds, *writes = line.split()
        for write in writes:
            name, _, key = write.lstrip("!?").partition("#")
            changes.append(
                (ns(seconds), name, {"!": False, "?": None}.get(write[0], True), key or None, None)
            )
    return changes


def outage(trouble, node, start_s, end_s):
    return Outage(trouble, node, ns(start_s), ns(end_s))


class Stage(FaultySimulator):
    """One rule, and any `beside` it, on a network with a delay of 1 ms."""

    def __init__(self, formula, *outages, tuning=None, beside=(), **options):
        self.plan = Plan(Rule("rule", compile(formula), **options))
        plans = [self.plan, *(Plan(Rule(text, compile(text))) for text in beside)]
        super().__init__(plans, tuning or Tuning(), Faults(outages=outages), (MS, MS), 0)

    def play(self, text, until_s=100):
        """The verdicts so far, as `"violated#7 at 2.5"`, with a `?` where they are not certain."""
        self.run(script(text) if isinstance(text, str) else text, ns(until_s))
        return [describe(report) for report in {r.id: r for r in self.result.reports}.values()]

    def watch(self, node):
        return self.relays[node].watches[self.plan.fingerprint]


def describe(report):
    key = f"#{report.key}" if report.key else ""
    if report.verdict == "inconclusive":
        return f"inconclusive{key}"
    return f"{report.verdict}{key}{'' if report.certain else '?'} at {report.time_ns / SECOND:g}"
