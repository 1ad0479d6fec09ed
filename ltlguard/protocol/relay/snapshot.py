"""A relay's state as bytes, so that another process of the node can go on with it. The peers notice nothing."""

from __future__ import annotations

from ltlguard.protocol.node import Outgoing
from ltlguard.protocol.relay.codec import RuleCodec
from ltlguard.protocol.relay.link import Link
from ltlguard.protocol.relay.membership import MembershipState
from ltlguard.protocol.relay.messages import Kind, Message
from ltlguard.protocol.relay.relay import Relay, RelayState
from ltlguard.protocol.relay.runs import RunState
from ltlguard.protocol.relay.summary import Summary
from ltlguard.protocol.relay.watch import WatchState
from ltlguard.protocol.relay.wire import as_bytes, from_bytes, parse, require
from ltlguard.protocol.search.history import NEVER, History, Window
from ltlguard.protocol.search.run import Loss
from ltlguard.protocol.v1 import snapshot_pb2 as pb

_PLAIN_LINK_FIELDS = (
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
    return encode_relay(relay).SerializeToString()


def restore(relay: Relay, data: bytes) -> None:
    """Fill a new relay of the same node and plans. Raises MalformedError."""
    decode_relay(relay, parse(pb.Snapshot, data, limit=None))


def encode_relay(relay: Relay, *, keys: bool = True) -> pb.Snapshot:
    now_ns, (incarnation, links, unopened, restarted), known_names, watches = relay.save(keys=keys)
    snapshot = pb.Snapshot(incarnation=incarnation, vouched_ns=now_ns, known_names=known_names)
    for peer, link in links.items():
        encode_link(link, snapshot.links.add(peer=peer))
    for fingerprint, state in watches.items():
        out = snapshot.rules.add(
            fingerprint=fingerprint,
            was_opened=fingerprint not in unopened,
            restarted=fingerprint in restarted,
        )
        encode_watch(state, relay.codec.rules[fingerprint], out)
    return snapshot


def decode_relay(relay: Relay, snapshot: pb.Snapshot) -> None:
    codecs = relay.codec.rules
    require({saved.fingerprint for saved in snapshot.rules} == codecs.keys(), "a snapshot's property")
    membership = MembershipState(
        snapshot.incarnation,
        {saved.peer: decode_link(saved) for saved in snapshot.links},
        unopened={saved.fingerprint for saved in snapshot.rules if not saved.was_opened},
        restarted={saved.fingerprint for saved in snapshot.rules if saved.restarted},
    )
    watches = {saved.fingerprint: decode_watch(saved, codecs[saved.fingerprint]) for saved in snapshot.rules}
    relay.restore(RelayState(snapshot.vouched_ns, membership, list(snapshot.known_names), watches))


def encode_link(link: Link, out: pb.LinkState) -> None:
    out.MergeFrom(
        pb.LinkState(
            first_ran=link.first_ran,
            agreed=link.agreed,
            packet=link.packet.data if link.packet else b"",
            **{name: getattr(link, name) for name in _PLAIN_LINK_FIELDS},
        )
    )


def decode_link(saved: pb.LinkState) -> Link:
    return Link(
        first_ran=dict(saved.first_ran),
        agreed=set(saved.agreed),
        packet=Outgoing(saved.peer, saved.packet, ()) if saved.packet else None,
        **{name: getattr(saved, name) for name in _PLAIN_LINK_FIELDS},
    )


def encode_watch(state: WatchState, codec: RuleCodec, out: pb.RuleState) -> None:
    out.start_ns, out.distrusts_starts = state.start_ns, not state.trusts_starts
    if state.loss:
        out.amnesia_ns.append(state.loss.since_ns)
        out.amnesia_is_brief = state.loss.is_brief
    for run in state.runs:
        encode_run(run, codec, out.runs.add())
    out.finished.extend(key or "" for key in state.finished)
    out.finished_ns.extend(state.finished.values())
    out.summary.extend(map(bytes, state.summary.layers))
    out.summary_count = state.summary.count
    for part, key, kind in state.notes:
        codec.encode(Message(kind, key), out.notes.add(node=part).message)


def decode_watch(saved: pb.RuleState, codec: RuleCodec) -> WatchState:
    summary = Summary()
    summary.restore(saved.summary, saved.summary_count)
    keys = [key if codec.plan.rule.per_key else None for key in saved.finished]
    notes = [(note.node, codec.decode(note.message, NEVER)) for note in saved.notes]
    return WatchState(
        saved.start_ns,
        Loss(saved.amnesia_ns[0], is_brief=saved.amnesia_is_brief) if saved.amnesia_ns else None,
        not saved.distrusts_starts,
        [decode_run(run, codec) for run in saved.runs],
        dict(zip(keys, saved.finished_ns, strict=True)),
        summary,
        [(part, message.key, message.kind) for part, message in notes],
    )


def encode_run(state: RunState, codec: RuleCodec, out: pb.RunState) -> None:
    """A run is saved as the message that would hand it over, with the node's own history among the windows."""
    key, facts, history, out.touched_ns = state
    out.missing, out.unwritten = as_bytes(history.missing), as_bytes(history.unwritten)
    out.recovered = history.recovered_ns + 1
    windows = (facts.windows or {}) | {codec.own: Window(history.entries, history.entries[-1][0])}
    codec.encode(Message(Kind.HANDOVER, key, facts.facts(facts.duty, windows)), out.message)


def decode_run(saved: pb.RunState, codec: RuleCodec) -> RunState:
    _, key, facts, *_ = codec.decode(saved.message, NEVER)
    require(facts and codec.own in (facts.windows or ()), "a saved run")
    assert facts and facts.windows
    entries = facts.windows.pop(codec.own).entries
    history = History(entries, from_bytes(saved.missing), from_bytes(saved.unwritten))
    history.recovered_ns = saved.recovered - 1
    return RunState(key, facts, history, saved.touched_ns)
