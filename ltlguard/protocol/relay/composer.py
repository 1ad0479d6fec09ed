"""Writes what one node says of one rule's runs, at the moment when it can leave."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

from ltlguard.protocol.relay.keys import LocalRun
from ltlguard.protocol.relay.messages import Kind, Message
from ltlguard.protocol.relay.outbox import Outbox
from ltlguard.protocol.relay.sharing import Sharing
from ltlguard.protocol.search.history import NEVER, Window
from ltlguard.protocol.search.judge import Judge
from ltlguard.protocol.search.location import Part
from ltlguard.protocol.search.prelude import PreludeWriter
from ltlguard.protocol.search.run import Caveat, Run


class Composer:
    """`outbox` and `sharing` hold what is to be said. Duties are handed over only while the rule `is_open`."""

    def __init__(
        self,
        judge: Judge,
        part: Part,
        live: Mapping[str | None, LocalRun],
        outbox: Outbox,
        sharing: Sharing,
        now_ns: int,
    ) -> None:
        self._judge, self._part, self._live, self._outbox, self._sharing = judge, part, live, outbox, sharing
        self.now_ns = now_ns
        """The node's watermark."""
        self.prelude = PreludeWriter(part)
        self._caveats_by_subject: dict[str, Sequence[Caveat]] = {}
        self._caveats: tuple[Caveat, ...] = ()

    def set_caveats(self, subject: str, caveats: Sequence[Caveat]) -> None:
        """Say these of every verdict that rests on this node, in place of what was said on that subject."""
        self._caveats_by_subject[subject] = caveats
        self._caveats = tuple(caveat for each in self._caveats_by_subject.values() for caveat in each)

    def sends(self, *, is_open: bool) -> Iterator[tuple[str, int]]:
        """Peers for which something waits, with the instant at which it may leave."""
        waiting = chain(self._outbox.due_ns(handoffs=is_open), self._sharing.due_ns.items())
        return ((self._judge.plan.rule.nodes[part], due_ns) for part, due_ns in waiting)

    def messages(self, peer: int, room: int, *, is_open: bool) -> Iterator[tuple[Message, int]]:
        """What may leave for a peer now, each with the oldest instant that it works on."""
        sharing = self._sharing
        if peer in sharing.due_ns:
            yield from ((message, NEVER) for message in sharing.take_verdicts(peer, room))
        for key, kind in self._outbox.take_notes(peer, room):
            if kind is not Kind.NOTICE:
                yield Message(kind, key), NEVER
            elif run := self._live.get(key):
                yield Message(kind, key, self.facts(run)), NEVER
        if is_open:
            for key, handoff in self._outbox.take_handoffs(peer, self.now_ns):
                run = self._live[key]
                run.duty &= ~handoff.duty
                facts = self.facts(run, handoff.duty, self._excerpts(run, peer, handoff.oldest_ns))
                sharing.note_sent(peer, key, handoff.oldest_ns)
                yield Message(handoff.kind, key, facts), handoff.oldest_ns
        if peer in sharing.due_ns:
            yield from ((message, NEVER) for message in sharing.take(peer, room, self._window_notice))

    def handover(self, peer: int) -> Iterator[Message]:
        """All that a peer could use once this node is gone. The first peer asked gets the duties."""
        if run := self._live.get(None):
            self._outbox.withdraw(None)
            duty, run.duty = run.duty, 0
            windows = self._excerpts(run, peer, min(run.bounds, default=self.now_ns))
            yield Message(Kind.HANDOVER, None, self.facts(run, duty, windows))

    def refresh(self, run: LocalRun) -> None:
        """Bring this node's own word on the run up to date."""
        if self._caveats or run.caveats:
            run.restate_caveats(self._part, self._caveats, self.now_ns)
        if run.preludes:
            run.preludes = run.preludes | {self._part.index: self.prelude.until(self.now_ns)}

    def facts(self, run: LocalRun, duty: int = 0, windows: dict[int, Window] | None = None) -> Run:
        self.refresh(run)
        return run.facts(duty, windows)

    def _window_notice(self, key: str | None, since_ns: int) -> Message | None:
        if (run := self._live.get(key)) is None:
            return None
        since_ns = max(since_ns, min([*run.bounds, self.now_ns]))
        window = Window(run.history.entries, self.now_ns).excerpt(since_ns, self._judge.skew_ns)
        return Message(Kind.NOTICE, key, self.facts(run, 0, {self._part.index: window}))

    def windows(self, run: LocalRun) -> dict[int, Window]:
        own = {self._part.index: Window(run.history.entries, self.now_ns)}
        return run.windows | own if run.windows else own

    def _excerpts(self, run: LocalRun, peer: int, oldest_ns: int) -> dict[int, Window]:
        return {
            part: window.excerpt(oldest_ns, self._judge.skew_ns)
            for part, window in self.windows(run).items()
            if part != peer and (window.until_ns >= oldest_ns or part == self._part.index)
        }
