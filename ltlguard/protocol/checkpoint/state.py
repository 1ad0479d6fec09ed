"""A relay in its store: restored from a checkpoint, and written down after each batch.

State is kept by the fingerprint of each rule:

1. A rule that the checkpoint has goes on.
2. A new rule with keys has lost all that was written before it, and says nothing of that until a verdict rests on it.
3. A rule that the node has ceased to run lies dormant for its expiry, and is then dropped. If it comes back
   before that, it has lost the stretch in between.
"""

from __future__ import annotations

from ltlguard.protocol.checkpoint.pager import Pager
from ltlguard.protocol.checkpoint.requests import Checkpoint, Commit
from ltlguard.protocol.checkpoint.summaries import SummaryLog
from ltlguard.protocol.relay.relay import Relay
from ltlguard.protocol.relay.snapshot import decode_relay, encode_relay
from ltlguard.protocol.relay.wire import parse
from ltlguard.protocol.rule import DEFAULT_MAX_KEYS
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.v1 import checkpoint_pb2 as pb
from ltlguard.protocol.v1 import snapshot_pb2


def read_state(checkpoint: Checkpoint) -> pb.NodeState:
    """Raises MalformedError."""
    return parse(pb.NodeState, checkpoint.state, limit=None)


class StoredRelay:
    def __init__(self, relay: Relay, checkpoint: Checkpoint, first_joined_ns: int) -> None:
        """Fills a new relay, unless the store is new. Raises MalformedError."""
        self.relay = relay
        saved = read_state(checkpoint)
        self._former_links = [link for link in saved.relay.links if link.peer not in relay.links]
        """Should such a peer come back, the numbering of its packets goes on."""
        self._dormant = {each.rule.fingerprint: each for each in saved.dormant}
        pages = dict(saved.pages)
        for rule in saved.relay.rules:
            if rule.fingerprint not in relay.watches:
                self._dormant[rule.fingerprint] = pb.DormantRule(
                    rule=rule, pages=pages[rule.fingerprint], until_ns=saved.relay.vouched_ns
                )
        back = {f: self._dormant.pop(f) for f in relay.watches if f in self._dormant}
        pages |= {fingerprint: each.pages for fingerprint, each in back.items()}
        if checkpoint.state:
            self._restore(saved.relay, back, max(first_joined_ns, saved.relay.vouched_ns))
        self.pagers = {
            fingerprint: Pager(
                watch,
                relay.codec.rules[fingerprint],
                checkpoint.token,
                pages.get(fingerprint, pb.PagesState()),
                SummaryLog(fingerprint, watch.keys.summary, checkpoint.summaries),
            )
            for fingerprint, watch in relay.watches.items()
            if watch.rule.per_key
        }

    @property
    def due_ns(self) -> int:
        """When there is something to load or to drop."""
        return min(
            [
                NEVER,
                *(pager.due_ns for pager in self.pagers.values()),
                *map(_expiry_ns, self._dormant.values()),
            ]
        )

    def allow_bursts(self, now_ns: int) -> None:
        """Keys leave memory as soon as the peers have heard of them. So a low `max_keys` waits until they cannot."""
        relay = self.relay
        for fingerprint in self.pagers:
            watch = relay.watches[fingerprint]
            links = (relay.links[node] for node in watch.rule.nodes if node != relay.node)
            is_stuck = fingerprint in relay.membership.paused or any(k.absent_ns <= now_ns for k in links)
            watch.keys.slack = 0 if is_stuck else max(DEFAULT_MAX_KEYS - watch.rule.max_keys, 0)
            watch.outbox.slack = 2 * watch.keys.slack

    def page_out(self) -> Commit:
        """A commit of what has changed among the keys. It has no state yet."""
        commit = Commit(
            dropped=[f for f, each in self._dormant.items() if _expiry_ns(each) <= self.relay.now_ns]
        )
        for fingerprint in commit.dropped:
            del self._dormant[fingerprint]
        for pager in self.pagers.values():
            pager.page_out(commit)
        return commit

    def save(self) -> pb.NodeState:
        out = pb.NodeState(relay=encode_relay(self.relay, keys=False), dormant=self._dormant.values())
        out.relay.links.extend(self._former_links)
        for fingerprint, watch in self.relay.watches.items():
            out.pages[fingerprint].expiry_ns = watch.keys.expiry_ns
        for fingerprint, pager in self.pagers.items():
            pager.save(out.pages[fingerprint])
        return out

    def _restore(self, saved: snapshot_pb2.Snapshot, back: dict[int, pb.DormantRule], since_ns: int) -> None:
        """`since_ns`: from when on the node's processes have recorded for its present rules."""
        relay = self.relay
        kept = {rule.fingerprint: rule for rule in saved.rules if rule.fingerprint in relay.watches}
        rules = kept | {fingerprint: each.rule for fingerprint, each in back.items()}
        for new in encode_relay(relay, keys=False).rules:
            if new.fingerprint not in rules:
                rules[new.fingerprint] = new
                new.restarted = any(new.fingerprint in link.first_ran for link in saved.links)
                if relay.watches[new.fingerprint].rule.per_key:
                    new.was_opened = new.restarted = True
                    new.amnesia_ns[:] = [since_ns]
        links = [link for link in saved.links if link.peer in relay.links]
        for link in links:
            link.agreed[:] = [fingerprint for fingerprint in link.agreed if fingerprint in kept]
        snapshot = snapshot_pb2.Snapshot()
        snapshot.CopyFrom(saved)
        del snapshot.rules[:], snapshot.links[:]
        snapshot.rules.extend(rules.values())
        snapshot.links.extend(links)
        decode_relay(relay, snapshot)
        relay.membership.greet_again(asking=True)
        for fingerprint, each in back.items():
            watch = relay.watches[fingerprint]
            watch.lose(
                since_ns if watch.rule.per_key else each.until_ns + 1, "did not run this property for a while"
            )


def _expiry_ns(dormant: pb.DormantRule) -> int:
    return dormant.until_ns + dormant.pages.expiry_ns
