"""Packets as bytes. Decoding checks every field, so that what comes out cannot upset a search."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from operator import sub
from typing import TypeVar

from google.protobuf.message import DecodeError
from google.protobuf.message import Message as ProtobufMessage

from ltlguard.changes import WRITTEN, Origin
from ltlguard.logic.masks import members
from ltlguard.protocol.relay.messages import WITHOUT_FACTS, Hello, Kind, Message, Packet
from ltlguard.protocol.search.history import NEVER, ORIGIN, Window
from ltlguard.protocol.search.location import Memo, Part
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.search.run import TRAIL_LENGTH, Blank, Move, Run, Step
from ltlguard.protocol.v1 import relay_pb2 as pb

MAX_PACKET_BYTES = 16 * 2**20
MAX_KEY_LENGTH = 512
CAUSE_BYTES = 25
_Parsed = TypeVar("_Parsed", bound=ProtobufMessage)
_KINDS = {kind.value: kind for kind in Kind}


class MalformedError(ValueError):
    """A peer's mistake, not the caller's. `reason` is one of a few words, fit for a metric."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def require(condition: object, what: str) -> None:
    if not condition:
        raise MalformedError("out_of_range", f"{what} is out of range")


def parse(kind: type[_Parsed], data: bytes) -> _Parsed:
    if len(data) > MAX_PACKET_BYTES:
        raise MalformedError("oversized", f"a message of {len(data)} bytes is over the limit")
    try:
        return kind.FromString(data)
    except (DecodeError, UnicodeError) as error:
        raise MalformedError("malformed", f"the bytes are not a {kind.__name__}") from error


class Codec:
    """Knows the plans of one node. Messages about any other plan are passed over."""

    def __init__(self, plans: Sequence[Plan]) -> None:
        self.rules = {plan.fingerprint: RuleCodec(plan) for plan in plans}

    def encode(self, packet: Packet) -> bytes:
        out = pb.Packet(
            sender=packet.sender,
            incarnation=packet.incarnation,
            sequence=packet.sequence,
            leaving=packet.leaving,
        )
        if packet.hello:
            out.hello.CopyFrom(pb.Hello(**packet.hello._asdict()))
        for fingerprint, messages in packet.messages.items():
            bundle = out.bundles.add(fingerprint=fingerprint)
            for message in messages:
                self.rules[fingerprint].encode(message, bundle.messages.add())
        return out.SerializeToString()

    def decode(self, data: bytes, latest_ns: int) -> Packet:
        packet = parse(pb.Packet, data)
        require(packet.incarnation and packet.sequence, "the incarnation or sequence number")
        hello = None
        if packet.HasField("hello"):
            said = packet.hello
            hello = Hello(
                said.greets, said.wants_reply, dict(said.fingerprints), list(said.restarted), said.met_before
            )
        messages = {
            bundle.fingerprint: [codec.decode(message, latest_ns) for message in bundle.messages]
            for bundle in packet.bundles
            if (codec := self.rules.get(bundle.fingerprint))
        }
        return Packet(packet.sender, packet.incarnation, packet.sequence, messages, hello, packet.leaving)


class RuleCodec:
    """The messages of one plan."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._windows = [WindowCodec(part) for part in plan.parts]

    def encode(self, message: Message, out: pb.Message) -> None:
        out.kind = message.kind.value  # type: ignore[assignment]
        if message.key:
            out.key = message.key
        if (facts := message.facts) is None:
            return
        out.epoch, out.step_ns, out.location, trail = facts.step
        step_ns = facts.step.time_ns
        out.bounds.extend(map(sub, facts.bounds, (step_ns + 1, *facts.bounds)))
        out.duty = as_bytes(facts.duty)
        if facts.doubt_ns < NEVER:
            out.doubt = facts.doubt_ns + 2
        for part, window in (facts.windows or {}).items():
            self._windows[part].encode(window, step_ns, out.windows.add())
        for move in trail:
            out.trail.add(
                age=step_ns - move.time_ns,
                source=move.source,
                cube=move.cube,
                changed=as_bytes(move.changed),
                values=as_bytes(move.values),
                causes=b"".join(move.causes),
            )
        for part, blank in (facts.blanks or {}).items():
            out.blanks.add(node=part, since_ns=blank.since_ns, written_ns=blank.written_ns)

    def decode(self, message: pb.Message, latest_ns: int) -> Message:
        plan = self._plan
        require(message.kind in _KINDS, "the kind of a message")
        kind, key = _KINDS[message.kind], message.key
        require(
            len(key) <= MAX_KEY_LENGTH if plan.rule.per_key else not key and kind is not Kind.FORGET, "a key"
        )
        if kind in WITHOUT_FACTS:
            return Message(kind, key if plan.rule.per_key else None)
        step_ns = message.step_ns
        require(ORIGIN <= step_ns <= latest_ns and message.epoch < 2**31, "a step")
        require(message.location < len(plan.locations) and len(message.trail) <= TRAIL_LENGTH, "a location")
        location = plan.locations[message.location]
        bounds = tuple(accumulate(message.bounds, initial=step_ns + 1))[1:]
        duty = from_bytes(message.duty)
        require(len(bounds) == len(location.cubes) and duty <= location.all, "a cube")
        # Only the clock refutes a cube far ahead.
        for bound_ns, cube in zip(bounds, location.cubes, strict=True):
            require(step_ns < bound_ns <= (latest_ns if cube.elapsed is None else NEVER), "a bound")
        require(message.doubt <= latest_ns, "a close call")
        step = Step(
            message.epoch, step_ns, location.index, tuple(self._move(m, step_ns) for m in message.trail)
        )
        facts = Run(step, bounds, duty, message.doubt - 2 if message.doubt else NEVER)
        nodes = [window.node for window in message.windows] + [blank.node for blank in message.blanks]
        require(all(node < len(plan.parts) for node in nodes), "a node")
        windows = {w.node: self._windows[w.node].decode(w, step_ns, latest_ns) for w in message.windows}
        facts.windows = windows or None
        facts.blanks = {
            blank.node: Blank(blank.since_ns, blank.written_ns) for blank in message.blanks
        } or None
        return Message(kind, key if plan.rule.per_key else None, facts)

    def _move(self, move: pb.Move, step_ns: int) -> Move:
        locations, changed, values = self._plan.locations, from_bytes(move.changed), from_bytes(move.values)
        require(0 <= move.age <= step_ns and move.source < len(locations), "a witness")
        require(move.cube < len(locations[move.source].cubes), "a witness")
        require((changed | values).bit_length() <= len(self._plan.rule.owners), "a witness")
        return Move(step_ns - move.age, move.source, move.cube, changed, values, _causes(move.causes))


class WindowCodec:
    """The windows of one node."""

    def __init__(self, part: Part) -> None:
        self._part = part
        self._places = [part.ready, part.lost, *(1 << index for index in members(part.propositions))]
        self._width = (len(self._places) + 7) // 8
        self._packed = Memo(lambda value: sum(1 << i for i, bit in enumerate(self._places) if value & bit))
        self._unpacked = Memo(lambda packed: sum(self._places[i] for i in members(packed)))

    def encode(self, window: Window, step_ns: int, out: pb.Window) -> None:
        times, values, origins = zip(*window.entries, strict=True)
        out.node, out.start = self._part.index, times[0] - step_ns
        out.gaps.extend(map(sub, (*times[1:], window.until_ns), times))
        spelt = len(values)
        if self._part.propositions.bit_count() == 1:
            while spelt > 1 and values[spelt - 1] ^ values[spelt - 2] == self._part.propositions:
                spelt -= 1
        out.values = b"".join(
            [self._packed[value].to_bytes(self._width, "little") for value in values[:spelt]]
        )
        if any(origins):
            causes = [origin and origin[0] for origin in origins]
            out.caused.extend(index for index, cause in enumerate(causes) if cause)
            out.causes = b"".join(filter(None, causes))

    def decode(self, window: pb.Window, step_ns: int, latest_ns: int) -> Window:
        gaps, data, width = list(window.gaps), window.values, self._width
        times = list(accumulate(gaps, initial=step_ns + window.start))
        until_ns = times.pop()
        require(
            times and times[0] >= ORIGIN and until_ns <= latest_ns and all(gaps[:-1]), "a time in a window"
        )
        require(width <= len(data) <= width * len(times) and not len(data) % width, "the size of a window")
        packed = [from_bytes(data[start : start + width]) for start in range(0, len(data), width)]
        require(max(packed).bit_length() <= len(self._places), "a value in a window")
        values = [self._unpacked[value] for value in packed]
        if unspelt := len(times) - len(values):
            require(self._part.propositions, "the size of a window")
            values += ([values[-1] ^ self._places[2], values[-1]] * unspelt)[:unspelt]
        origins: list[Origin | None] = [None] * len(times)
        if window.caused:
            require(max(window.caused) < len(times), "a cause")
            for index, cause in zip(window.caused, _causes(window.causes), strict=False):
                origins[index] = (cause, None, WRITTEN)
        return Window(list(zip(times, values, origins, strict=True)), until_ns)


def as_bytes(mask: int) -> bytes:
    return mask.to_bytes((mask.bit_length() + 7) // 8, "little")


def from_bytes(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _causes(data: bytes) -> tuple[bytes, ...]:
    require(not len(data) % CAUSE_BYTES, "a cause")
    return tuple(data[start : start + CAUSE_BYTES] for start in range(0, len(data), CAUSE_BYTES))
