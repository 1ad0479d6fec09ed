"""Run what a page of the documentation shows."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.cluster import clean_environment
from tests.ports import free_ports

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def port_mover():
    """A function that replaces the documented ports in a text by free ones, each always by the same."""
    ports = free_ports(3)
    return lambda text: re.sub(r":746([123])\b", lambda found: f":{ports[int(found[1]) - 1]}", text)


def shell(script, directory):
    """All that the script prints."""
    environment = clean_environment()
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "timeout": 60}
    result = subprocess.run(["sh", "-ec", script], cwd=directory, env=environment, **options)
    assert result.returncode == 0, result.stdout
    return result.stdout


def timeless(text):
    return re.sub(r"\d{4}-\d\d-\d\dT[\d:.]+Z", "TIME", text).splitlines()
