"""Which peers run which rules, and so which rules this node may work on.

A rule is *open* while every other node of it has greeted this incarnation and runs the same plan. It first opens
only when each has answered a packet too, which measures its clock. Greetings also
tell a node that it has restarted, which it cannot know by itself, and bring it the peers' bounds before it can
mistake its lost past for a gap. Keys are forgotten whichever peer says so, so a rule with keys first waits a
moment for the peers that take no part in it, too.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from ltlguard.protocol.relay.link import Link
from ltlguard.protocol.relay.messages import Hello
from ltlguard.protocol.relay.watch import Watch
from ltlguard.protocol.search.history import NEVER, ORIGIN

GREETINGS_NS = 1_000_000_000
"""How long that moment lasts at most."""


class MembershipState(NamedTuple):
    """The fields of `Membership` that outlive a process."""

    incarnation: int
    links: Mapping[str, Link]
    unopened: set[int]
    restarted: set[int]


class Membership:
    """Rules go by their fingerprints here."""

    def __init__(self, node: str, incarnation: int, watches: Mapping[int, Watch], restarted: bool) -> None:
        self._node = node
        self._watches = watches
        self.incarnation = incarnation
        self.links = {peer: Link() for w in watches.values() for peer in w.rule.nodes if peer != node}
        self.paused: dict[int, str] = {}
        """Why a rule cannot run as it is configured."""
        self._unopened = set(watches)
        """The rules that were never open."""
        self._restarted = set(watches if restarted else ())
        """The rules of which an earlier incarnation is known to have taken something with it."""
        self._pasts: dict[int, bool] = {}
        """What each rule has been told of that."""
        has_keys = any(watch.rule.per_key for watch in watches.values())
        self.wake_ns = ORIGIN if has_keys and not restarted else NEVER
        """When rules with keys stop waiting for greetings: ORIGIN until the first is sent, NEVER once they have."""
        self._warnings: list[str] = []
        self._withdrawn: set[int] = set()
        self._is_alone = bool(self.links)

    def save(self) -> MembershipState:
        return MembershipState(self.incarnation, self.links, self._unopened, self._restarted)

    def restore(self, state: MembershipState) -> None:
        self.incarnation, links, self._unopened, self._restarted = state
        self.links.update(links)
        self.reconsider()

    def take_warnings(self) -> list[str]:
        warnings, self._warnings = self._warnings, []
        return warnings

    def shared_with(self, node: str) -> Iterator[tuple[int, Watch]]:
        return ((f, watch) for f, watch in self._watches.items() if node in watch.rule.nodes)

    def introduce(self) -> None:
        """Act as if every peer had this incarnation too, and all greetings were done."""
        for link in self.links.values():
            link.incarnation = link.first_incarnation = self.incarnation
            link.due_ns, link.takes_short_forms = NEVER, True
            link.is_greeted, link.has_answered, link.owes_hello = True, True, False
            link.agreed, link.first_ran = set(self._watches), dict.fromkeys(self._watches, self.incarnation)

    def meet(self, peer: str, incarnation: int) -> None:
        """The peer speaks as another incarnation than before."""
        link = self.links[peer]
        link.incarnation, link.received, link.owes_hello = incarnation, 0, True
        link.first_incarnation = link.first_incarnation or incarnation
        link.is_greeted = link.has_left = False
        link.agreed.clear()
        self.reconsider()

    def hello(self, peer: str) -> Hello:
        link = self.links[peer]
        names = {f: watch.rule.name for f, watch in self.shared_with(peer) if f not in self._withdrawn}
        older = [name for f, name in names.items() if link.first_ran.get(f) not in (None, link.incarnation)]
        fingerprints = {name: f for f, name in names.items()}
        met_before = link.incarnation != link.first_incarnation
        late = [name for f, name in names.items() if not self._watches[f].births.are_trusted]
        return Hello(
            link.incarnation, link.wants_hello or not link.is_greeted, fingerprints, older, met_before, late
        )

    def hear(self, peer: str, hello: Hello) -> None:
        """Call this after the messages that came with the greeting have been taken."""
        link, is_for_us = self.links[peer], hello.greets == self.incarnation
        link.owes_hello |= hello.wants_reply or not is_for_us
        link.is_greeted |= is_for_us
        link.wants_hello &= not is_for_us
        if is_for_us and hello.met_before:
            self._learn_restart(hello)
        for fingerprint, watch in self.shared_with(peer):
            rule = watch.rule
            is_same = hello.fingerprints.get(rule.name) == fingerprint
            if is_same:  # Under another text a run without keys begins anew.
                link.first_ran.setdefault(fingerprint, link.incarnation)
                watch.births.are_trusted &= rule.name not in hello.late_starts
            if not is_same:
                link.agreed.discard(fingerprint)
                how = "has a different text for it" if rule.name in hello.fingerprints else "does not run it"
                self._pause(fingerprint, f"node {peer!r} {how}")
            elif is_for_us and fingerprint not in link.agreed:
                link.agreed.add(fingerprint)
                # An earlier incarnation may have sent work and died before it greeted.
                is_successor = {link.first_ran[fingerprint], link.first_incarnation} != {link.incarnation}
                if is_successor or fingerprint not in self._unopened:
                    watch.retake(rule.nodes.index(peer))
        self.reconsider()

    def acknowledge(self, peer: str, delivered: bool, now_ns: int, ping_ns: int | None) -> None:
        link = self.links[peer]
        is_first = delivered and not link.has_answered
        link.acknowledge(delivered, now_ns, ping_ns)
        if is_first:
            self.reconsider()

    def withdraw(self, fingerprint: int, reason: str) -> None:
        """Stop a rule for good, and tell the peers."""
        if fingerprint not in self._withdrawn:
            self._withdrawn.add(fingerprint)
            self._pause(fingerprint, reason)
            self.greet_again()
            self.reconsider()

    def absent(self, now_ns: int) -> dict[str, int]:
        """The peers that are absent, each with the last instant at which it was heard."""
        absent = {peer: link.answered_ns for peer, link in self.links.items() if link.absent_ns <= now_ns}
        # All who could tell of a restart have had their time. Should another do so later, it is believed then.
        for fingerprint in self._unopened if absent else ():
            self._settle_past(fingerprint)
        return absent

    def greet_again(self, *, asking: bool = False) -> None:
        """Something that greetings tell has changed. With `asking`, the peers are to greet back."""
        for link in self.links.values():
            link.owes_hello = True
            link.wants_hello |= asking

    def reincarnate(self, incarnation: int, stale: Iterable[str]) -> None:
        """The node keeps its runs, but has lost part of its memory. What waits for `stale` peers must not leave."""
        self.incarnation = incarnation
        self._restarted.update(self._watches)
        for link in self.links.values():
            link.is_greeted, link.owes_hello = False, True
            link.agreed.clear()
        for peer in stale:
            self.links[peer].withdraw()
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
            watch.set_alone(self._is_alone and watch.rule.per_key and fingerprint not in self._restarted)
            links = [self.links[peer] for peer in watch.rule.nodes if peer != self._node]
            watch.is_open = fingerprint not in self._withdrawn and all(fingerprint in k.agreed for k in links)
            if watch.is_open:
                self.paused.pop(fingerprint, None)
                is_early = watch.rule.per_key and self.wake_ns < NEVER
                if fingerprint in self._unopened and (
                    is_early or not all(link.has_answered for link in links)
                ):
                    watch.is_open = False
                elif fingerprint in self._unopened:
                    self._unopened.remove(fingerprint)
                    self._settle_past(fingerprint)
            if fingerprint not in self._unopened:
                watch.outage.sharing.is_open = True
            elif fingerprint in self._pasts:
                self._settle_past(fingerprint)

    def _settle_past(self, fingerprint: int) -> None:
        """Tell the rule whether the node has restarted, unless it has been told the same."""
        watch, restarted = self._watches[fingerprint], fingerprint in self._restarted
        if (before := self._pasts.get(fingerprint)) != restarted:
            self._pasts[fingerprint] = restarted
            watch.learn_past(restarted)
            watch.outage.sharing.is_open = True
            if before is not None:
                watch.outage.drop_windows()

    def _learn_restart(self, hello: Hello) -> None:
        for fingerprint, watch in self._watches.items():
            rule = watch.rule
            ran_before = rule.name in hello.restarted and hello.fingerprints.get(rule.name) == fingerprint
            if fingerprint not in self._restarted and (rule.per_key or ran_before):
                self._restarted.add(fingerprint)
                if rule.per_key and fingerprint not in self._unopened:
                    watch.learn_restart()

    def _pause(self, fingerprint: int, reason: str) -> None:
        if fingerprint not in self.paused:
            self.paused[fingerprint] = reason
            name = self._watches[fingerprint].rule.name
            self._warnings.append(f"property {name!r} is paused: {reason}")
