"""`certain`, with a skew of 10 ms, live and offline."""

import pytest

from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.search.observer import Observer
from tests.protocol.scenarios import MS
from tests.protocol.stage import Stage, describe, ns, script

CASES = [
    ("!a W b", "0 !a !b; 1 a; 1.005 b", "violated? at 1"),
    ("!a W b", "0 !a !b; 1 a; 1.011 b", "violated at 1"),
    ("!a W b", "0 !a !b; 1 b; 1.005 a", "satisfied? at 1"),
    ("!a W b", "0 !a !b; 1 b; 2 a", "satisfied at 1"),
    ("a U b", "5 a; 5.001 !b; 6 b", "satisfied at 6"),
    ("!x.a W x.b", "0 !x.a !x.b; 1 x.a; 1.001 x.b", "violated at 1"),
    ("F(a & b)", "0 !a !b; 1 a; 1.001 b", "satisfied at 1.001"),
    ("G !(a & b)", "0 a !b; 1 b; 1.005 !a", "violated? at 1"),
    ("G !(a & b)", "0 a !b; 1 b; 1.001 !b", "violated at 1"),
    ("!(a & b) U c", "0 a !b !c; 1 !a; 1.005 b; 9 c", "satisfied? at 9"),
    ("!(a & b) U c", "0 a !b !c; 1 !a; 1.05 b; 9 c", "satisfied at 9"),
    ("G !(a & b)", "0 a !b; 1 !a; 1.005 b; 9 a", "violated at 9"),
    ("G(p -> F[<=5s] q)", "0 !p !q; 1 p; 6.005 q", "violated? at 6"),
    ("G(a -> b)", "1 a; 1.002 !b; 1.004 !a", "violated? at 1.002"),
    ("G(p -> F[<=5s] q)", "0 !p !q; 1 p; 1.001 !p; 1.003 q; 1.004 !q; 2 p; 2.001 !p", "violated at 7"),
    ("G(p -> F[<=5s] q)", "0 !p !q; 1 p; 6.05 q", "violated at 6"),
    ("G(a & (b -> c))", "0 !a c; 1 !b; 1.002 a", "violated? at 1"),
    ("G(a & (b -> c))", "0 a c; 1 !b; 1.001 !a; 1.002 a", "violated? at 1.001"),
    ("G(a & (b -> c))", "0 !a c; 1 !b; 1.02 a", "violated at 1"),
]


@pytest.mark.parametrize(("formula", "text", "verdict"), CASES)
def test_relay(formula, text, verdict):
    assert Stage(formula, tuning=Tuning(skew_ns=10 * MS)).play(text) == [verdict]


@pytest.mark.parametrize(("formula", "text", "verdict"), CASES)
def test_observer(formula, text, verdict):
    observer = Observer(Stage(formula).plan.rule, skew_ns=10 * MS)
    observer.record(script(text))
    assert list(map(describe, observer.finish(ns(100)))) == [verdict]


@pytest.mark.parametrize(("valid_s", "verdict"), [("1.002", "violated#7? at 1"), ("1.02", "violated#7 at 1")])
def test_a_key_that_another_node_began_a_moment_too_soon(valid_s, verdict):
    stage = Stage("G(valid & (shipped -> paid))", tuning=Tuning(skew_ns=10 * MS), per_key=True)
    assert stage.play(f"1 paid#7; {valid_s} valid#7") == [verdict]
