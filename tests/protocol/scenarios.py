"""Random rules and traces, from a seed."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cache
from random import Random

from ltlguard.logic.compiler import compile
from ltlguard.offline.reference import evaluate
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.plan import Plan

MS = 10**6
SECOND = 10**9
NAMES = "abcd"
TYPICAL = [
    "!a W b",
    "!a U (a U (b & c))",
    "G(a -> (b U c))",
    "G !(a & b)",
    "G(a -> X(b | c))",
    "F(a & b & c & d)",
    "a U (b & X c)",
    "G(a & b -> (c W d))",
]
STARTS = ["a", "d", "d", "!b", "c & d", "a | d"]

_compile = cache(compile)


def boolean(random, depth=2):
    if not depth or random.random() < 0.4:
        return random.choice(["", "", "!"]) + random.choice(NAMES)
    return f"({boolean(random, depth - 1)} {random.choice(['&', '|', 'xor'])} {boolean(random, depth - 1)})"


def temporal(random, depth):
    if not depth:
        return boolean(random, 1)
    operator = random.choice(["X", "X", "F", "G", "!", "U", "U", "W", "R", "M", "&", "|", "->"])
    if operator in "XFG!":
        return f"{operator}({temporal(random, depth - 1)})"
    return f"({temporal(random, depth - 1)}) {operator} ({temporal(random, random.randrange(depth))})"


def formula(random, deadlines=True):
    kind = random.random()
    if kind < 0.25 and deadlines:
        p, q, bound = boolean(random, 1), boolean(random, 1), f"[<={random.choice([10, 30, 100])}ms]"
        return random.choice([f"F{bound} {q}", f"G({p} -> F{bound} {q})", f"G({p} -> G{bound} {q})"])
    if kind < 0.5:
        return random.choice(TYPICAL)
    return random.choice(["", "G"]) + f"({temporal(random, random.randint(1, 3))})"


@dataclass
class Scenario:
    rules: list
    changes: list
    end_ns: int

    @property
    def plans(self):
        return [Plan(rule) for rule in self.rules]

    def expected(self, changes=None):
        """(property, key, time, verdict) by the sequential evaluator, with every deadline judged."""
        return sorted(
            (rule.name, outcome.key or "", outcome.time_ns, outcome.verdict)
            for rule in self.rules
            for outcome in evaluate(rule, changes or self.changes, self.end_ns + 1000 * SECOND)
        )


def scenario(seed, *, keys=True, deadlines=True, properties=2, start_ns=0, jitter=False):
    """Changes fall on a grid of 10 ms, so that ties and exact deadlines are common; `jitter` takes them off it."""
    random = Random(seed)
    nodes = random.randint(1, 4)
    owner = {name: f"n{random.randrange(nodes)}.{name}" for name in NAMES}
    per_key = keys and random.random() < 0.35
    rules = []
    for index in range(random.randint(1, properties)):
        text = formula(random, deadlines).translate(str.maketrans(owner))
        repeat = random.choice([None, None, None, True, False])
        starts = random.choice(STARTS).translate(str.maketrans(owner)) if random.random() < 0.25 else None
        rules.append(Rule(f"p{index}", _compile(text), per_key=per_key, repeat=repeat, starts=starts))
    changes, time_ns = [], start_ns
    if not per_key:
        for name in NAMES:
            time_ns += random.choice([0, 0, 10 * MS])
            changes.append((time_ns, owner[name], random.random() < 0.3, None, None))
    for _ in range(random.randint(1, 40)):
        time_ns += random.choice([0, 1, 1, 1, 2, 3, 10]) * 10 * MS
        time_ns += random.randrange(1, 10 * MS) if jitter else random.choice([0] * 19 + [1])
        key = f"k{random.randrange(3)}" if per_key else None
        changes.append((time_ns, owner[random.choice(NAMES)], random.random() < 0.5, key, None))
    return Scenario(rules, changes, time_ns)


def outcomes(reports):
    return sorted((report.property, report.key or "", report.time_ns, report.verdict) for report in reports)


def afresh(case, restarts_ns):
    """The verdicts of runs that begin at any later instant, with the values of that instant."""
    (rule,), times = case.rules, [change[0] for change in case.changes]
    found = set()
    for start_ns in {*times, *restarts_ns}:
        count = bisect_right(times, start_ns)
        changes = [(start_ns, *change[1:]) for change in case.changes[:count]] + case.changes[count:]
        found |= {
            (rule.name, "", o.time_ns, o.verdict) for o in evaluate(rule, changes, start_ns + 60 * SECOND)
        }
    return found
