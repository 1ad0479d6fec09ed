"""Which peers run which rules, and so which rules this node may work on.

A rule is *open* while every other node of it has greeted this incarnation and runs the same plan. Greetings also
tell a node that it has restarted, which it cannot know by itself, and bring it the peers' bounds before it can
mistake its lost past for a gap.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ltlguard.protocol.history import NEVER
from ltlguard.protocol.link import Link
from ltlguard.protocol.messages import Hello
from ltlguard.protocol.watch import Watch


class Membership:
    """Rules go by their fingerprints here."""

    def __init__(self, node: str, incarnation: int, watches: Mapping[int, Watch], restarted: bool) -> None:
        self._node = node
        self._watches = watches
        self.incarnation = incarnation
        self.links = {peer: Link() for w in watches.values() for peer in w.plan.rule.nodes if peer != node}
        self.paused: dict[int, str] = {}
        """Why a rule cannot run as it is configured."""
        self.unopened = dict.fromkeys(watches, restarted)
        """The rules that were never open, and whether an earlier incarnation is known to have run them."""
        self.warnings: list[str] = []
        self._withdrawn: set[int] = set()

    def shared_with(self, node: str) -> Iterator[tuple[int, Watch]]:
        return ((f, watch) for f, watch in self._watches.items() if node in watch.plan.rule.nodes)

    def introduce(self) -> None:
        """Act as if every peer had this incarnation too, and all greetings were done."""
        for link in self.links.values():
            link.incarnation, link.due_ns = self.incarnation, NEVER
            link.is_greeted, link.owes_hello = True, False
            link.agreed, link.first_ran = set(self._watches), dict.fromkeys(self._watches, self.incarnation)

    def meet(self, peer: str, incarnation: int) -> None:
        """The peer speaks as another incarnation than before."""
        link = self.links[peer]
        link.incarnation, link.owes_hello = incarnation, True
        link.is_greeted = link.has_left = False
        link.agreed.clear()
        self.reconsider()

    def hello(self, peer: str) -> Hello:
        link = self.links[peer]
        names = {f: watch.plan.rule.name for f, watch in self.shared_with(peer) if f not in self._withdrawn}
        older = [name for f, name in names.items() if link.first_ran.get(f) not in (None, link.incarnation)]
        return Hello(link.incarnation, not link.is_greeted, {name: f for f, name in names.items()}, older)

    def hear(self, peer: str, hello: Hello) -> None:
        """Call this after the messages that came with the greeting have been taken."""
        link, is_for_us = self.links[peer], hello.greets == self.incarnation
        link.owes_hello |= hello.wants_reply or not is_for_us
        link.is_greeted |= is_for_us
        for fingerprint, watch in self.shared_with(peer):
            rule = watch.plan.rule
            is_same = hello.fingerprints.get(rule.name) == fingerprint
            # Under another text a run without keys begins anew, but the writes to keys are still forgotten.
            if is_same or (rule.name in hello.fingerprints and rule.per_key):
                link.first_ran.setdefault(fingerprint, link.incarnation)
                if is_for_us and fingerprint in self.unopened:
                    self.unopened[fingerprint] |= rule.name in hello.restarted
            if not is_same:
                link.agreed.discard(fingerprint)
                how = "has a different text for it" if rule.name in hello.fingerprints else "does not run it"
                self._pause(fingerprint, f"node {peer!r} {how}")
            elif is_for_us and fingerprint not in link.agreed:
                link.agreed.add(fingerprint)
                if link.first_ran[fingerprint] != link.incarnation or fingerprint not in self.unopened:
                    watch.retake(rule.nodes.index(peer))
        self.reconsider()

    def withdraw(self, fingerprint: int, reason: str) -> None:
        """Stop a rule for good, and tell the peers."""
        if fingerprint not in self._withdrawn:
            self._withdrawn.add(fingerprint)
            self._pause(fingerprint, reason)
            for link in self.links.values():
                link.owes_hello = True
            self.reconsider()

    def reconsider(self) -> None:
        """Open and close the rules, as the links now stand."""
        for fingerprint, watch in self._watches.items():
            links = (self.links[peer] for peer in watch.plan.rule.nodes if peer != self._node)
            watch.is_open = fingerprint not in self._withdrawn and all(fingerprint in k.agreed for k in links)
            if watch.is_open:
                self.paused.pop(fingerprint, None)
                if fingerprint in self.unopened:
                    watch.learn_past(self.unopened.pop(fingerprint))

    def _pause(self, fingerprint: int, reason: str) -> None:
        if fingerprint not in self.paused:
            self.paused[fingerprint] = reason
            name = self._watches[fingerprint].plan.rule.name
            self.warnings.append(f"property {name!r} is paused: {reason}")
