"""A rule's automaton, rebuilt so that one search serves every feature.

The search knows one thing: find the earliest instant at which a cube of the current location holds.
Everything else is a location or a literal here:

- *Waiting for first values* is a location whose one cube needs every node to be ready.
- *A key that has not begun* waits for any of its propositions to be true.
- *A run that has not reached `starts`* is at the automaton's first location, which has exits like any other.
- *`X`*: where the letter that entered a location can match an exit, that exit also needs a node to tick.
- *Repeating* leads each verdict to a location that waits for a change that does not violate at once.
- *Deadlines* are cubes with a literal about the clock.
- *After a gap*, a repeating rule waits until every node can tell its values again.
- *All that needs the evaluator* is one location that every change leaves and enters again (see `evaluated`).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from hashlib import blake2b

from ltlguard.changes import ANY_EVENT
from ltlguard.logic.automaton import Edge
from ltlguard.logic.bdd import FALSE, TRUE
from ltlguard.logic.comparisons import Variable, is_presence, names_in
from ltlguard.logic.cubes import MAX_CUBES, split
from ltlguard.logic.errors import FormulaError
from ltlguard.logic.formula import names_of
from ltlguard.logic.masks import members
from ltlguard.logic.starts import birth_guard
from ltlguard.logic.verdict import Verdict
from ltlguard.protocol.rule import Rule, local_name
from ltlguard.protocol.search.inputs import Comparer, Reading, lay_out_slots, mask_of
from ltlguard.protocol.search.location import END, Cube, Layout, Location, Memo, Part

WAITING, AFTER_GAP, AFTER_VERDICT, INITIAL = range(4)
"""Indices of a plan's locations. The automaton's location `i` is `INITIAL + i`."""
STAY, NO_HOP = -1, -2
WITNESSED = (Verdict.UNKNOWN, Verdict.SATISFIED, Verdict.VIOLATED, Verdict.INCONCLUSIVE)
"""What the cubes of `Plan.witness` lead to."""


def _digest(*content: object) -> int:
    return int.from_bytes(blake2b(ascii(content).encode(), digest_size=8).digest())


class Plan:
    """The locations and cubes of one rule. Every node derives the same plan."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self._automaton = automaton = rule.automaton
        self.bdd = automaton._bdd
        self.program = automaton._program
        width = len(automaton._variables)
        self.parts = tuple(
            Part(index, node, self._owned_by(node), width + Part.WIDTH * index)
            for index, node in enumerate(rule.nodes)
        )
        self.ticks = sum(part.tick for part in self.parts)
        self.absences = sum(part.absent for part in self.parts)
        self.elapsed = 1 << (width + Part.WIDTH * len(self.parts))
        self.slots = lay_out_slots(automaton._variables, self.elapsed.bit_length())
        self.comparer = Comparer(automaton._variables, self.slots)
        self.local_bits = sum(part.propositions for part in self.parts)
        self.labels = [str(variable) for variable in automaton._variables]
        self.shown = sum(
            1 << index
            for index, variable in enumerate(automaton._variables)
            if not is_presence(variable) and local_name(names_in(variable)[0]) != ANY_EVENT
        )
        """The variables that the rule's author wrote."""
        for part in self.parts:
            part.optional = part.propositions & mask_of(automaton._variables, list(rule.optional))
            part.slots = [
                shift for term, shift in self.slots.items() if term.name in self._names_at(part.node)
            ]
        self.repeats = rule.repeats and automaton.locations[rule.initial].verdict is Verdict.UNKNOWN
        layout = Layout(self.bdd, self.parts, self.elapsed)
        self.locations = tuple(self._locations(layout))
        self.evaluating = self.locations[INITIAL + rule.initial] if self.program else None
        self.hops = [Memo(partial(self._hop, location)) for location in self.locations]
        """By location, then by state: `STAY`, the cube of a step with no verdict, clock or unknown, or `NO_HOP`."""
        self.targets = [[cube.target for cube in location.cubes] for location in self.locations]
        # A key that stays put while all is false needs no step to begin.
        idles = any(e.target == 0 and self.bdd.holds(e.guard, 0) for e in automaton.locations[0].edges)
        begun = rule.per_key and idles and automaton.locations[0].verdict is Verdict.UNKNOWN
        self.first = self.locations[INITIAL if begun and (rule.starts or not self.program) else WAITING]
        self.birth = birth_guard(automaton, rule.starts) if rule.per_key else FALSE
        """A key whose step out of `INITIAL` reads one of these letters was born there, as the user has said."""

    @cached_property
    def fingerprint(self) -> int:
        """Equal on two nodes exactly when they can work on the rule together."""
        rule = self.rule
        names = list(map(local_name, self._automaton.propositions))
        digests = {FALSE: 0, TRUE: 1}
        shape = [(at.timeout_ns, [self._shape(cube, digests) for cube in at.cubes]) for at in self.locations]
        extras: list[object] = []
        if self._automaton._compared or self.program:
            extras = [
                list(map(self._spelt, self._automaton._variables)),
                self.program and self.program.signature,
            ]
        if rule.when_absent != "wait":
            extras.append(rule.when_absent)
        return _digest(rule.name, rule.owners, names, rule.per_key, self.repeats, shape, *extras)

    @property
    def witness(self) -> Location:
        """No run is ever here. Its cubes are the steps that a witness shows of the evaluator's work."""
        return self.locations[INITIAL + self.rule.initial + 1]

    def inputs(self, names: Sequence[str], warn: Callable[[str], None]) -> tuple[int, Reading | None]:
        """The bits that a write of one name sets, given its spellings; and how, if it carries a value."""
        variables, is_compared = (
            self._automaton._variables,
            any(n in self._automaton._compared for n in names),
        )
        return mask_of(variables, names), Reading(variables, self.slots, names, warn) if is_compared else None

    def part_of(self, name: str) -> int:
        return self.rule.nodes.index(self.rule.owners[self._automaton.propositions.index(name)])

    def names_of(self, bits: int) -> list[str]:
        """The propositions that those bits are about."""
        variables = self._automaton._variables
        return list(names_of(variables[index] for index in members(bits)))

    @property
    def longest_timeout_ns(self) -> int:
        return max(location.timeout_ns or 0 for location in self.locations)

    def after_gap(self, source: Location) -> int:
        """Where a run goes on from a gap that it met at `source`."""
        if not self.repeats or self.rule.per_key:
            return END
        return (
            len(self.locations) - 1 if self.rule.starts and source.index in (WAITING, INITIAL) else AFTER_GAP
        )

    def first_duty(self, part: Part) -> int:
        """The cubes of the first location that start out at this node, which need no message to agree on."""
        if not self.rule.per_key:
            return self.first.all if part.index == 0 else 0
        taken = 0  # Each goes to the first node that refutes it for a key that was never written.
        for other in self.parts[: part.index]:
            taken |= ~self.first.allows[other.index][other.ready]
        return self.first.all & ~taken & ~self.first.allows[part.index][part.ready]

    def _hop(self, source: Location, state: int) -> int:
        if source.timeout_ns is not None:
            return NO_HOP
        if not (opened := source.open[state]):
            return STAY
        cube = source.cubes[index := opened.bit_length() - 1]
        is_known = all(state & part.ready and not state & part.absent for part in self.parts)
        if not is_known or cube.verdict or cube.opening or self.locations[cube.target].timeout_ns is not None:
            return NO_HOP
        return index

    def _shape(self, cube: Cube, digests: dict[int, int]) -> object:
        guards = sorted(
            (index, self.bdd.rebuild(guard, _digest, digests)) for index, guard in cube.guards.items()
        )
        return guards, cube.target, cube.verdict and cube.verdict.value, cube.needs, cube.elapsed

    def _owned_by(self, node: str) -> int:
        return mask_of(self._automaton._variables, self._names_at(node))

    def _names_at(self, node: str) -> list[str]:
        return [
            name
            for name, at in zip(self._automaton.propositions, self.rule.owners, strict=True)
            if at == node
        ]

    def _spelt(self, variable: Variable) -> object:
        """Alike on all nodes, although one may write a name bare that another qualifies."""
        names = self._automaton.propositions
        if isinstance(variable, str):
            return names.index(variable)
        terms = [(names.index(term.name), term.previous) for term in variable.terms]
        return terms, variable.operator, variable.constants, variable.if_missing

    def _locations(self, layout: Layout) -> Iterator[Location]:
        sources = self._automaton.locations
        entering = [FALSE] * len(sources)
        deciding = FALSE
        for index, source in enumerate(sources):
            for edge in source.edges:
                if edge.target != index:
                    entering[edge.target] = self.bdd.or_(entering[edge.target], edge.guard)
                    if sources[edge.target].verdict is not Verdict.UNKNOWN:
                        deciding = self.bdd.or_(deciding, edge.guard)
        initial = sources[self.rule.initial]
        restarts = [e for e in initial.edges if self.repeats and sources[e.target].verdict != "violated"]
        exits = [
            self._cubes([edge for edge in source.edges if edge.target != index], entering[index])
            for index, source in enumerate(sources)
        ]

        def waiting(index: int, target: int, *, patient: bool) -> Location:
            openings = self._openings(target, exits[target])
            name = "waiting" if any(cube.opening for cube in openings) else sources[target].name
            return Location(layout, index, name, openings, patient=patient)

        yield waiting(WAITING, 0, patient=False)
        yield waiting(AFTER_GAP, self.rule.initial, patient=True)
        yield Location(layout, AFTER_VERDICT, initial.name, self._cubes(restarts, deciding))
        for index, source in enumerate(sources):
            if self.program and index - self.rule.initial in (0, 1):
                yield self._for_evaluator(layout, INITIAL + index, initial.name, self.program.span_ns)
            else:
                yield Location(
                    layout, INITIAL + index, source.name, exits[index], timeout_ns=source.timeout_ns
                )
        if self.rule.starts:  # After a gap that came before the start.
            yield waiting(INITIAL + len(sources), 0, patient=True)

    def _for_evaluator(self, layout: Layout, index: int, name: str, span_ns: int) -> Location:
        """`evaluating`; or `witness`, which takes the place of a verdict's location, where no run stays."""
        if index > INITIAL + self.rule.initial:
            cubes = [Cube({}, END, name), *(Cube({}, END, each.value, each) for each in WITNESSED[1:])]
            return Location(layout, index, name, cubes)
        anything = Cube(dict.fromkeys(range(len(self.parts)), TRUE), index, name)
        cubes = [
            *(anything._replace(needs=part.tick) for part in self.parts),
            anything._replace(elapsed=True),
        ]
        return Location(layout, index, name, cubes, timeout_ns=span_ns or None)

    def _openings(self, target: int, initial_exits: Sequence[Cube]) -> list[Cube]:
        cube = self._leading_to(target)
        cube = cube._replace(opening=cube.verdict is None)
        if self.rule.per_key:
            return [
                cube._replace(
                    guards={part.index: self.bdd.any_(map(self.bdd.var, members(part.propositions)))}
                )
                for part in self.parts
            ]
        ready = sum(part.ready for part in self.parts)
        if initial_exits and all(len(each.guards) == len(self.parts) for each in initial_exits):
            # No exit can be taken without hearing from every node, so beginning needs no lap of its own.
            return [each._replace(needs=each.needs | ready) for each in initial_exits]
        return [cube._replace(guards=dict.fromkeys(range(len(self.parts)), TRUE), needs=ready)]

    def _leading_to(self, target: int) -> Cube:
        location = self._automaton.locations[target]
        if location.verdict is Verdict.UNKNOWN:
            return Cube({}, INITIAL + target, location.name, opening=self.program is not None)
        return Cube({}, AFTER_VERDICT if self.repeats else END, location.name, location.verdict)

    def _cubes(self, edges: Sequence[Edge], entering: int) -> list[Cube]:
        cubes: list[Cube] = []
        for edge in edges:
            needs_change = not edge.elapsed and self.bdd.and_(edge.guard, entering) != FALSE
            for guards in split(self.bdd, edge.guard, [part.propositions for part in self.parts]):
                cube = self._leading_to(edge.target)._replace(
                    guards=guards or {0: TRUE}, elapsed=edge.elapsed
                )
                if needs_change:
                    cubes += (
                        cube._replace(guards={p.index: TRUE} | guards, needs=p.tick) for p in self.parts
                    )
                else:
                    cubes.append(cube)
            if len(cubes) > MAX_CUBES:
                raise FormulaError(
                    f"property {self.rule.name!r} has a location with more than {MAX_CUBES} exits when split "
                    "over its nodes; divide it into smaller properties"
                )
        return cubes
