"""Monitoring without a runtime: a journal that the test drains."""

import time
from itertools import groupby
from types import SimpleNamespace

from ltlguard.changes import UNSEEN
from ltlguard.instrument import attachment, names
from ltlguard.instrument.journal import Journal


class Tap:
    def __init__(self, **options):
        # So far ahead that the system's steps do not count.
        self.clock = SimpleNamespace(offset_ns=3 * 10**18)
        self.wakes = []
        self.declared = []
        self.journal = Journal(self.clock, lambda: self.wakes.append(1), **options)

    def attach(self, *names):
        attachment.attach(self.journal, names, lambda name, keyed: self.declared.append((name, keyed)))

    def now_ns(self):
        return time.monotonic_ns() + self.clock.offset_ns

    def drain(self):
        return self.journal.drain(self.now_ns())[0]

    def letters(self):
        """What was queued, one dict per stamp. A keyed name is written `name:key`."""
        return [
            {name if key is None else f"{name}:{key}": value for _, name, value, key, _ in changes}
            for _, changes in groupby(self.drain(), key=lambda change: change[0])
        ]

    def doubted(self):
        """The names whose writes are known to go unseen."""
        return {name for mark in names.unseen for name in mark.removeprefix(UNSEEN).split("\0")[2:]}
