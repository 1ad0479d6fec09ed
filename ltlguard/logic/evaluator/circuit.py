"""Formulas whose truth is known at once: Boolean and past operators, and the clauses that read only those.

All that is finite is one integer: a *wire* for each subformula, the operators' flags, and each clause's location.
What a step does to it is worked out once and then looked up. The rest is a queue for each bound, which holds the
instants at which that operator's flag flips. Only a change of an operand touches a queue.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ltlguard.logic.evaluator.clause import MAX_MOVES, Clause, joint
from ltlguard.logic.evaluator.memory import MAX_QUEUE, NO_WAKE, OverflowedError, Reader, Writer, check
from ltlguard.logic.fold import fold
from ltlguard.logic.formula import PAST, Formula
from ltlguard.logic.verdict import Verdict

LETTER = 1
"""The input that says: this step reads a letter. The other inputs follow."""
_PUSH, _CLEAR, _COUNT, _TALLY = range(4)
_Action = tuple[int, int, int]
"""`(kind, cell, delay_ns)`."""


class _Cell(NamedTuple):
    """An operator with a queue or a tally. A count's flag says that it is reached, the next that one is missing."""

    flag: int
    threshold: int


class Circuit:
    """The wiring, which all runs share."""

    def __init__(
        self, inputs: Mapping[Formula, int], outputs: Sequence[Formula], clauses: Sequence[Clause] = ()
    ) -> None:
        """`inputs` gives the bit of each subformula that is worked out elsewhere. Equal parts must be identical."""
        self._inputs = inputs
        self.width = max(inputs.values(), default=LETTER).bit_length()
        self._all_inputs = (1 << self.width) - 1
        self.wires: dict[Formula, int] = {}
        self._flags: dict[Formula, int] = {}
        self._cell_of: dict[Formula, int] = {}
        self.cells: list[_Cell] = []
        self.max_queue = MAX_QUEUE
        self.initial = 0
        for root in (*outputs, *(atom for clause in clauses for atom in clause.atoms)):
            fold(root, lambda part: () if part in inputs else part.operands, self._wire, self.wires)
        self.past_wires = sum(self.wires[part] for part in self._flags)
        self._first_location = self.width
        self._clauses = []
        for clause in clauses:
            self._clauses.append((clause, self.width, (1 << len(clause.verdicts).bit_length()) - 1))
            self.width += len(clause.verdicts).bit_length()
        self.moves: dict[int, tuple[int, tuple[_Action, ...], Verdict]] = {}
        """By the bits before a step with its inputs: the bits after it, what to do to the cells, the verdict."""

    def _wire(self, part: Formula, _: object) -> int:
        wire, self.width = 1 << self.width, self.width + 1
        if part.operator in PAST and part not in self._inputs:
            flag = self._flags[part] = 1 << self.width
            threshold = part.test[1] if part.operator == "count" else 0
            self.width += 1 + bool(threshold)
            self.initial |= flag << 1 if threshold == 1 else 0
            if threshold or part.has_bound:
                self._cell_of[part] = len(self.cells)
                self.cells.append(_Cell(flag, threshold))
        return wire

    def move(self, old: int) -> tuple[int, tuple[_Action, ...], Verdict]:
        """Work out an entry of `moves`."""
        actions: list[_Action] = []
        new = old & ~self._all_inputs
        for part, wire in self.wires.items():
            if part in self._inputs:
                holds = bool(old & self._inputs[part])
            else:
                now = [bool(new & self.wires[operand]) for operand in part.operands]
                if flag := self._flags.get(part):
                    holds, is_set = self._past(part, now, old, actions)
                    new = new | flag if is_set else new & ~flag
                else:
                    holds = connect(part.operator, now)
            new = new | wire if holds else new & ~wire
        new, verdict = self.judge(new, bool(old & LETTER))
        if len(self.moves) >= MAX_MOVES:
            self.moves.clear()
        move = self.moves[old] = new, tuple(actions), verdict
        return move

    def judge(self, bits: int, is_letter: bool, *, afresh: bool = False) -> tuple[int, Verdict]:
        """Let the clauses read the wires."""
        new, verdicts = bits & (1 << self._first_location) - 1, []
        for clause, shift, mask in self._clauses:
            atoms = sum(1 << index for index, atom in enumerate(clause.atoms) if bits & self.wires[atom])
            # A clause that reads only letters can begin anew only at one.
            begins = afresh and (is_letter or clause.is_timed)
            location = clause.follow(0 if begins else bits >> shift & mask, atoms, is_letter)
            new |= location << shift
            verdicts.append(clause.verdicts[location])
        return new, joint(verdicts)

    def is_state(self, bits: int) -> bool:
        in_range = (bits >> shift & mask < len(clause.verdicts) for clause, shift, mask in self._clauses)
        return not bits & self._all_inputs and all(in_range)

    def _past(self, part: Formula, now: list[bool], old: int, actions: list[_Action]) -> tuple[bool, bool]:
        """The truth of a past operator, and its flag."""
        flag, cell = bool(old & self._flags[part]), self._cell_of.get(part, -1)
        p, q = now[0], now[-1]
        was_p, was_q = (bool(old & self.wires[operand]) for operand in (part.operands[0], part.operands[-1]))
        if part.operator == "Y":
            return (flag, p) if old & LETTER else (bool(old & self.wires[part]), flag)
        if part.operator == "count":
            if p and not was_p:
                actions.append(
                    (_TALLY, cell, 0) if part.bound_ns is None else (_COUNT, cell, part.bound_ns + 1)
                )
                return bool(old & self._flags[part] << 1), flag
            return flag, flag
        if not part.has_bound:
            return q or (p and bool(old & self.wires[part])), False
        # While p holds, a stretch [s, e) of q makes `p S[a,b] q` true in [s + a, e + b).
        lower_ns, upper_ns = part.lower_ns, part.bound_ns
        if not p:
            actions += [(_CLEAR, cell, 0)] * was_p
            return q and not lower_ns, False
        if (q and not was_q) or (was_q and not was_p):
            if (delay_ns := lower_ns - was_q) > 0:
                actions.append((_PUSH, cell, delay_ns))
            else:
                actions.append((_CLEAR, cell, 0))
                flag = True
        if was_q and not q and upper_ns is not None:
            actions += [(_PUSH, cell, upper_ns)] * bool(upper_ns)
            flag &= bool(upper_ns)
        return flag, flag


def connect(operator: str, operands: Sequence[bool]) -> bool:
    """The truth of a constant or a Boolean operator."""
    match operator:
        case "&" | "true":
            return all(operands)
        case "|" | "false":
            return any(operands)
        case "->":
            return operands[1] or not operands[0]
        case "xor":
            return sum(operands) % 2 == 1
    return sum(operands) % 2 == 0  # `!` and `<->`.


class CircuitState:
    """One run of a circuit. It needs a step at each change of its inputs, and at `wake_ns`."""

    __slots__ = ("_circuit", "_moves", "_queues", "_tallies", "_timers", "bits", "wake_ns")

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._moves = circuit.moves
        self._queues: list[deque[int]] = [deque() for _ in circuit.cells]
        self._timers = [(queue, *cell) for queue, cell in zip(self._queues, circuit.cells, strict=True)]
        self._tallies = [0] * len(circuit.cells)
        self.bits = circuit.initial
        self.wake_ns = NO_WAKE

    def step(self, now_ns: int, inputs: int) -> Verdict:
        """Returns the verdict of the clauses. Raises OverflowedError."""
        if now_ns >= self.wake_ns:
            self._expire(now_ns)
        try:
            self.bits, actions, verdict = self._moves[self.bits | inputs]
        except KeyError:
            self.bits, actions, verdict = self._circuit.move(self.bits | inputs)
        for kind, cell, delay_ns in actions:
            queue = self._queues[cell]
            if kind == _PUSH:
                due_ns = now_ns + delay_ns
                if not queue or queue[-1] < due_ns:
                    queue.append(due_ns)
                    if due_ns < self.wake_ns:
                        self.wake_ns = due_ns
                    elif len(queue) > self._circuit.max_queue:
                        raise OverflowedError
                elif queue.pop() == self.wake_ns:  # The two stretches touch.
                    self._expire(now_ns)
            elif kind != _CLEAR:
                self._count(cell, None if kind == _TALLY else now_ns + delay_ns)
                self._expire(now_ns)
            elif queue:
                queue.clear()
                self._expire(now_ns)
        return verdict

    def restart(self, is_letter: bool) -> Verdict:
        """Let the clauses begin anew with the last step."""
        self.bits, verdict = self._circuit.judge(self.bits, is_letter, afresh=True)
        return verdict

    def _expire(self, now_ns: int) -> None:
        """Flip the flags that are due, and find the next."""
        wake_ns = NO_WAKE
        for queue, flag, threshold in self._timers:
            if queue:
                if queue[0] <= now_ns:
                    queue.popleft()
                    if threshold:
                        self._set_count(flag, threshold, len(queue))
                    else:
                        self.bits ^= flag
                    if not queue:
                        continue
                if queue[0] < wake_ns:
                    wake_ns = queue[0]
        self.wake_ns = wake_ns

    def _count(self, cell: int, expiry_ns: int | None) -> None:
        """Only the latest rises matter, as many as the threshold."""
        flag, threshold = self._circuit.cells[cell]
        if expiry_ns is None:
            count = self._tallies[cell] = min(self._tallies[cell] + 1, threshold)
        else:
            queue = self._queues[cell]
            queue.append(expiry_ns)
            if len(queue) > threshold:
                queue.popleft()
            if (count := len(queue)) > self._circuit.max_queue:
                raise OverflowedError
        self._set_count(flag, threshold, count)

    def _set_count(self, flag: int, threshold: int, count: int) -> None:
        flags = (count >= threshold) | (count >= threshold - 1) << 1
        self.bits = self.bits & ~(3 * flag) | flags * flag

    def save(self, out: Writer) -> None:
        out.bits(self.bits, self._circuit.width)
        out.extend(self._tallies)
        for queue in self._queues:
            out.queue(queue)

    def load(self, source: Reader, next_ns: int) -> None:
        """`next_ns` is the first instant that the run has not read."""
        self.bits = source.bits(self._circuit.width)
        check(self._circuit.is_state(self.bits))
        self._tallies = [source.number(0, cell.threshold) for cell in self._circuit.cells]
        for queue in self._queues:
            source.queue(queue, next_ns)
        self._expire(next_ns - 1)
