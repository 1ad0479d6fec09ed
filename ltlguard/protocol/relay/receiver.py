"""Takes what the peers say of one rule's runs. The searches that follow from it are put on the agenda."""

from __future__ import annotations

from collections.abc import Mapping

from ltlguard.protocol.relay.messages import Kind, Message, Table
from ltlguard.protocol.relay.outage import Outage
from ltlguard.protocol.relay.outbox import Outbox
from ltlguard.protocol.relay.runs import Runs
from ltlguard.protocol.relay.turns import Turns
from ltlguard.protocol.search.agenda import Agenda
from ltlguard.protocol.search.history import ORIGIN
from ltlguard.protocol.shapes.local_run import LocalRun
from ltlguard.protocol.shapes.memo import ShapeMemo


class Receiver:
    def __init__(
        self, runs: Runs, turns: Turns, memo: ShapeMemo, agenda: Agenda, outbox: Outbox, outage: Outage
    ) -> None:
        self._runs, self._turns, self._memo = runs, turns, memo
        self._agenda, self._outbox, self._outage = agenda, outbox, outage

    def receive(self, sender: int, message: Message | Table, now_ns: int) -> None:
        if isinstance(message, Table):
            self._receive_table(sender, message, now_ns)
            return
        kind, key, facts, since_ns, report_id = message
        if kind is Kind.FINISH:
            self._runs.finish(key, now_ns, tell=False)
        elif kind is Kind.VERDICT:
            self._outage.hear_verdict(key, report_id)
        elif kind is Kind.FORGET or kind is Kind.DROP:
            self._runs.evict(str(key), now_ns, kind)
        else:
            windows = (facts and facts.windows) or {}
            self._hear({part: window.until_ns for part, window in windows.items()})
            if (run := self._meet(sender, kind, key, bool(windows), now_ns)) is None:
                return
            if facts:
                self._turns.merge(run, facts)
                self._outage.touch(key, ORIGIN)
            elif since_ns is not None:
                self._outage.sharing.offer(sender, key, since_ns)
            else:
                self._outbox.note(sender, key, Kind.NOTICE)

    def _receive_table(self, sender: int, table: Table, now_ns: int) -> None:
        kind, shape, keys, rows = table
        if kind is Kind.FINISH:
            for key in keys:
                self._runs.finish(key, now_ns, tell=False)
        elif shape is None:
            for message in table.messages():
                self.receive(sender, message, now_ns)
        else:
            windows, fixed, merge = shape.facts.windows or {}, (shape,), self._turns.merge_folded
            self._hear({part: max(table.times_ns(window.until_ns)) for part, window in windows.items()})
            for key, cells in zip(keys, rows, strict=True):
                if run := self._meet(sender, kind, key, bool(windows), now_ns):
                    self._memo.apply(merge, run, fixed, cells)
                    if self._outage.absent:
                        self._outage.touch(key, ORIGIN)

    def _hear(self, ends_ns: Mapping[int, int]) -> None:
        heard_ns = self._turns.heard_ns
        for part, until_ns in ends_ns.items():
            heard_ns[part] = max(heard_ns[part], until_ns)

    def _meet(
        self, sender: int, kind: Kind, key: str | None, has_windows: bool, now_ns: int
    ) -> LocalRun | None:
        """The run that a message is about, unless it is to have none."""
        runs, is_notice = self._runs, kind is Kind.NOTICE
        if run := runs.live.get(key) or runs.admit(key, now_ns, is_news=has_windows or not is_notice):
            run.touched_ns = max(run.touched_ns, now_ns, self._turns.heard_ns[sender])
            self._agenda.add(key, run, ORIGIN)
        elif not is_notice:
            self._outbox.note(sender, key, Kind.FINISH)
        return run
