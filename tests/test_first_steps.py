"""The examples of the README and of docs/getting-started.md."""

import re

from tests.manual import ROOT, blocks, port_mover, shell, timeless

GUIDE = "docs/getting-started.md"


def test_the_readmes_lead_example(tmp_path):
    (tmp_path / "orders.py").write_text(blocks("README.md", "python")[0])
    opening = "import ltlguard\nfrom orders import Order\nassert ltlguard.flush(30)\n"
    (tmp_path / "payments.py").write_text(
        f"{opening}import os, time\nfor _ in range(600):\n    if os.path.exists('done'): break\n    time.sleep(0.05)"
    )
    (tmp_path / "shipping.py").write_text(
        f"{opening}Order(42).shipped = True\nltlguard.flush(30)\nopen('done', 'w').close()"
    )
    output = shell(port_mover()(blocks("README.md", "sh")[0]) + "wait", tmp_path)
    assert timeless(output) == timeless(blocks("README.md", "text")[0])


def test_the_guide(tmp_path):
    move = port_mover()
    for name, text in re.findall(r"`(\w+\.\w+)`:\n\n```\w+\n(.*?)```", (ROOT / GUIDE).read_text(), re.DOTALL):
        (tmp_path / name).write_text(move(text))
    one_process, two_services = blocks(GUIDE, "console")
    for console in (one_process, two_services):
        lines = console.splitlines()
        script = "\n".join(line[2:] for line in lines if line.startswith("$ "))
        assert timeless(shell(script, tmp_path)) == timeless(lines[-1])
