"""Random rules and traces, from a seed. A negative seed gives rules with past, bounds, values, ends and events."""

import re
from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import cache
from random import Random

from ltlguard.logic.compiler import compile
from ltlguard.offline.reference import evaluate
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.observer import Observer
from ltlguard.protocol.search.plan import Plan
from ltlguard.values import value_of
from tests.logic import plain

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


def judged(rule, changes, until_ns):
    """By the sequential evaluator; or, where that knows no way, as `check` would, which has oracles of its own."""
    if not (rule.automaton._program or rule.automaton._compared):
        return list(evaluate(rule, changes, until_ns))
    observer = Observer(rule)
    observer.record(changes)
    return observer.finish(until_ns)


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
            for outcome in judged(
                rule, self.changes if changes is None else changes, self.end_ns + 1000 * SECOND
            )
        )


def scenario(seed, *, keys=True, deadlines=True, properties=2, start_ns=0, jitter=False, per_key=None):
    """Changes fall on a grid of 10 ms, so that ties and exact deadlines are common; `jitter` takes them off it."""
    random = Random(seed)
    nodes = random.randint(1, 4)
    owner = {name: f"n{random.randrange(nodes)}.{name}" for name in NAMES}
    per_key = keys and random.random() < 0.35 if per_key is None else per_key
    if seed < 0:
        return rich_scenario(random, owner, per_key, start_ns, jitter)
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


def rich_scenario(random, owner, per_key, start_ns, jitter):
    """With events, a and b are pulses. With values, c and d are numbers."""
    has_events, has_values = random.random() < 0.3, random.random() < 0.3
    atoms = {name: name for name in NAMES}
    if has_values:
        atoms |= {"c": "c > 1", "d": random.choice(["d in (0, 3)", "d <= c", "d >= previous(d)"])}

    def spelt(text):
        return re.sub(r"\b[a-d]\b", lambda name: owner[name[0]], text)

    body = ()
    while not (body and plain.names(body)):
        options = {"bounds": random.random() < 0.7, "open_ended": random.random() < 0.4}
        body = plain.random_formula(random, random.randint(1, 4), names=NAMES, **options)
    text = re.sub(r"\b[a-d]\b", lambda name: atoms[name[0]], plain.text(body, "0ms"))
    rule = Rule(
        "p0",
        _compile(spelt(random.choice(["", "G", "G"]) + f"({text})")),
        per_key=per_key,
        repeat=random.choice([None, None, None, True, False]),
        starts=spelt(random.choice(["a", atoms["c"]])) if random.random() < 0.2 else None,
        ends=spelt(random.choice(["b", f"b & {atoms['c']}"])) if random.random() < 0.25 else None,
        events=(owner["a"],) if has_events else None,
    )

    def number(time_ns):
        value = value_of(random.randrange(4))
        value.written_ns = time_ns
        return value

    def write(time_ns, name, key, may_pulse=True):
        if has_events and name in "ab":
            edges = [(time_ns, True), (time_ns + 1, False)] if may_pulse else [(time_ns, False)]
            return [(at_ns, owner[name], value, key, None) for at_ns, value in edges]
        is_number = has_values and name in "cd"
        return [
            (
                time_ns,
                owner[name],
                number(time_ns) if is_number else random.random() < 0.5,
                key,
                None,
            )
        ]

    changes = [] if per_key else [c for name in NAMES for c in write(start_ns, name, None, may_pulse=False)]
    time_ns = start_ns + 10 * MS
    for _ in range(random.randint(1, 40)):
        time_ns += random.choice([0, 1, 1, 1, 2, 3, 10]) * 10 * MS + jitter * random.randrange(2, 10 * MS)
        changes += write(time_ns, random.choice(NAMES), f"k{random.randrange(3)}" if per_key else None)
    return Scenario([rule], sorted(changes, key=lambda change: change[0]), time_ns + 1)


def outcomes(reports):
    return sorted((report.property, report.key or "", report.time_ns, report.verdict) for report in reports)


def afresh(case, restarts_ns):
    """The verdicts of runs that begin at any later instant, with the values of that instant."""
    (rule,), times = case.rules, [change[0] for change in case.changes]
    found = set()
    for start_ns in {*times, *restarts_ns}:
        count = bisect_right(times, start_ns)
        changes = [(start_ns, *change[1:]) for change in case.changes[:count]] + case.changes[count:]
        runs = [judged(rule, changes, start_ns + 60 * SECOND)]
        if "previous" in rule.automaton.formula:  # The node of d may have lost nothing.
            past = [change for change in case.changes[:count] if change[1].endswith(".d")]
            runs.append(
                judged(
                    rule,
                    past + [c for c in changes if c[0] > start_ns or not c[1].endswith(".d")],
                    start_ns + 60 * SECOND,
                )
            )
        if rule.starts:  # A run that has started once need not start again.
            runs.append(
                judged(replace(rule, starts=f"true | {rule.starts}"), changes, start_ns + 60 * SECOND)
            )
        if rule.automaton._program and start_ns > 2:  # It knows that it has a past, and no more.
            begun = replace(rule, starts=rule.starts and f"true | {rule.starts}")
            lost = [
                (time_ns, c[1], v, None, None)
                for time_ns, v in ((1, False), (2, None))
                for c in case.changes[:4]
            ]
            runs.append(judged(begun, lost + changes, start_ns + 60 * SECOND))
        found |= {(rule.name, "", o.time_ns, o.verdict) for run in runs for o in run}
    return found
