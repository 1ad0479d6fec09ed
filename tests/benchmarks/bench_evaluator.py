"""The cost of bounds: `monitor.update` beside Reelay on the Timescales patterns, and a change beside the bound's size.

Run as `python -m tests.benchmarks.bench_evaluator`; it needs the `test` extra.
"""

import random
import time

import reelay

from ltlguard.logic.compiler import compile
from ltlguard.logic.durations import format_duration
from ltlguard.logic.evaluator.program import Evaluator
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.observer import Observer
from tests.logic import timescales

ROWS = 20_000
ROUNDS = 9
SIZES_NS = (10**7, 10**10, 10 * 86_400 * 10**9)
SCALED = (
    "G(b -> O[{a},{b}] a | c)",
    "G(b -> H[<={b}] (a | c) & (a S[{a},{b}] b) | c)",
    "G(a -> (F[{a},{b}] b) | c)",
    "G(c | count[<={b}](a) <= 30)",
)


def least_s(*functions):
    """The least CPU time of each, measured in turn."""
    rounds = []
    for _ in range(ROUNDS):
        marks = [time.process_time()]
        for function in functions:
            function()
            marks.append(time.process_time())
        rounds.append([end - start for start, end in zip(marks, marks[1:], strict=False)])  # noqa: RUF007
    return [min(column) for column in zip(*rounds, strict=True)]


def beside_reelay(name, a, b):
    body, pattern = timescales.formulas(name, a, b)
    automaton, rows = compile(f"G({body})"), timescales.trace(name, a, b, ROWS, random.Random(1))

    def ours():
        update = automaton.monitor().update
        for tick, row in enumerate(rows):
            verdict = update(row, tick)
        assert verdict == "unknown"

    def theirs():
        update = reelay.discrete_timed_monitor(pattern=f"historically({pattern})", condense=False).update
        for _, row in enumerate(rows):
            verdict = update(row)
        assert verdict["value"]

    ours_s, theirs_s = least_s(ours, theirs)
    return f"{ours_s / len(rows) * 1e9:5.0f} ns, {theirs_s / ours_s:4.1f} × Reelay's rate"


def by_size(template):
    """The same changes, 100 in each window, stretched in time along with the bound."""
    rng = random.Random(1)
    script = [(rng.choice("ab"), rng.random() < 0.5) for _ in range(ROWS // 4)]
    checks, sizes = [], []
    for size_ns in SIZES_NS:
        text = template.format(a=format_duration(size_ns * 99 // 100), b=format_duration(size_ns))
        rule = Rule("rule", compile(text), "local")
        changes = [(0, name, name == "c", None, None) for name in "abc"]
        changes += [
            ((i + 1) * (size_ns // 100), name, value, None, None) for i, (name, value) in enumerate(script)
        ]

        def check(rule=rule, changes=changes):
            observer = Observer(rule)
            observer.record(changes)
            assert observer.finish(changes[-1][0]) == []

        checks.append(check)
        sizes.append(largest_memory(rule, changes))
    costs = [
        f"{seconds / len(script) * 1e6:.2f} µs and {size} B"
        for seconds, size in zip(least_s(*checks), sizes, strict=True)
    ]
    print(f"{template}: {'; '.join(costs)}")


def largest_memory(rule, changes):
    run, bits, largest = Evaluator(rule.automaton._program), 0, 0
    variables = rule.automaton._variables
    for time_ns, name, value, _, _ in changes:
        if name in variables:
            bits = bits & ~(1 << variables.index(name)) | value << variables.index(name)
        if time_ns:
            while run.wake_ns < time_ns:
                run.step(run.wake_ns, run.bits)
            run.step(time_ns, bits)
            largest = max(largest, len(run.memory()))
    return largest


if __name__ == "__main__":
    print("monitor.update, with the bounds [3,10] and [300,1000]:")
    for name in timescales.NAMES:
        print(f"  {name:<11}{beside_reelay(name, 3, 10)};  {beside_reelay(name, 300, 1000)}")
    print(
        f"A change in check, and the most memory, with bounds of {', '.join(map(format_duration, SIZES_NS))}:"
    )
    for template in SCALED:
        by_size(template)
