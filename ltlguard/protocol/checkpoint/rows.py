"""One key's state as the bytes of its row."""

from __future__ import annotations

from operator import add, sub

from ltlguard.protocol.relay.codec import RuleCodec
from ltlguard.protocol.relay.messages import Kind
from ltlguard.protocol.relay.pages import KeyState
from ltlguard.protocol.relay.runs import RunState
from ltlguard.protocol.relay.shape_codec import ShapeCodec
from ltlguard.protocol.relay.snapshot import decode_run, encode_run
from ltlguard.protocol.relay.wire import parse, require, split_causes
from ltlguard.protocol.search.history import NEVER, History
from ltlguard.protocol.search.run import Run
from ltlguard.protocol.shapes.local_run import FoldedRun, LocalRun
from ltlguard.protocol.v1 import checkpoint_pb2 as pb
from ltlguard.protocol.v1 import snapshot_pb2


class RowCodec:
    def __init__(self, codec: RuleCodec) -> None:
        self._codec = codec
        self._shapes = ShapeCodec(codec.plan.locations, self._write_example, self._read_example)
        self._finished = b"", KeyState(None, NEVER, None, {}, 0)
        """The last row without a run. Keys that ended together have the same."""

    def encode(self, state: KeyState) -> bytes:
        run, wake_ns, ended_ns, notes, retakes = state
        out = pb.KeyState()
        if run:
            if shape := run.shape:
                (out.shape, example), out.touched_ns = self._shapes.encode(shape), run.touched_ns
                out.times.extend(list(map(sub, run.cells[1:], example)))
                if shape.spans:
                    out.spans = b"".join(run.cells[-shape.spans :])
            else:
                encode_run(RunState(None, run, run.history, run.touched_ns), self._codec, out.run)
            out.announced, out.retakes = run.announced_ns - run.touched_ns, retakes
        if wake_ns < NEVER:
            out.wake_ns.append(wake_ns)
        if ended_ns is not None:
            out.ended_ns.append(ended_ns)
        if notes:
            out.notes.update(notes)
        return out.SerializeToString()

    def decode(self, data: bytes) -> KeyState:
        """Raises MalformedError."""
        if data == self._finished[0]:
            return self._finished[1]
        saved = parse(pb.KeyState, data, limit=None)
        run: LocalRun | None = None
        if shape_data := saved.shape:
            shape, times, spans = self._shapes.decode(shape_data)[0], saved.times[:], saved.spans
            cells = (0, *map(add, shape.example, times), *(split_causes(spans) if spans else ()))
            require(len(cells) == 1 + shape.times + shape.spans, "a saved run")
            run = FoldedRun(shape, cells, saved.touched_ns)
        elif saved.HasField("run"):
            run = LocalRun(*decode_run(saved.run, self._codec)[1:])
        if run:
            run.announced_ns += saved.announced
        wake_ns, ended_ns, notes = saved.wake_ns, saved.ended_ns, saved.notes
        state = KeyState(
            run,
            wake_ns[0] if wake_ns else NEVER,
            ended_ns[0] if ended_ns else None,
            {part: Kind(kind) for part, kind in sorted(notes.items())} if notes else {},
            saved.retakes,
        )
        if run is None:
            self._finished = data, state
        return state

    def _write_example(self, facts: Run, history: History | None) -> bytes:
        assert history
        encode_run(RunState(None, facts, history, 0), self._codec, out := snapshot_pb2.RunState())
        return out.SerializeToString()

    def _read_example(self, data: bytes) -> tuple[Run, History]:
        return decode_run(parse(snapshot_pb2.RunState, data), self._codec)[1:3]
