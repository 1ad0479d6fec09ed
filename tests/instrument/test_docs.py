"""The examples of docs/instrumenting.md do what their comments say."""

import ast
import re
import tomllib
from pathlib import Path

import pytest

from ltlguard.instrument.targets import Target

PAGE = (Path(__file__).parents[2] / "docs/instrumenting.md").read_text()


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


@pytest.mark.parametrize("source", blocks("python"), ids=range(len(blocks("python"))))
def test_python_example(tap, source):
    tap.attach(*re.findall(r"(\w+)(?::\w+)?=(?:True|False)", source))
    # The package's face starts the runtime from the environment; the same names without that suffice here.
    source = source.replace("from ltlguard ", "from ltlguard.instrument ")
    source = source.replace("import ltlguard\n", "import ltlguard.instrument as ltlguard\n")
    namespace = {"__name__": __name__}
    said, seen = [], []
    for statement in ast.parse(source).body:
        exec(ast.unparse(statement), namespace)
        letters = [
            " ".join(f"{name}={value}" for name, value in sorted(each.items())) for each in tap.letters()
        ]
        if comment := source.splitlines()[statement.lineno - 1].partition("  # ")[2]:
            said.append(comment)
            seen.append(", then ".join(letters) or "no change")
    assert seen == said != []


def test_spec_example():
    by_hand, in_code = (
        [Target.from_table(*entry) for entry in tomllib.loads(source)["propositions"].items()]
        for source in blocks("toml")
    )
    assert [(each.target, each.key is not None) for each in by_hand] == [
        (None, False),
        (None, False),
        (None, True),
    ]
    assert [target.key for target in in_code] == ["id", "id", "order.id", None]
