"""The `ltlguard` command. Each subcommand is a module with `configure(parser)` and `run(arguments)`."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

COMMANDS = {
    "demo": "run the paper's three drones as three processes",
    "explain": "show how a formula is read, its automaton and example runs",
    "check": "judge recorded traces",
    "simulate": "run a protocol on traces in virtual time",
    "experiment": "repeat the paper's experiments",
    "status": "ask the running nodes what they know and wait for",
    "serve": "hold a node's monitor for the processes that feed it",
}
BAD_INPUT = 2


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="ltlguard", description="Check temporal rules across services.")
    if "--version" in words:
        from importlib.metadata import version

        parser.add_argument("--version", action="version", version=f"ltlguard {version('ltlguard')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:  # Only the chosen command pays for its imports.
            module = import_module(f"ltlguard.cli.{name}")
            module.configure(command)
            command.set_defaults(run=module.run)
    arguments = parser.parse_args(words)
    try:
        return int(arguments.run(arguments))
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError) as error:
        print(f"ltlguard {arguments.command}: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return 130
