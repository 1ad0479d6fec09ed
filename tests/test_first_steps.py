"""The examples of the README and of docs/getting-started.md."""

import re

from tests.manual import ROOT, blocks, port_mover, shell, timeless

GUIDE = "docs/getting-started.md"
WAIT_FOR_THE_VERDICT = """import os
for _ in range(600):
    if os.path.exists("verdicts") and os.path.getsize("verdicts"):
        break
    time.sleep(0.05)"""


def files(page):
    """The name and the text of each file that the page shows."""
    return re.findall(r"`(\w+\.\w+)`:\n\n```\w+\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_readmes_lead_example(tmp_path):
    for name, text in files("README.md"):
        (tmp_path / name).write_text(text.replace("time.sleep(5)", WAIT_FOR_THE_VERDICT))
    (script,) = (block for block in blocks("README.md", "sh") if "LTLGUARD_FORMULA" in block)
    output = shell(f"export LTLGUARD_VERDICT_FILE=verdicts\n{port_mover()(script)}wait", tmp_path)
    assert timeless(output) == timeless(blocks("README.md", "text")[0])


def test_the_guide(tmp_path):
    move = port_mover()
    for name, text in files(GUIDE):
        (tmp_path / name).write_text(move(text))
    one_process, two_services = blocks(GUIDE, "console")
    for console in (one_process, two_services):
        lines = console.splitlines()
        script = "\n".join(line[2:] for line in lines if line.startswith("$ "))
        assert timeless(shell(script, tmp_path)) == timeless(lines[-1])
