"""The examples of the README and of docs/getting-started.md."""

import re

from tests.manual import ROOT, blocks, port_mover, shell, timeless

GUIDE = "docs/getting-started.md"
WAIT_FOR_THE_VERDICT = """import os
for _ in range(600):
    if os.path.exists("verdicts") and "violated" in open("verdicts").read():
        break
    time.sleep(0.05)"""
WAITING = re.compile(r"is waiting for node|is unreachable, so|is reachable again")
"""What a node logs if, on a busy machine, its peer starts late."""


def files(page):
    """The name and the text of each file that the page shows."""
    return dict(re.findall(r"`([\w/]+\.\w+)`:\n\n```\w+\n(.*?)```", (ROOT / page).read_text(), re.DOTALL))


def run(console, directory):
    lines = console.splitlines()
    script = "\n".join(line[2:] for line in lines if line.startswith("$ "))
    output = [line for line in timeless(shell(script, directory)) if not WAITING.search(line)]
    assert output == timeless("\n".join(line for line in lines if not line.startswith("$ ")))


def test_the_readmes_example_is_the_guides():
    assert files("README.md") == {name: files(GUIDE)[name] for name in ("shop/models.py", "ltlguard.toml")}
    assert blocks("README.md", "text")[0] in blocks(GUIDE, "console")[2]


def test_the_guide(tmp_path):
    project, one_process, two_services, plain_class = blocks(GUIDE, "console")
    run(project, tmp_path)
    move = port_mover()
    for name, text in files(GUIDE).items():
        (tmp_path / name).write_text(move(text).replace("time.sleep(3)", WAIT_FOR_THE_VERDICT))
    run(one_process, tmp_path)
    run(f"$ export LTLGUARD_VERDICT_FILE=verdicts\n{two_services}", tmp_path)
    run(plain_class, tmp_path)
