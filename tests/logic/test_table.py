import itertools
import re

import pytest

from ltlguard.logic.compiler import compile
from ltlguard.logic.errors import FormulaError
from ltlguard.logic.table import from_table


def move(source, when, target):
    return {"from": source, "when": when, "to": target}


UNTIL = {
    "initial": "waiting",
    "locations": {"done": "satisfied", "spare": "unknown", "waiting": "unknown", "failed": "violated"},
    "transitions": [move("waiting", "!a & !n.b", "failed"), move("waiting", "n.b", "done")],
}


def test_a_table_judges_like_its_formula():
    table, formula = from_table(UNTIL), compile("a U n.b")
    assert [location.name for location in table.locations] == ["waiting", "failed", "done"]
    assert table.propositions == ("a", "n.b")
    for word in itertools.product([set(), {"a"}, {"n.b"}, {"a", "n.b"}], repeat=3):
        assert table.verdict(word) == formula.verdict(word)


def test_guards_to_one_target_may_overlap():
    moves = [move("waiting", "a", "done"), move("waiting", "b", "done")]
    assert from_table(UNTIL | {"transitions": moves}).verdict([{"a", "b"}]) == "satisfied"


def test_tables_that_differ_have_different_descriptions():
    locations = UNTIL["locations"] | {"done": "violated"}
    changes = [{}, {"initial": "spare"}, {"locations": locations}, {"transitions": UNTIL["transitions"][:1]}]
    assert len({from_table(UNTIL | change).formula for change in changes}) == 4


@pytest.mark.parametrize(
    ("change", "says"),
    [
        ({"inital": "x"}, "Did you mean 'initial'?"),
        ({"initial": "wating"}, "Did you mean 'waiting'?"),
        ({"initial": []}, "must be text"),
        ({"locations": ["waiting"]}, "from name to verdict"),
        ({"locations": {"waiting": "violatd"}}, "Did you mean 'violated'?"),
        ({"locations": {"a\nb": "unknown"}}, "printable"),
        ({"locations": {str(i): "unknown" for i in range(1025)}}, "1024 locations"),
        ({"transitions": {}}, "must be a list"),
        ({"transitions": [3]}, "transition 1 must be a table"),
        ({"transitions": [{"from": "waiting", "to": "done"}]}, "transition 1 lacks the key 'when'"),
        ({"transitions": [move("waiting", "a", "don")]}, "target of transition 1. Did you mean 'done'?"),
        ({"transitions": [move("waiting", "a &", "done")]}, "guard of transition 1: column 4"),
        ({"transitions": [move("waiting", True, "done")]}, "not bool"),
        ({"transitions": [move("waiting", "F a", "done")]}, "temporal operator"),
        ({"transitions": [move("done", "a", "waiting")]}, "a verdict is final"),
        (
            {"transitions": [move("waiting", "a", "done"), move("waiting", "b", "waiting")]},
            "the letter {a, b} matches both transition 1 to 'done' and transition 2 to 'waiting'",
        ),
    ],
)
def test_mistakes(change, says):
    with pytest.raises(FormulaError, match=re.escape(says)):
        from_table(UNTIL | change)
