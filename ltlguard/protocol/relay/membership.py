"""Which peers run which rules, and so which rules this node may work on.

A rule is *open* while every other node of it has greeted this incarnation and runs the same plan. Greetings also
tell a node that it has restarted, which it cannot know by itself, and bring it the peers' bounds before it can
mistake its lost past for a gap. Keys are forgotten whichever peer says so, so a rule with keys first waits a
moment for the peers that take no part in it, too.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ltlguard.protocol.relay.link import Link
from ltlguard.protocol.relay.messages import Hello
from ltlguard.protocol.relay.watch import RESTARTED, Watch
from ltlguard.protocol.search.history import NEVER, ORIGIN

GREETINGS_NS = 1_000_000_000
"""How long that moment lasts at most."""


class Membership:
    """Rules go by their fingerprints here."""

    def __init__(self, node: str, incarnation: int, watches: Mapping[int, Watch], restarted: bool) -> None:
        self._node = node
        self._watches = watches
        self.incarnation = incarnation
        self.links = {peer: Link() for w in watches.values() for peer in w.plan.rule.nodes if peer != node}
        self.paused: dict[int, str] = {}
        """Why a rule cannot run as it is configured."""
        self.unopened = set(watches)
        """The rules that were never open."""
        self.restarted = set(watches if restarted else ())
        """The rules of which an earlier incarnation is known to have taken something with it."""
        has_keys = any(watch.plan.rule.per_key for watch in watches.values())
        self.wake_ns = ORIGIN if has_keys and not restarted else NEVER
        """When rules with keys stop waiting for greetings: ORIGIN until the first is sent, NEVER once they have."""
        self.warnings: list[str] = []
        self._withdrawn: set[int] = set()
        self._is_alone = bool(self.links)

    def shared_with(self, node: str) -> Iterator[tuple[int, Watch]]:
        return ((f, watch) for f, watch in self._watches.items() if node in watch.plan.rule.nodes)

    def introduce(self) -> None:
        """Act as if every peer had this incarnation too, and all greetings were done."""
        for link in self.links.values():
            link.incarnation = link.first_incarnation = self.incarnation
            link.due_ns = NEVER
            link.is_greeted, link.owes_hello = True, False
            link.agreed, link.first_ran = set(self._watches), dict.fromkeys(self._watches, self.incarnation)

    def meet(self, peer: str, incarnation: int) -> None:
        """The peer speaks as another incarnation than before."""
        link = self.links[peer]
        link.incarnation, link.owes_hello = incarnation, True
        link.first_incarnation = link.first_incarnation or incarnation
        link.is_greeted = link.has_left = False
        link.agreed.clear()
        self.reconsider()

    def hello(self, peer: str) -> Hello:
        link = self.links[peer]
        names = {f: watch.plan.rule.name for f, watch in self.shared_with(peer) if f not in self._withdrawn}
        older = [name for f, name in names.items() if link.first_ran.get(f) not in (None, link.incarnation)]
        fingerprints = {name: f for f, name in names.items()}
        met_before = link.incarnation != link.first_incarnation
        return Hello(link.incarnation, not link.is_greeted, fingerprints, older, met_before)

    def hear(self, peer: str, hello: Hello) -> None:
        """Call this after the messages that came with the greeting have been taken."""
        link, is_for_us = self.links[peer], hello.greets == self.incarnation
        link.owes_hello |= hello.wants_reply or not is_for_us
        link.is_greeted |= is_for_us
        if is_for_us and hello.met_before:
            self._learn_restart(hello)
        for fingerprint, watch in self.shared_with(peer):
            rule = watch.plan.rule
            is_same = hello.fingerprints.get(rule.name) == fingerprint
            if is_same:  # Under another text a run without keys begins anew.
                link.first_ran.setdefault(fingerprint, link.incarnation)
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

    def advance(self, now_ns: int) -> None:
        """End the wait for greetings if the time is up, or if those that are missing are of peers that are down."""
        if self.wake_ns == ORIGIN:
            self.wake_ns = now_ns + GREETINGS_NS
        if self.wake_ns < NEVER and (
            self.wake_ns <= now_ns or all(link.is_greeted or link.backoff_ns for link in self.links.values())
        ):
            self.wake_ns = NEVER
            self.reconsider()

    def reconsider(self) -> None:
        """Open and close the rules, as the links now stand."""
        if all(link.is_greeted for link in self.links.values()):
            self.wake_ns = NEVER
        self._is_alone &= not any(link.is_greeted for link in self.links.values())
        for fingerprint, watch in self._watches.items():
            # Until some peer has greeted it, this node may have forgotten keys without knowing.
            is_unsure = self._is_alone and watch.plan.rule.per_key and fingerprint not in self.restarted
            watch.judge.unsure_until_ns = (
                watch.start_ns + watch.plan.rule.key_expiry_ns if is_unsure else ORIGIN
            )
            links = (self.links[peer] for peer in watch.plan.rule.nodes if peer != self._node)
            watch.is_open = fingerprint not in self._withdrawn and all(fingerprint in k.agreed for k in links)
            if watch.is_open:
                self.paused.pop(fingerprint, None)
                if fingerprint in self.unopened and watch.plan.rule.per_key and self.wake_ns < NEVER:
                    watch.is_open = False
                elif fingerprint in self.unopened:
                    self.unopened.remove(fingerprint)
                    watch.learn_past(fingerprint in self.restarted)

    def _learn_restart(self, hello: Hello) -> None:
        for fingerprint, watch in self._watches.items():
            rule = watch.plan.rule
            ran_before = rule.name in hello.restarted and hello.fingerprints.get(rule.name) == fingerprint
            if fingerprint not in self.restarted and (rule.per_key or ran_before):
                self.restarted.add(fingerprint)
                if rule.per_key and fingerprint not in self.unopened:
                    watch.lose(watch.start_ns, RESTARTED)

    def _pause(self, fingerprint: int, reason: str) -> None:
        if fingerprint not in self.paused:
            self.paused[fingerprint] = reason
            name = self._watches[fingerprint].plan.rule.name
            self.warnings.append(f"property {name!r} is paused: {reason}")
