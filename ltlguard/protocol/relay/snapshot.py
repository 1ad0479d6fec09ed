"""A relay as bytes, so that another process of the node can go on where it stopped. The peers notice nothing."""

from __future__ import annotations

from ltlguard.protocol.node import Outgoing
from ltlguard.protocol.relay.messages import Kind, Message
from ltlguard.protocol.relay.relay import Relay
from ltlguard.protocol.relay.watch import Watch
from ltlguard.protocol.relay.wire import RuleCodec, as_bytes, from_bytes, require
from ltlguard.protocol.search.history import NEVER, History, Window
from ltlguard.protocol.v1 import snapshot_pb2 as pb

_PLAIN_FIELDS = (
    "incarnation",
    "first_incarnation",
    "is_greeted",
    "owes_hello",
    "has_left",
    "sent",
    "received",
    "oldest_ns",
)


def take_snapshot(relay: Relay) -> bytes:
    snapshot = pb.Snapshot(incarnation=relay.membership.incarnation, vouched_ns=relay.now_ns)
    for peer, link in relay.links.items():
        snapshot.links.add(
            peer=peer,
            first_ran=link.first_ran,
            agreed=link.agreed,
            packet=link.packet.data if link.packet else b"",
            **{name: getattr(link, name) for name in _PLAIN_FIELDS},
        )
    for fingerprint, watch in relay.watches.items():
        state = snapshot.rules.add(
            fingerprint=fingerprint,
            was_opened=fingerprint not in relay.membership.unopened,
            restarted=fingerprint in relay.membership.restarted,
        )
        _save(watch, relay.codec.rules[fingerprint], state)
    return snapshot.SerializeToString()


def restore(relay: Relay, data: bytes) -> None:
    """Fill a new relay of the same node and plans."""
    snapshot = pb.Snapshot.FromString(data)
    require({state.fingerprint for state in snapshot.rules} == relay.watches.keys(), "a snapshot's property")
    relay.membership.incarnation, relay.now_ns = snapshot.incarnation, snapshot.vouched_ns
    for saved in snapshot.links:
        link = relay.links[saved.peer]
        for name in _PLAIN_FIELDS:
            setattr(link, name, getattr(saved, name))
        link.first_ran, link.agreed = dict(saved.first_ran), set(saved.agreed)
        link.packet = Outgoing(saved.peer, saved.packet, ()) if saved.packet else None
    relay.membership.unopened = {state.fingerprint for state in snapshot.rules if not state.was_opened}
    relay.membership.restarted = {state.fingerprint for state in snapshot.rules if state.restarted}
    for state in snapshot.rules:
        _load(relay.watches[state.fingerprint], relay.codec.rules[state.fingerprint], state)
    relay.membership.reconsider()


def _save(watch: Watch, codec: RuleCodec, state: pb.RuleState) -> None:
    keys = watch.keys
    state.start_ns = watch.start_ns
    state.amnesia_ns.extend([] if watch.amnesia_ns is None else [watch.amnesia_ns])
    for key, run in keys.live.items():
        entries = run.history.entries
        windows = (run.windows or {}) | {watch.part.index: Window(entries, entries[-1][0])}
        saved = state.runs.add(
            missing=as_bytes(run.history.missing),
            unwritten=as_bytes(run.history.unwritten),
            touched_ns=run.touched_ns,
        )
        codec.encode(Message(Kind.HANDOVER, key, run.facts(run.duty, windows)), saved.message)
    state.finished.extend(key or "" for key in keys.markers)
    state.finished_ns.extend(keys.markers.values())
    state.summary.extend(map(bytes, keys.summary.layers))
    state.summary_count = keys.summary.count
    for part, notes in watch.outbox.notes.items():
        for key, kind in notes.items():
            if kind is not Kind.NOTICE:  # The peer asks again.
                codec.encode(Message(kind, key), state.notes.add(node=part).message)


def _load(watch: Watch, codec: RuleCodec, state: pb.RuleState) -> None:
    keys = watch.keys
    keys.live.clear()
    watch.start_ns, watch.amnesia_ns = state.start_ns, next(iter(state.amnesia_ns), None)
    for saved in state.runs:
        _, key, facts = codec.decode(saved.message, NEVER)
        assert facts and facts.windows
        entries = facts.windows.pop(watch.part.index).entries
        history = History(entries, from_bytes(saved.missing), from_bytes(saved.unwritten))
        watch.resume(key, facts, history, saved.touched_ns)
    for name, ended_ns in zip(state.finished, state.finished_ns, strict=True):
        keys.finish(name if watch.plan.rule.per_key else None, ended_ns)
    keys.summary.layers, keys.summary.count = list(map(bytearray, state.summary)), state.summary_count
    for note in state.notes:
        kind, key, _ = codec.decode(note.message, NEVER)
        watch.outbox.note(note.node, key, kind)
