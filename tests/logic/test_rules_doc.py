"""Runs the examples of docs/rules.md, read from the page itself."""

import doctest
import json
import re
import shlex
import tomllib
from pathlib import Path

import pytest

from ltlguard.cli import main
from ltlguard.config.properties import with_options
from ltlguard.config.spec import load_spec
from ltlguard.logic.compiler import compile
from ltlguard.logic.parser import parse
from ltlguard.logic.table import from_table
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.observer import Observer
from ltlguard.values import value_of

PAGE = (Path(__file__).parents[2] / "docs" / "rules.md").read_text(encoding="utf-8")
SECOND_NS = 10**9


def block(language, heading="Writing rules"):
    return re.search(rf"```{language}\n(.*?)```", PAGE.partition(f"# {heading}\n")[2], re.DOTALL)[1]


def rows(heading):
    """The cells of the table under a heading."""
    table = re.search(r"^\|---.*\n((?:\|.*\n)+)", PAGE.partition(f"# {heading}\n")[2], re.MULTILINE)[1]
    return [
        [cell.strip().replace("\\|", "|") for cell in re.split(r"(?<!\\)\|", line)[1:-1]]
        for line in table.splitlines()
    ]


def changes_of(example, names, key):
    changes = []
    for second, *writes in map(str.split, example.split(";")):
        time_ns = int(second) * SECOND_NS
        for write in writes:
            name, _, value = write.lstrip("+-^").partition("=")
            changes.append(
                (time_ns, name, value_of(json.loads(value)) if value else write[0] != "-", key, None)
            )
            changes += [(time_ns + 1, name, False, key, None)] * (write[0] == "^")
    unset = [(0, name, False, key, None) for name in names]
    return unset + sorted(changes, key=lambda change: change[0])


@pytest.mark.parametrize(
    ("key", "row"),
    [(None, [*row[:2], "", *row[2:]]) for row in rows("Cookbook")]
    + [("7", row) for row in rows("For each entity")],
)
def test_cookbook(key, row):
    _, formula, options, example, verdicts = (cell.strip("`") for cell in row)
    rule = with_options(Rule("recipe", compile(formula), "local", key is not None), tomllib.loads(options))
    names = rule.automaton.propositions
    changes = changes_of(example, [name for name in names if name not in rule.automaton._compared], key)
    assert {change[1] for change in changes} == set(names)
    observer = Observer(rule)
    observer.record(changes)
    reports = observer.finish(100 * SECOND_NS)
    assert ", ".join(f"{each.verdict} at {each.time_ns / SECOND_NS:g}" for each in reports) == verdicts
    assert rule.warnings() == []


def test_the_sentences():
    for sentence, formula in rows("Writing rules"):
        assert str(parse(sentence.strip("`"))) == str(parse(formula.strip("`")))


def test_the_specs(tmp_path):
    for text in re.findall(r"```toml\n(.*?)```\n", PAGE, re.DOTALL):
        (tmp_path / "spec.toml").write_text(text)
        (rule,) = load_spec(tmp_path / "spec.toml", "local").rules
        assert rule.warnings() == []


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
    automaton = from_table(
        tomllib.loads(block("toml", "A rule as an automaton"))["properties"]["breaker"]["automaton"]
    )
    assert automaton.verdict([{"tripped"}, {"calling"}]) == "violated"
    assert automaton.verdict([{"tripped"}, {"reset"}, {"calling"}]) == "unknown"
