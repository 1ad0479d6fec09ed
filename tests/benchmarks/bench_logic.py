"""Compile times beside Spot's, and `monitor.update` beside Reelay.

Run as `python -m tests.benchmarks.bench_logic`; it needs the `test` and `bench` extras.
"""

import random
import time

import reelay
import spot
import spot.gen

from ltlguard.logic.compiler import compile
from ltlguard.logic.errors import FormulaError
from tests.logic.formulas import joined

LETTERS = 100_000
ROUNDS = 7


def cpu_ms(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return (time.process_time() - start) * 1000


def translate_both(formula):
    """Spot's share of the same work: Büchi automata for the formula and its negation."""
    spot.translate(formula)
    spot.translate(f"!({formula})")


def refuse(formula):
    try:
        compile(formula)
    except FormulaError:
        return
    raise AssertionError("the formula was meant to pass a limit")


def compile_times():
    print(f"first compile, importing lark: {cpu_ms(compile, 'a'):.0f} ms")
    patterns = [f.to_str(parenth=True) for f in spot.gen.ltl_patterns(spot.gen.LTL_DAC_PATTERNS)]
    ours, theirs = ([cpu_ms(function, f) for f in patterns] for function in (compile, translate_both))
    print(
        f"{len(patterns)} Dwyer patterns: slowest {max(ours):.1f} ms, all {sum(ours):.0f} ms, "
        f"{sum(ours) / sum(theirs):.2f} times Spot's two translations"
    )
    wide = f"!a U (a U ({joined('b#', 100)}))"
    print(f"!a U (a U (b1 & ... & b100)): {cpu_ms(compile, wide):.0f} ms")
    print(f"refusing F a1 & ... & F a30: {cpu_ms(refuse, joined('F a#', 30)):.0f} ms")


def safe_letters():
    """Random letters that never violate the property, so that neither monitor rests in a verdict."""
    rng, letters, owed = random.Random(1), [], False
    while len(letters) < LETTERS:
        a, b, c = (rng.random() < 0.5 for _ in range(3))
        if c or b or not (a or owed):
            owed = (a or owed) and not c
            letters.append({"a": a, "b": b, "c": c})
    return letters


def feed(update, letters):
    for letter in letters:
        update(letter)


def update_rates():
    def ours():
        return compile("G(a -> (b U c))").monitor()

    def theirs():
        pattern = "historically({b} or {c} or not ((not {c}) since ({a} and not {c})))"
        return reelay.discrete_timed_monitor(pattern=pattern, condense=False)

    letters = safe_letters()
    monitor, peer = ours(), theirs()
    for letter in [*letters, {"a": True, "b": True, "c": False}, {"a": False, "b": False, "c": False}]:
        assert (monitor.update(letter) == "unknown") == peer.update(letter)["value"]
    assert monitor.verdict == "violated"
    rounds = [[cpu_ms(feed, make().update, letters) for make in (ours, theirs)] for _ in range(ROUNDS)]
    ours_ns, theirs_ns = (min(times) * 1e6 / LETTERS for times in zip(*rounds, strict=True))
    print(
        f"monitor.update: {ours_ns:.0f} ns, Reelay {theirs_ns:.0f} ns: {theirs_ns / ours_ns:.1f} times faster"
    )


if __name__ == "__main__":
    compile_times()
    update_rates()
