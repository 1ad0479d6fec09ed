"""Packets as bytes. Decoding checks every field, so that what comes out cannot upset a search."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate
from operator import sub

from ltlguard.changes import CAUSE_BYTES, WRITTEN
from ltlguard.protocol.relay import columns
from ltlguard.protocol.relay.compact import MIN_NODES, CompactCodec, kind_of
from ltlguard.protocol.relay.messages import WITHOUT_FACTS, Hello, Kind, Message, Packet, Table
from ltlguard.protocol.relay.shape_codec import ShapeCodec
from ltlguard.protocol.relay.window_codec import WindowCodec
from ltlguard.protocol.relay.wire import (
    MAX_KEY_LENGTH,
    MalformedError,
    as_bytes,
    decode_place,
    encode_place,
    from_bytes,
    parse,
    require,
    split_causes,
)
from ltlguard.protocol.search.history import NEVER, ORIGIN, History
from ltlguard.protocol.search.location import Location
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.search.run import (
    MAX_CAVEAT_LENGTH,
    MAX_CAVEATS,
    TRAIL_LENGTH,
    Caveat,
    Caveats,
    Loss,
    Move,
    Run,
    Step,
)
from ltlguard.protocol.v1 import relay_pb2 as pb

_KINDS = {kind.value: kind for kind in Kind}
_COLUMNS, _COMPACT = pb.Message.COLUMNS, pb.Message.COMPACT
_EVICTIONS = (Kind.FORGET, Kind.DROP)


class Codec:
    """Knows the plans of one node. Messages about any other plan are passed over."""

    def __init__(self, plans: Sequence[Plan], node: str) -> None:
        self.rules = {plan.fingerprint: RuleCodec(plan, node) for plan in plans}

    def encode(self, packet: Packet, *, in_short_forms: bool = False) -> bytes:
        out = pb.Packet(
            sender=packet.sender,
            incarnation=packet.incarnation,
            sequence=packet.sequence,
            leaving=packet.leaving,
            takes_short_forms=packet.takes_short_forms,
        )
        if packet.hello:
            out.hello.CopyFrom(pb.Hello(**packet.hello._asdict()))
        for fingerprint, messages in packet.messages.items():
            self.rules[fingerprint].encode_bundle(
                messages, out.bundles.add(fingerprint=fingerprint), in_short_forms
            )
        if in_short_forms and _opens_compact(out):
            out.takes_short_forms = False
        return out.SerializeToString()

    def without_short_forms(self, data: bytes) -> bytes:
        """One of our own packets, as any release reads it."""
        # Such a packet is the peer's to refuse, and must not end this monitor.
        with suppress(MalformedError):
            kinds = {message.kind for bundle in parse(pb.Packet, data).bundles for message in bundle.messages}
            if kinds & {_COLUMNS, _COMPACT}:
                return self.encode(self.decode(data, NEVER))
        return data

    def decode(self, data: bytes, latest_ns: int) -> Packet:
        packet = parse(pb.Packet, data)
        require(packet.incarnation and packet.sequence, "the incarnation or sequence number")
        hello = None
        if packet.HasField("hello"):
            said = packet.hello
            hello = Hello(
                said.greets,
                said.wants_reply,
                dict(said.fingerprints),
                list(said.restarted),
                said.met_before,
                list(said.late_starts),
            )
        messages = {
            bundle.fingerprint: codec.decode_bundle(bundle, latest_ns)
            for bundle in packet.bundles
            if (codec := self.rules.get(bundle.fingerprint))
        }
        return Packet(
            packet.sender,
            packet.incarnation,
            packet.sequence,
            messages,
            hello,
            packet.leaving,
            packet.takes_short_forms or _opens_compact(packet),
        )


def _opens_compact(packet: pb.Packet) -> bool:
    """Whether its first message is compact, which shows what the sender reads."""
    bundles = packet.bundles
    return bool(bundles and bundles[0].messages) and bundles[0].messages[0].kind == _COMPACT


class RuleCodec:
    """The messages of one plan."""

    def __init__(self, plan: Plan, node: str) -> None:
        self.plan = plan
        self.own = plan.rule.nodes.index(node)
        """The part of the node that uses this codec."""
        self._windows = [WindowCodec(part) for part in plan.parts]
        self._compact = CompactCodec(self._windows)
        self._shapes = ShapeCodec(plan.locations, self._write_example, self._read_example)

    def encode_bundle(
        self, messages: Sequence[Message | Table], out: pb.Bundle, in_short_forms: bool
    ) -> None:
        is_wide = in_short_forms and not self.plan.rule.per_key and len(self.plan.parts) >= MIN_NODES
        for message in messages:
            if not isinstance(message, Table):
                self.encode(
                    message, out.messages.add(), is_wide and bool(message.facts and message.facts.windows)
                )
            elif in_short_forms:
                columns.encode(message, self._shapes, out.messages.add(kind=_COLUMNS).columns)
            else:
                for each in message.messages():
                    self.encode(each, out.messages.add())

    def decode_bundle(self, bundle: pb.Bundle, latest_ns: int) -> list[Message | Table]:
        per_key = self.plan.rule.per_key
        return [
            columns.decode(each.columns, self._shapes, latest_ns)
            if per_key and each.kind == _COLUMNS
            else self.decode(each, latest_ns)
            for each in bundle.messages
        ]

    def encode(self, message: Message, out: pb.Message, is_compact: bool = False) -> None:
        out.kind = message.kind.value  # type: ignore[assignment]
        if message.key:
            out.key = message.key
        if (facts := message.facts) is None:
            if message.since_ns is not None:
                out.since_ns.append(message.since_ns)
            if message.report_id:
                out.report_id = message.report_id
            return
        out.epoch, out.step_ns, out.location, trail, memory = facts.step
        if memory:
            out.memory = memory
        step_ns, preludes = facts.step.time_ns, facts.preludes
        if is_compact:
            assert facts.windows
            self._compact.encode(facts.windows, facts.bounds, out)
            preludes = preludes and self._compact.encode_preludes(facts.windows, preludes, out)
        else:
            out.bounds.extend(map(sub, facts.bounds, (step_ns + 1, *facts.bounds)))
            for part, window in (facts.windows or {}).items():
                self._windows[part].encode(window, step_ns, out.windows.add())
        out.duty = as_bytes(facts.duty)
        if facts.doubt_ns < NEVER:
            out.doubt = facts.doubt_ns + 2
        for move in trail:
            out.trail.add(
                age=step_ns - move.time_ns,
                source=move.source,
                cube=move.cube,
                changed=as_bytes(move.changed),
                values=as_bytes(move.values),
                causes=b"".join(move.causes),
                origins=[
                    pb.Origin(node=part, span=span, place=place and encode_place(place))
                    for part, (span, place, _) in move.origins
                ],
            )
        if facts.born_ns < NEVER:
            out.born.append(facts.born_ns - step_ns)
        if facts.losses or facts.caveats:
            self._encode_doubts(facts, out)
        for part, prelude in preludes.items() if preludes else ():
            self._windows[part].encode_prelude(prelude, out.preludes.add(), is_compact)

    def decode(self, message: pb.Message, latest_ns: int) -> Message:
        plan, number = self.plan, int(message.kind)
        if is_compact := number == _COMPACT:
            number = kind_of(message)
            require(not plan.rule.per_key and number not in WITHOUT_FACTS, "the kind of a message")
        require(number in _KINDS, "the kind of a message")
        kind, key = _KINDS[number], message.key
        require(
            len(key) <= MAX_KEY_LENGTH if plan.rule.per_key else not key and kind not in _EVICTIONS, "a key"
        )
        if kind in WITHOUT_FACTS:
            since_ns = message.since_ns[0] if message.since_ns else None
            require(since_ns is None or ORIGIN <= since_ns <= latest_ns, "the start of a window")
            return Message(kind, key if plan.rule.per_key else None, None, since_ns, message.report_id[:64])
        step_ns = message.step_ns
        require(ORIGIN <= step_ns <= latest_ns and message.epoch < 2**31, "a step")
        require(message.location < len(plan.locations) and len(message.trail) <= TRAIL_LENGTH, "a location")
        location = plan.locations[message.location]
        if is_compact:
            windows, bounds = self._compact.decode(message, len(location.cubes), latest_ns)
        else:
            require(all(window.node < len(plan.parts) for window in message.windows), "a node")
            windows = {w.node: self._windows[w.node].decode(w, step_ns, latest_ns) for w in message.windows}
            bounds = tuple(accumulate(message.bounds, initial=step_ns + 1))[1:]
        duty = from_bytes(message.duty)
        require(len(bounds) == len(location.cubes) and duty <= location.all, "a cube")
        # Only the clock refutes a cube far ahead.
        for bound_ns, cube in zip(bounds, location.cubes, strict=True):
            require(step_ns < bound_ns <= (latest_ns if cube.elapsed is None else NEVER), "a bound")
        require(message.doubt <= latest_ns, "a close call")
        trail = tuple(self._move(move, step_ns) for move in message.trail)
        step = Step(message.epoch, step_ns, location.index, trail, self._memory(message, location))
        facts = Run(step, bounds, duty, message.doubt - 2 if message.doubt else NEVER)
        facts.windows = windows or None
        if message.born:
            facts.born_ns = step_ns + message.born[0]
            require(ORIGIN <= facts.born_ns <= latest_ns, "a start")
        if message.blanks or message.caveats or message.preludes:
            self._decode_doubts(message, facts, latest_ns)
        if is_compact and message.prelude_sizes:
            repeated = self._compact.decode_preludes(windows, message.prelude_sizes)
            facts.preludes = (facts.preludes or {}) | repeated or None
        return Message(kind, key if plan.rule.per_key else None, facts)

    def _write_example(self, facts: Run, _: History | None) -> bytes:
        self.encode(Message(Kind.DELEGATE, None, facts), out := pb.Message())
        return out.SerializeToString()

    def _read_example(self, data: bytes) -> tuple[Run, None]:
        facts = self.decode(parse(pb.Message, data), NEVER).facts
        require(facts and not self.plan.program, "a shape")
        assert facts
        return facts, None

    def _encode_doubts(self, facts: Run, out: pb.Message) -> None:
        for part, loss in (facts.losses or {}).items():
            out.blanks.add(
                node=part, since_ns=loss.since_ns, written_ns=loss.written_ns, is_brief=loss.is_brief
            )
        for part, (time_ns, caveats) in (facts.caveats or {}).items():
            items = [
                pb.Caveat(
                    text=text[:MAX_CAVEAT_LENGTH],
                    is_doubt=is_doubt,
                    since_ns=since_ns,
                    until_ns=[until_ns] if until_ns < NEVER else [],
                )
                for text, is_doubt, since_ns, until_ns in caveats
            ]
            out.caveats.add(node=part, time_ns=time_ns, items=items)

    def _decode_doubts(self, message: pb.Message, facts: Run, latest_ns: int) -> None:
        nodes = [each.node for field in (message.blanks, message.caveats, message.preludes) for each in field]
        require(all(node < len(self.plan.parts) for node in nodes), "a node")
        for each in message.caveats:
            require(each.time_ns <= latest_ns and len(each.items) <= MAX_CAVEATS, "a caveat")
            require(all(len(item.text) <= MAX_CAVEAT_LENGTH for item in each.items), "a caveat")
        facts.losses = {
            each.node: Loss(each.since_ns, each.written_ns, each.is_brief) for each in message.blanks
        } or None
        facts.caveats = {
            each.node: Caveats(
                each.time_ns,
                tuple(Caveat(c.text, c.is_doubt, c.since_ns, *c.until_ns[:1]) for c in each.items),
            )
            for each in message.caveats
        } or None
        facts.preludes = {
            each.node: self._windows[each.node].decode_prelude(each, latest_ns) for each in message.preludes
        } or None

    def _memory(self, message: pb.Message, location: Location) -> bytes:
        plan = self.plan
        if not plan.program:
            return b""
        require(location is not plan.witness, "a location")
        if location is not plan.evaluating:
            return b""
        require(plan.program.is_memory(message.memory, message.step_ns), "the evaluator's memory")
        return message.memory

    def _move(self, move: pb.Move, step_ns: int) -> Move:
        locations, changed, values = self.plan.locations, from_bytes(move.changed), from_bytes(move.values)
        require(0 <= move.age <= step_ns and move.source < len(locations), "a witness")
        require(move.cube < len(locations[move.source].cubes), "a witness")
        require((changed | values).bit_length() <= len(self.plan.rule.automaton._variables), "a witness")
        require(all(len(each.span) in (0, CAUSE_BYTES) for each in move.origins), "a witness")
        origins = tuple((o.node, (o.span or None, decode_place(o.place), WRITTEN)) for o in move.origins)
        causes = split_causes(move.causes)
        return Move(step_ns - move.age, move.source, move.cube, changed, values, causes, origins)
