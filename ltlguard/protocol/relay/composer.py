"""Writes what one node says of one rule's runs, at the moment when it can leave."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

from ltlguard.protocol.relay.bundle import ENTRIES_PER_MESSAGE, Bundle
from ltlguard.protocol.relay.messages import Kind, Message
from ltlguard.protocol.relay.outbox import Outbox
from ltlguard.protocol.relay.sharing import Sharing
from ltlguard.protocol.search.history import Window
from ltlguard.protocol.search.judge import Judge
from ltlguard.protocol.search.location import Part
from ltlguard.protocol.search.prelude import PreludeWriter
from ltlguard.protocol.search.run import Caveat, Run
from ltlguard.protocol.shapes.local_run import LocalRun
from ltlguard.protocol.shapes.memo import ShapeMemo


class Composer:
    """`outbox` and `sharing` hold what is to be said. Duties are handed over only while the rule `is_open`."""

    def __init__(
        self,
        judge: Judge,
        part: Part,
        live: Mapping[str | None, LocalRun],
        outbox: Outbox,
        sharing: Sharing,
        memo: ShapeMemo,
        now_ns: int,
    ) -> None:
        self._judge, self._part, self._live, self._outbox, self._sharing = judge, part, live, outbox, sharing
        self._apply = memo.apply
        self.now_ns = now_ns
        """The node's watermark."""
        self.prelude = PreludeWriter(part)
        self._caveats_by_subject: dict[str, Sequence[Caveat]] = {}
        self.caveats: tuple[Caveat, ...] = ()

    def set_caveats(self, subject: str, caveats: Sequence[Caveat]) -> None:
        """Say these of every verdict that rests on this node, in place of what was said on that subject."""
        self._caveats_by_subject[subject] = caveats
        self.caveats = tuple(caveat for each in self._caveats_by_subject.values() for caveat in each)

    def sends(self, *, is_open: bool) -> Iterator[tuple[str, int]]:
        """Peers for which something waits, with the instant at which it may leave."""
        waiting = chain(self._outbox.due_ns(handoffs=is_open), self._sharing.due_ns.items())
        return ((self._judge.plan.rule.nodes[part], due_ns) for part, due_ns in waiting)

    def write(self, peer: int, bundle: Bundle, *, is_open: bool) -> None:
        """Add what may leave for a peer now, until the bundle is full. Notes take at most half of it."""
        sharing, live, apply, now_ns = self._sharing, self._live, self._apply, self.now_ns
        count, add = bundle.room // ENTRIES_PER_MESSAGE // 2 + 1, bundle.add
        for message in sharing.take_verdicts(peer, count) if peer in sharing.due_ns else ():
            bundle.add_whole(message)
        for key, kind in self._outbox.take_notes(peer, count).items():
            if kind is not Kind.NOTICE:
                add(kind, key)
            elif run := live.get(key):
                add(kind, key, apply(self.facts, run, (), (now_ns,)))
        bundle.close_tables()
        hand_over = self._hand_over
        for key, (_, kind, duty, oldest_ns, _) in self._outbox.take_handoffs(peer, now_ns) if is_open else ():
            add(kind, key, apply(hand_over, live[key], (peer, duty), (now_ns, oldest_ns)))
            sharing.note_sent(peer, key, oldest_ns)
            if oldest_ns < bundle.oldest_ns:
                bundle.oldest_ns = oldest_ns
            if bundle.room <= 0:
                return
        bundle.close_tables()
        if peer in sharing.due_ns:
            for message in sharing.take_requests(peer, count):
                bundle.add_whole(message)
            for key, since_ns in sharing.take_offers(peer, count):
                if run := live.get(key):
                    add(Kind.NOTICE, key, apply(self._share, run, (), (now_ns, since_ns)))
                if bundle.room <= 0:
                    return

    def handover(self, peer: int) -> Iterator[Message]:
        """All that a peer could use once this node is gone. The first peer asked gets the duties."""
        if run := self._live.get(None):
            self._outbox.withdraw(None)
            duty, run.duty = run.duty, 0
            windows = self._excerpts(run, peer, self.now_ns, min(run.bounds, default=self.now_ns))
            yield Message(Kind.HANDOVER, None, self.facts(run, self.now_ns, duty, windows))

    # The rest changes only the run that it is given, so that `ShapeMemo` can repeat it.

    def refresh(self, run: LocalRun, now_ns: int) -> None:
        """Bring this node's own word on the run up to date."""
        if self.caveats or run.caveats:
            run.restate_caveats(self._part, self.caveats, now_ns)
        if run.preludes:
            run.preludes = run.preludes | {self._part.index: self.prelude.until(now_ns)}

    def facts(
        self, run: LocalRun, now_ns: int, duty: int = 0, windows: dict[int, Window] | None = None
    ) -> Run:
        self.refresh(run, now_ns)
        return run.facts(duty, windows)

    def windows(self, run: LocalRun, now_ns: int) -> dict[int, Window]:
        own = {self._part.index: Window(run.history.entries, now_ns)}
        return run.windows | own if run.windows else own

    def _hand_over(self, run: LocalRun, peer: int, duty: int, now_ns: int, oldest_ns: int) -> Run:
        run.duty &= ~duty
        return self.facts(run, now_ns, duty, self._excerpts(run, peer, now_ns, oldest_ns))

    def _share(self, run: LocalRun, now_ns: int, since_ns: int) -> Run:
        since_ns = max(since_ns, min([*run.bounds, now_ns]))
        window = Window(run.history.entries, now_ns).excerpt(since_ns, self._judge.skew_ns)
        return self.facts(run, now_ns, 0, {self._part.index: window})

    def _excerpts(self, run: LocalRun, peer: int, now_ns: int, oldest_ns: int) -> dict[int, Window]:
        return {
            part: window.excerpt(oldest_ns, self._judge.skew_ns)
            for part, window in self.windows(run, now_ns).items()
            if part != peer and (window.until_ns >= oldest_ns or part == self._part.index)
        }
