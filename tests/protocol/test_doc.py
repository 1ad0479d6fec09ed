"""docs/how-it-works.md is drawn from the real tables."""

import re
import shlex
from pathlib import Path

from ltlguard.cli import main
from ltlguard.protocol.relay.messages import Kind

PAGE = (Path(__file__).parents[2] / "docs" / "how-it-works.md").read_text(encoding="utf-8")


def test_the_diagram_is_what_its_command_prints(capsys):
    command, diagram = re.search(r"<!-- ltlguard (.*) -->\n```mermaid\n((?s:.*?))```", PAGE).groups()
    assert main(shlex.split(command)) == 0
    assert capsys.readouterr().out == diagram


def test_every_kind_of_message_is_listed():
    assert [kind for kind in Kind if f"`{kind.name.lower()}`" not in PAGE] == []
