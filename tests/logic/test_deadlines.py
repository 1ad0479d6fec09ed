import random

import pytest

from ltlguard.logic.compiler import compile
from ltlguard.offline.reference import evaluate
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.observer import Observer
from tests.logic import plain
from tests.logic.formulas import random_letter

CONDITIONS = {
    "a": lambda s: "a" in s,
    "!a": lambda s: "a" not in s,
    "b": lambda s: "b" in s,
    "(a & b)": lambda s: s >= {"a", "b"},
    "(a | b)": lambda s: bool(s),
    "true": lambda s: True,
    "(b & !b)": lambda s: False,
}


def by_definition(form, p, q, bound, signal):
    """The verdict on a signal with one letter for each nanosecond, straight from the quantifiers."""
    letters = [set(), {"a"}, {"b"}, {"a", "b"}]
    windows = [signal[t : t + bound + 1] for t in range(len(signal))]
    if form == "G(p -> G q)":
        failed = [not all(map(q, window)) for window in windows]
    else:
        hopeless = not any(map(q, letters))
        failed = [not any(map(q, window)) and (hopeless or len(window) > bound) for window in windows]
    if form == "F q":
        return "satisfied" if any(map(q, windows[0])) else "violated" if failed[0] else "unknown"
    if any(p(letter) and fails for letter, fails in zip(signal, failed, strict=True)):
        return "violated"
    if form == "G(p -> G q)" and bound:
        return "satisfied" if all(map(q, letters)) or not any(map(p, letters)) else "unknown"
    return "satisfied" if all(q(letter) for letter in letters if p(letter)) else "unknown"


@pytest.mark.parametrize("form", ["F q", "G(p -> F q)", "G(p -> G q)"])
@pytest.mark.parametrize("bound", [0, 1, 4])
def test_verdicts_follow_the_definition(form, bound):
    rng = random.Random(bound)
    for p_text, p in CONDITIONS.items():
        for q_text, q in CONDITIONS.items():
            formula = form.replace("p", p_text).replace(" q", f"[<={bound}ns] {q_text}")
            automaton = compile(formula)
            for _ in range(12):
                monitor, signal = automaton.monitor(), []
                for _ in range(6):
                    letter = random_letter(rng, "ab")
                    signal += [*signal[-1:] * rng.randrange(6), letter]
                    verdict = monitor.update({name: name in letter for name in "ab"}, len(signal))
                    assert verdict == by_definition(form, p, q, bound, signal), (formula, signal)


def test_the_bound_is_inclusive():
    automaton = compile("F[<=5s] q")
    assert automaton.verdict([set(), {"q"}], [0, 5 * 10**9]) == "satisfied"
    assert automaton.verdict([set(), {"q"}], [0, 5 * 10**9 + 1]) == "violated"


@pytest.mark.parametrize("formula", ["F[<=1s] (p & q)", "G(p -> F[<=1s] q)", "G(p -> G[<=1s] q)"])
def test_exactly_one_edge_applies_and_no_timer_outlives_its_deadline(formula):
    automaton = compile(formula)
    assert automaton.locations[0].timeout_ns is None
    for index, location in enumerate(automaton.locations):
        for bits in range(4):
            for elapsed in False, True:
                edges = [edge for edge in location.edges if edge.elapsed in (None, elapsed)]
                (edge,) = [edge for edge in edges if automaton._bdd.holds(edge.guard, bits)]
                assert not (location.timeout_ns and elapsed and edge.target == index)


@pytest.mark.parametrize("form", ["F[<=4ns] b", "G(a -> F[<=4ns] b)", "G(a -> G[<=4ns] b)"])
@pytest.mark.parametrize("options", [{}, {"ends": "c", "repeat": False}, {"ends": "b & c", "repeat": False}])
def test_the_evaluator_gives_the_forms_the_same_verdicts_and_instants(form, options):
    rng = random.Random(1)
    automaton, program = (
        Rule("rule", compile(text), "local", **options) for text in (form, form.replace("b", "(b & H true)"))
    )
    assert program.automaton._program and not automaton.automaton._program
    for _ in range(60):
        changes = plain.as_changes(plain.random_ticks(rng, 40), "abc", start=1)
        observer = Observer(program)
        observer.record(changes)
        found = [(report.time_ns, None, report.verdict) for report in observer.finish(50)]
        assert found == list(evaluate(automaton, changes, 50))
