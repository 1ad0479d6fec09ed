"""Runs the examples of docs/rules.md, read from the page itself."""

import doctest
import re
import shlex
import tomllib
from pathlib import Path

import pytest

from ltlguard.cli import main
from ltlguard.logic.analysis import warnings
from ltlguard.logic.compiler import compile
from ltlguard.logic.parser import parse
from ltlguard.logic.table import from_table
from ltlguard.offline.reference import evaluate
from ltlguard.protocol.rule import Rule

PAGE = (Path(__file__).parents[2] / "docs" / "rules.md").read_text(encoding="utf-8")
SECOND_NS = 10**9


def block(language):
    return re.search(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def rows(heading):
    """The cells of the table under a heading."""
    table = re.search(r"^\|---.*\n((?:\|.*\n)+)", PAGE.partition(f"# {heading}\n")[2], re.MULTILINE)[1]
    return [
        [cell.strip().replace("\\|", "|") for cell in re.split(r"(?<!\\)\|", line)[1:-1]]
        for line in table.splitlines()
    ]


@pytest.mark.parametrize(
    ("key", "row"),
    [(None, row) for row in rows("Cookbook")] + [("7", row) for row in rows("For each entity")],
)
def test_cookbook(key, row):
    _, formula, example, verdicts = (cell.strip("`") for cell in row)
    automaton = compile(formula)
    changes = [(0, name, False, key, None) for name in automaton.propositions]
    for second, *writes in map(str.split, example.split(";")):
        changes += [(int(second) * SECOND_NS, write[1:], write[0] == "+", key, None) for write in writes]
    assert {change[1] for change in changes} == set(automaton.propositions)
    outcomes = evaluate(Rule("recipe", automaton, per_key=key is not None), changes, 100 * SECOND_NS)
    assert ", ".join(f"{o.verdict} at {o.time_ns / SECOND_NS:g}" for o in outcomes) == verdicts
    assert warnings(automaton) == []


def test_other_spellings():
    for example, _, spellings, _ in rows("Syntax"):
        formula = example.strip("`")
        for spelling in spellings.replace("`", "").split():
            assert str(parse(formula.replace(formula.strip("ab "), f"{spelling} "))) == formula


def test_the_python_session():
    session = doctest.DocTestParser().get_doctest(block("pycon"), {}, "rules.md", None, 0)
    assert doctest.DocTestRunner().run(session) == (0, 6)


def test_the_explain_session(capsys):
    command, _, output = block("console").partition("\n")
    assert main(shlex.split(command)[2:]) == 0
    assert capsys.readouterr().out == output


def test_the_table():
    automaton = from_table(tomllib.loads(block("toml"))["properties"]["breaker"]["automaton"])
    assert automaton.verdict([{"tripped"}, {"calling"}]) == "violated"
    assert automaton.verdict([{"tripped"}, {"reset"}, {"calling"}]) == "unknown"
