import pytest

from ltlguard.logic.compiler import compile

SECOND = 10**9


def test_values_are_kept_until_they_are_given_again():
    monitor = compile('G(mode == "run" -> index >= previous(index))').monitor()
    for letter in (
        {"index": 5},
        {"index": 3},
        {"index": 4, "mode": "run"},
        {"other": 1},
        {"mode": "stop"},
        {"index": 1},
    ):
        assert monitor.update(letter) == "unknown"
    assert monitor.update({"mode": "run"}) == monitor.verdict == monitor.location.name == "violated"


def test_a_number_beside_a_text_is_inconclusive():
    monitor = compile("G(x < 3)").monitor()
    with pytest.warns(UserWarning, match="a number with a text"):
        assert monitor.update({"x": "2"}) == "inconclusive"
    assert monitor.update({"x": 5}) == "inconclusive"


def test_a_count_too_large_for_an_automaton_needs_no_times():
    monitor = compile("a at most 100 times").monitor()
    verdicts = [monitor.update({"a": index % 2 == 0}) for index in range(203)]
    assert verdicts.index("violated") == 200


def test_letters_of_one_instant_keep_their_order():
    monitor = compile("G(b -> Y a & O[<=1s] a)").monitor()
    for letter in {"a": True}, {"a": False, "b": True}, {"b": False}, {}:
        assert monitor.update(letter, SECOND) == "unknown"
    with pytest.raises(ValueError, match="backwards"):
        monitor.update({}, SECOND - 1)
    with pytest.raises(ValueError, match="needs its time_ns"):
        monitor.update({})
    assert monitor.update({"b": True}, SECOND + 1) == "violated"


@pytest.mark.parametrize(
    ("formula", "second"),
    [
        ("G(a -> G[1s,1h] !b)", 5),
        ("G(!b & (a -> F[1s,1h] c))", 5),
        ("G(a -> F[1s,1h] c & F[1s,2s] b)", 2),
        ("G(a -> !b U[1s,1h] c)", 5),
    ],
)
def test_a_violation_does_not_wait_for_a_longer_bound(formula, second):
    monitor = compile(formula).monitor()
    letters = {0: {"a": True}, 1: {"a": False}, 5: {"b": True}}
    verdicts = [monitor.update(letters.get(t, {}), t * SECOND) for t in range(10)]
    assert verdicts.index("violated") == second
