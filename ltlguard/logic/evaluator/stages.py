"""Formulas with a bound into the future, whose truth at an instant is known only later.

Each operator is a *stage*. It reads its operands in order of time, as far as they are known, and says its own truth
as soon as that follows. An operand arrives as a queue of the instants at which it flips. A stage's truth can change
only at such an instant, moved by its bounds; so those are the only instants at which a run must wake.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

from ltlguard.logic.evaluator.circuit import LETTER, Circuit, CircuitState, connect
from ltlguard.logic.evaluator.clause import Clause
from ltlguard.logic.evaluator.memory import NO_WAKE, OverflowedError, Reader, Writer
from ltlguard.logic.verdict import Verdict


class Signal:
    """A truth over time, as its readers get it."""

    __slots__ = ("holds", "known_ns", "readers")

    def __init__(self, start_ns: int) -> None:
        self.known_ns = start_ns
        """The first instant at which the truth is not known yet."""
        self.holds = False
        self.readers: list[deque[int]] = []

    def extend(self, holds: bool, until_ns: int) -> None:
        """Say the truth up to, but not at, that instant."""
        if until_ns > self.known_ns:
            if holds is not self.holds:
                self.holds = holds
                self.flip(self.known_ns)
            self.known_ns = until_ns

    def flip(self, time_ns: int) -> None:
        for queue in self.readers:
            queue.append(time_ns)


class Stage(Signal):
    """Bit 0 of its inputs flips at each letter, if it reads those. The operands follow."""

    __slots__ = ("_at_ns", "_inputs", "_lags_ns", "_max_queue", "_start_ns", "_values")

    def connect(self, sources: Sequence[Signal | None], lags_ns: Sequence[int], max_queue: int) -> None:
        """`lags_ns` are how long after an instant an operand's truth there may become known, shortest first."""
        self._inputs: list[tuple[int, Signal, deque[int]]] = []
        for index, source in enumerate(sources):
            if source:
                self._inputs.append((1 << index, source, deque()))
                source.readers.append(self._inputs[-1][2])
        self._lags_ns, self._max_queue = lags_ns, max_queue
        self._start_ns = self._at_ns = self.known_ns
        self._values = 0  # Just before `_at_ns`.

    def advance(self, now_ns: int) -> int:
        """Read as far as possible. Returns when to do so again if nothing changes. Raises OverflowedError."""
        while True:
            at_ns, end_ns, next_ns = self._at_ns, now_ns + 1, NO_WAKE
            unknown = flips = 0
            for bit, source, queue in self._inputs:
                while queue and queue[0] < at_ns:
                    queue.popleft()
                    self._values ^= bit
                if queue:
                    if len(queue) > self._max_queue:
                        raise OverflowedError
                    next_ns = min(next_ns, queue[0])
                    if queue[0] > at_ns:
                        end_ns = min(end_ns, queue[0])
                    else:
                        flips |= bit
                        end_ns = min(end_ns, queue[1] if len(queue) > 1 else NO_WAKE)
                if source.known_ns > at_ns:
                    end_ns = min(end_ns, source.known_ns)
                else:
                    unknown |= bit
            values = (self._values ^ flips) & ~LETTER | flips & LETTER
            is_news = bool(flips) or at_ns == self._start_ns
            if end_ns <= at_ns or (end_ns := self._read(at_ns, end_ns, values, unknown, is_news)) == at_ns:
                break
            self._at_ns = end_ns
        next_ns = at_ns if at_ns == self._start_ns else min(next_ns, self._timer_ns())
        if next_ns < NO_WAKE:
            for lag_ns in self._lags_ns:
                if next_ns + lag_ns > now_ns:
                    return next_ns + lag_ns
        return NO_WAKE

    def _read(self, start_ns: int, end_ns: int, values: int, unknown: int, is_news: bool) -> int:
        """Read a stretch in which the known inputs stand still. Returns how far that went."""
        raise NotImplementedError

    def _timer_ns(self) -> int:
        """The instant of the inputs at which the truth changes, if they stand still."""
        return NO_WAKE

    def save(self, out: Writer) -> None:
        out += self._start_ns, self._at_ns, self.known_ns, self.holds
        out.bits(self._values, self._inputs[-1][0].bit_length())
        for _, _, queue in self._inputs:
            out.queue(queue)

    def load(self, source: Reader, next_ns: int) -> None:
        self._start_ns, self._at_ns, self.known_ns = (source.number(-NO_WAKE, next_ns) for _ in range(3))
        self.holds = bool(source.number(0, 1))
        self._values = source.bits(self._inputs[-1][0].bit_length())
        for _, _, queue in self._inputs:
            source.queue(queue, self._at_ns)


class Connective(Stage):
    """A Boolean operator. It does not wait for an operand that cannot matter."""

    __slots__ = ("_operator",)

    def __init__(self, start_ns: int, operator: str) -> None:
        super().__init__(start_ns)
        self._operator = operator

    def _read(self, start_ns: int, end_ns: int, values: int, unknown: int, is_news: bool) -> int:
        operands = [bool(values & bit) for bit, _, _ in self._inputs]
        if unknown:
            deciding = {"&": ~values, "|": values, "->": values ^ 2}.get(self._operator, 0)
            if not deciding & ~unknown & (2 << len(operands)) - 2:
                return start_ns
        self.extend(self._operator != "&" if unknown else connect(self._operator, operands), end_ns)
        return end_ns


class Until(Stage):
    """`F[a,a] (p U[0,b-a] q)`. Every instant that still waits for `q` shares one fate, so it needs no queue."""

    __slots__ = ("_lower_ns", "_upper_ns")
    P, Q = 2, 4

    def __init__(self, start_ns: int, lower_ns: int, upper_ns: int) -> None:
        super().__init__(start_ns)
        self._lower_ns, self._upper_ns = lower_ns, upper_ns

    def _read(self, start_ns: int, end_ns: int, values: int, unknown: int, is_news: bool) -> int:
        if values & ~unknown & self.Q:
            self.extend(True, end_ns - self._lower_ns)
        elif unknown:
            return start_ns
        else:
            self.extend(False, end_ns - (self._upper_ns if values & self.P else self._lower_ns))
        return end_ns

    def _timer_ns(self) -> int:
        waits = self.holds and self.known_ns + self._lower_ns < self._at_ns
        return self.known_ns + self._upper_ns if waits else NO_WAKE


class LatePast(Stage):
    """A past operator whose operands are known late: a circuit of its own that runs behind the clock."""

    __slots__ = ("_state", "_wire")

    def __init__(self, start_ns: int, circuit: Circuit, wire: int) -> None:
        super().__init__(start_ns)
        self._state, self._wire = CircuitState(circuit), wire

    def _read(self, start_ns: int, end_ns: int, values: int, unknown: int, is_news: bool) -> int:
        if unknown:
            return start_ns
        if is_news or self._state.wake_ns <= start_ns:
            self._state.step(start_ns, values)
        end_ns = min(end_ns, max(self._state.wake_ns, start_ns + 1))
        self.extend(bool(self._state.bits & self._wire), end_ns)
        return end_ns

    def _timer_ns(self) -> int:
        return self._state.wake_ns

    def save(self, out: Writer) -> None:
        super().save(out)
        self._state.save(out)

    def load(self, source: Reader, next_ns: int) -> None:
        super().load(source, next_ns)
        self._state.load(source, self._at_ns)


class LateClause(Stage):
    """A clause with an atom that is known late."""

    __slots__ = ("_clause", "_location", "_read_ns")

    def __init__(self, start_ns: int, clause: Clause) -> None:
        super().__init__(start_ns)
        self._clause, self._location, self._read_ns = clause, 0, start_ns

    @property
    def verdict(self) -> Verdict:
        return self._clause.verdicts[self._location]

    @property
    def subject_ns(self) -> int:
        """The instant whose truth it waits for; or, just after a verdict, the one that gave it."""
        return self._at_ns if self.verdict is Verdict.UNKNOWN else self._read_ns

    def restart(self, now_ns: int) -> None:
        self._start_ns = self._at_ns = now_ns
        self._location = 0

    def _read(self, start_ns: int, end_ns: int, values: int, unknown: int, is_news: bool) -> int:
        if self.verdict is Verdict.UNKNOWN:
            if unknown:
                return start_ns
            if is_news:
                self._location = self._clause.follow(self._location, values >> 1, bool(values & LETTER))
                self._read_ns = start_ns
        return end_ns

    def save(self, out: Writer) -> None:
        super().save(out)
        out.append(self._location)

    def load(self, source: Reader, next_ns: int) -> None:
        super().load(source, next_ns)
        self._location = source.number(0, len(self._clause.verdicts) - 1)
