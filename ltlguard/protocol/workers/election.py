"""Which process holds a node.

The rules, for a process that neither holds the node nor is connected to its holder:

1. The processes of one host compete for one lock. Whoever does not get it feeds the winner, on this host.
2. The winner must also bind the node's address, if it has one. Where that fails the node is held elsewhere: the
   winner gives up the lock, and feeds that address.
3. A process that has just lost its connection to that address leaves the address alone for a moment. A holder
   lets go of it while it forks.
4. A process that is out of descriptors or disk space gives up the lock, and tries again later.
5. With a store, the winner keeps the lock and its changes until it has claimed the store too.
"""

from __future__ import annotations

from enum import Enum, auto


class Stage(Enum):
    """The caller makes the attempt that `LOCK` or `BIND` names. Any other stage ends the election."""

    LOCK = auto()
    BIND = auto()
    HOLD = auto()
    FEED_HERE = auto()
    FEED_ADDRESS = auto()


def next_stage(stage: Stage, *, won: bool, has_address: bool, is_deferring: bool) -> Stage:
    if not won:
        return Stage.FEED_HERE if stage is Stage.LOCK else Stage.FEED_ADDRESS
    if stage is Stage.LOCK and has_address:
        return Stage.FEED_ADDRESS if is_deferring else Stage.BIND
    return Stage.HOLD
