import random

import pytest

from ltlguard.logic.automaton import MAX_REMEMBERED_MOVES
from ltlguard.logic.compiler import compile
from ltlguard.logic.verdict import Verdict
from tests.logic.formulas import joined


def test_names_left_out_keep_their_value_and_a_verdict_is_final():
    monitor = compile("G(a -> (b U c))").monitor()
    assert monitor.update({"a": True, "b": True, "unrelated": True}) is Verdict.UNKNOWN
    assert monitor.update({"a": False}) is Verdict.UNKNOWN
    assert monitor.update({"b": False}) is Verdict.VIOLATED
    assert monitor.update({"c": True}) is Verdict.VIOLATED
    assert monitor.location.name == "violated"


def test_monitors_of_one_automaton_are_independent():
    automaton = compile("F a")
    first, second = automaton.monitor(), automaton.monitor()
    assert (first.update({"a": True}), second.update({})) == ("satisfied", "unknown")


def test_memory_is_bounded_over_many_different_letters():
    monitor = compile(f"F({joined('a#', 60)})").monitor()
    rng = random.Random(1)
    for _ in range(3 * MAX_REMEMBERED_MOVES):
        assert monitor.update({f"a{rng.randrange(60)}": rng.random() < 0.5}) == "unknown"
    assert len(monitor._moves) <= MAX_REMEMBERED_MOVES
    assert monitor.update({f"a{i}": True for i in range(60)}) == "satisfied"


def test_a_letter_of_a_word_is_a_set_or_a_mapping_but_not_text():
    assert compile("a").verdict([{"a": False}]) == "violated"
    with pytest.raises(ValueError, match="a set of names"):
        compile("a").verdict(["ab"])


def test_a_deadline_needs_times_in_order():
    monitor = compile("F[<=5ns] a").monitor()
    with pytest.raises(ValueError, match="needs its time_ns"):
        monitor.update({"a": False})
    monitor.update({}, 10)
    with pytest.raises(ValueError, match="backwards"):
        monitor.update({"a": True}, 9)
    assert (monitor.update({}, 14), monitor.update({}, 15)) == ("unknown", "violated")
