"""Runs the examples of docs/offline.md and docs/experiment.md."""

import re
import shlex
from pathlib import Path

import pytest

from ltlguard.cli import main

DOCS = Path(__file__).parents[2] / "docs"
OFFLINE, EXPERIMENT = ((DOCS / name).read_text(encoding="utf-8") for name in ("offline.md", "experiment.md"))


def commands(page):
    return re.findall(r"^ltlguard (.+)$", "\n".join(re.findall(r"```sh\n(.*?)```", page, re.S)), re.M)


@pytest.fixture(autouse=True)
def traces(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "docs").mkdir()
    for name, content in re.findall(r"`(\w+\.\w+)`:\n\n```\w+\n(.*?)```", OFFLINE, re.S):
        (tmp_path / name).write_text(content)


@pytest.mark.parametrize(("command", "output"), re.findall(r"\$ ltlguard ([^\n]+)\n(.*?)```", OFFLINE, re.S))
def test_transcripts(capsys, command, output):
    main(shlex.split(command))
    out, err = capsys.readouterr()
    assert err + out == output


@pytest.mark.parametrize("command", commands(OFFLINE))
def test_commands(command):
    assert main(shlex.split(command)) == 0


@pytest.mark.parametrize("command", commands(EXPERIMENT))
def test_experiments_cut_down_to_one_row(command):
    assert main([*shlex.split(command, comments=True), "--rows", "phi3_k2", "--mu", "10", "--jobs", "1"]) == 0
