"""`ltlguard serve`: hold a node's monitor as a sidecar."""

from __future__ import annotations

import argparse
import logging
import signal
from contextlib import suppress
from queue import Empty, SimpleQueue

from ltlguard.config.errors import ConfigError
from ltlguard.runtime import lifecycle


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "It reads the same LTLGUARD_* variables as the processes that feed it; the options override them."
    )
    parser.add_argument("--node", help="the node to hold")
    parser.add_argument("--spec", metavar="FILE", help="the TOML spec")
    parser.add_argument("--formula", help="one property")
    parser.add_argument("--listen", metavar="HOST:PORT", help="the address to bind")


def run(arguments: argparse.Namespace) -> int:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    signals: SimpleQueue[int] = SimpleQueue()  # Unlike an Event, it is safe in a handler.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.put(received))
    options = {name: getattr(arguments, name) for name in ("node", "spec", "formula", "listen")}
    try:
        lifecycle.start(strict=True, **options)
        agent = lifecycle.agent()
        if agent is None or agent.thread is None:
            raise ConfigError("there is no property: set LTLGUARD_SPEC or LTLGUARD_FORMULA")
        settings = agent.settings
        if not settings.listen:
            raise ConfigError("the node has no address: set LTLGUARD_PEERS, or [nodes] in the spec")
        told = None
        while not agent.thread.has_ended.is_set():
            role = "holds" if agent.thread.is_holder else "stands by for"
            if role != told:
                logging.getLogger("ltlguard").info(
                    "this process %s node %r on %s", told := role, settings.node, settings.listen
                )
            with suppress(Empty):
                signals.get(timeout=1)
                return 0
        return 1
    finally:
        lifecycle.stop()
