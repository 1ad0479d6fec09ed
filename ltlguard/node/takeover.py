"""How a process becomes the holder: from nothing, from a snapshot, or after the last holder died."""

from __future__ import annotations

import os

from google.protobuf.message import DecodeError

from ltlguard.node.clock import CLOCK
from ltlguard.node.context import Context, log
from ltlguard.node.feeder import Feeder
from ltlguard.node.members import joined_ns
from ltlguard.protocol.relay.relay import Relay
from ltlguard.protocol.relay.snapshot import restore, take_snapshot
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.relay.wire import MalformedError
from ltlguard.protocol.v1 import workers_pb2 as pb
from ltlguard.protocol.workers.frames import as_changes, as_writes
from ltlguard.protocol.workers.merge import Merge

PING_NS = 4_000_000_000
PING_PER_PEER_NS = 2_000_000_000
"""With many peers each is checked less often, so that an idle node's cost does not grow."""
REPLAY_NS = 1_000_000_000
"""After a holder's death, the others' changes of this last stretch are still judged at their own instants."""


def take_over(context: Context, feeder: Feeder) -> tuple[Relay, Merge, list[str] | None]:
    """The monitor to go on with, and the processes on other hosts to wait for, if a snapshot names them."""
    group, goes_on, data = context.group, feeder.had_holder, None
    if group:
        goes_on, data = group.begin_holding(context.server_id, goes_on)
    if data is not None:
        try:
            snapshot, relay = pb.NodeSnapshot.FromString(data), _relay(context, 0, restarted=False)
            restore(relay, snapshot.snapshot)
        except (DecodeError, MalformedError):
            log.warning(
                "the last holder of this node ran other properties, so their history is not taken over"
            )
        else:
            merge = Merge(context.plain_names, relay.now_ns)
            merge.restore({name: value for _, name, value, _, _ in as_changes(snapshot.values)})
            return relay, merge, list(snapshot.remote_members)
    if goes_on or feeder.had_holder:
        now_ns = CLOCK.now_ns()
        merge = Merge(context.plain_names, now_ns - REPLAY_NS)
        merge.end(merge.join(), now_ns, lost=True)
        return _relay(context, merge.watermark_ns, restarted=True), merge, None
    start_ns = feeder.joined_ns
    if group:
        start_ns = min([start_ns, *map(joined_ns, group.living())])
        for member in group.others():
            if joined_ns(member) < start_ns:  # Left by an earlier run of the service.
                group.reap(member)
    return _relay(context, start_ns, restarted=False), Merge(context.plain_names, start_ns), None


def snapshot_for_successor(relay: Relay, merge: Merge, remote_members: list[str]) -> bytes:
    values = as_writes((0, name, value, None, None) for name, value in merge.values.items())
    return pb.NodeSnapshot(
        snapshot=take_snapshot(relay), values=values, remote_members=remote_members
    ).SerializeToString()


def _relay(context: Context, start_ns: int, *, restarted: bool) -> Relay:
    settings = context.settings
    ping_ns = max(PING_NS, PING_PER_PEER_NS * (len(settings.peers) - 1))
    tuning = Tuning(settings.pace_ns, settings.max_skew_ns, settings.history_limit, ping_ns)
    incarnation = int.from_bytes(os.urandom(8)) | 1
    return Relay(
        settings.node, context.plans, tuning, incarnation=incarnation, start_ns=start_ns, restarted=restarted
    )
