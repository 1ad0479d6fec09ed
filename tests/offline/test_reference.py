"""The oracle itself is tested on cases worked out from the definitions, and on the paper's."""

import pytest

from ltlguard.logic.compiler import compile
from ltlguard.offline.reference import evaluate
from ltlguard.protocol.rule import Rule

DRONES = "!a U (a U (b & c))"
MS = 10**6


def judge(formula, script, until=None, **options):
    """`script` reads "0 !a b; 2.5 a@key", in seconds; the answer reads "violated 2.5 key; ..."."""
    changes = []
    for instant in filter(None, script.split(";")):
        time, *writes = instant.split()
        for write in writes:
            name, _, key = write.lstrip("!").partition("@")
            changes.append((round(float(time) * 1000) * MS, name, write[0] != "!", key or None, None))
    outcomes = evaluate(Rule("rule", compile(formula), **options), changes, until and until * 1000 * MS)
    return "; ".join(f"{o.verdict} {o.time_ns / 1e9:g} {o.key or ''}".strip() for o in outcomes)


@pytest.mark.parametrize(
    ("formula", "script", "expected"),
    [
        (DRONES, "0 !a !b !c; 2.1 a; 5.2 b; 9 c", "satisfied 9"),
        (DRONES, "0 !a !b !c; 3.2 a; 6.7 b; 10 !a", "violated 10"),
        (DRONES, "0 !a !b !c; 3.2 a; 6.7 b", ""),
        ("F(a & b & c & d)", "0 !a !b !c !d; 5 a; 7 c !a; 8 b; 9 d; 16 a; 18 !c; 19 c", "satisfied 16"),
        ("F false", "3 x", "violated 3"),
        ("true", "", ""),
        # Letters
        ("G(a <-> b)", "0 !a !b; 1 a b; 2 !a !b", ""),
        ("G !a", "0 !a; 1 a !a", ""),
        ("X a", "0 !a; 1 !a; 2 other; 3 a", "satisfied 3"),
        ("X a", "0 a; 1 !a a; 2 !a", "violated 2"),
        # Start
        ("G(a & b)", "0 !a; 1 a; 2 b; 3 !b", "violated 3"),
        ("a | (b & !b)", "0 a; 4 b", "satisfied 4"),
        # Repeat
        ("G(a & b)", "0 a b; 1 !a; 2 !b; 3 a; 4 b; 5 !a", "violated 1; violated 5"),
        ("G(a -> X b)", "0 a !b !c; 1 !a; 2 a; 3 !a", "violated 1; violated 3"),
        ("G(a & !a)", "0 a; 1 !a; 2 a", "violated 0"),
        ("a W b", "0 !a !b; 1 a; 2 !a", "violated 0"),
    ],
)
def test_untimed(formula, script, expected):
    assert judge(formula, script) == expected


def test_repeat_overrides_both_defaults():
    script = "0 !a; 1 a; 2 !a; 3 a"
    assert judge("G !a", script, repeat=False) == "violated 1"
    assert judge("F a", script, repeat=True) == "satisfied 1; satisfied 3"


@pytest.mark.parametrize(
    ("formula", "script", "until", "expected"),
    [
        ("F[<=5s] q", "1 !q; 6 q", None, "satisfied 6"),
        ("F[<=5s] q", "1 !q; 6.001 q", None, "violated 6"),
        ("F[<=5s] q", "1 !q", None, ""),
        ("F[<=5s] q", "1 !q", 5, ""),
        ("F[<=5s] q", "1 !q", 6, "violated 6"),
        ("F[<=5s] q", "1 !q; 7 other", None, "violated 6"),
        ("F[<=5s] q", "1 !q; 4 q", 3, ""),
        ("G(p -> F[<=5s] q)", "0 p !q; 1 !p; 4 p", 20, "violated 5"),
        ("G(p -> F[<=5s] q)", "0 p !q; 1 q; 2 !q", 20, "violated 7"),
        ("G(p -> F[<=5s] q)", "0 p !q; 6 !p; 8 p", 20, "violated 5; violated 13"),
        ("G(p -> G[<=5s] q)", "0 p q; 2 !p; 6.999 !q", 20, "violated 6.999"),
        ("G(p -> G[<=5s] q)", "0 p q; 2 !p; 7 !q", 20, ""),
    ],
)
def test_deadlines(formula, script, until, expected):
    assert judge(formula, script, until) == expected


@pytest.mark.parametrize(
    ("formula", "script", "expected"),
    [
        ("!s W p", "1 p@x; 2 s@y; 3 s@x; 4 p@y", "satisfied 1 x; violated 2 y"),
        ("G !s", "1 s@x; 2 !s@x; 3 s@x", "violated 1 x"),
        ("G s", "1 !s@x; 2 s@x; 3 !s@x", "violated 3 x"),
        ("G(p -> F[<=5s] s)", "1 p@y p@x; 2 p@z; 7 s@z; 9 other", "violated 6 x; violated 6 y"),
    ],
)
def test_keys(formula, script, expected):
    assert judge(formula, script, per_key=True) == expected


def test_an_unknown_value_is_refused():
    with pytest.raises(ValueError, match="a is unknown at 5 ns"):
        list(evaluate(Rule("rule", compile("G a")), [(5, "a", None, None, None)]))
