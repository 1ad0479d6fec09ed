"""Formula text in, automaton out: a plain one where that can say it all, else one that stands for a program."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Literal

from ltlguard.changes import ANY_EVENT, LAST_LETTER
from ltlguard.logic import rewriting
from ltlguard.logic.assembly import assemble
from ltlguard.logic.automaton import WATCHING, Automaton, Edge, Location
from ltlguard.logic.bdd import TRUE, Bdd
from ltlguard.logic.comparisons import Variable, is_local, with_presence
from ltlguard.logic.deadlines import synthesise_deadline
from ltlguard.logic.errors import FormulaError
from ltlguard.logic.formula import Formula, names_of
from ltlguard.logic.names import node_of, qualified
from ltlguard.logic.parser import check_variables, condition, parse
from ltlguard.logic.past import Abstraction
from ltlguard.logic.synthesis import synthesise
from ltlguard.logic.table import is_table
from ltlguard.logic.verdict import Verdict

Events = Literal["all"] | tuple[str, ...]


def compile(formula: str) -> Automaton:
    """The monitor of a formula or a sentence. Without bounds it is the minimal LTL3 monitor.

    Raises FormulaError, a ValueError, if the formula is malformed or past a limit.
    """
    return _build(formula, None, None, None, repeats=False)


def shaped(
    compiled: Automaton, starts: str | None, ends: str | None, events: Events | None, *, repeats: bool
) -> Automaton:
    """The same formula for runs with these options. It still needs a gate for `starts`. Raises FormulaError."""
    if is_table(compiled):
        if ends is not None or events is not None:
            raise FormulaError("it needs a formula; give an automaton transitions that say the same")
        return compiled
    is_plain = ends is None and events is None and compiled._program is None
    if is_plain and not (repeats and parse(compiled.formula).has_past()):
        return compiled
    return _build(compiled.formula, starts, ends, events, repeats=repeats)


def _build(
    text: str, starts: str | None, ends: str | None, events: Events | None, repeats: bool
) -> Automaton:
    tree = parse(text)
    formula = rewriting.lenient(rewriting.core(tree))
    opening, closing = (None if each is None else condition(each) for each in (starts, ends))
    named = [v for v in tree.variables() if is_local(v)]  # Rewriting may drop or reorder some.
    named += (v for part in (formula, opening, closing) if part for v in part.variables())
    if events == "all":
        nodes = [node_of(name) for name in names_of(named) if name != LAST_LETTER]
        events = tuple(qualified(node, ANY_EVENT) for node in nodes or [""])
    variables = with_presence([*named, *(events or ())])
    check_variables([*named, *variables])
    is_invariant = tree.operator == "G" and not tree.has_bound
    # An automaton forgets everything at a verdict, and reads only what single nodes can tell.
    if events is None and all(map(is_local, variables)) and not (repeats and (closing or tree.has_past())):
        bdd = Bdd()
        with bdd.budget():
            if drafts := _locations(bdd, tree, closing, variables):
                return assemble(text, variables, bdd, drafts, is_invariant)
    from ltlguard.logic.evaluator.program import Program

    program = Program(formula, variables, starts=opening, ends=closing, events=events, repeats=repeats)
    names = WATCHING, Verdict.SATISFIED.value, Verdict.VIOLATED.value
    verdicts = Verdict.UNKNOWN, Verdict.SATISFIED, Verdict.VIOLATED
    locations = tuple(Location(names[i], verdicts[i], (Edge(TRUE, i),)) for i in range(3))
    return Automaton(text, variables, locations, is_invariant, Bdd(), program)


def _locations(
    bdd: Bdd, tree: Formula, ends: Formula | None, variables: Sequence[Variable]
) -> list[Location] | None:
    """The automaton, if there is one of a useful size."""
    if tree.is_timed():
        return synthesise_deadline(bdd, tree, ends, variables)
    formula = rewriting.finite(rewriting.core(tree), ends) if ends else rewriting.core(tree)
    if not formula.has_past():
        return synthesise(bdd, formula, variables)
    abstraction = Abstraction(formula, variables, counts_letters=True)
    if abstraction.is_small and abstraction.is_exact:
        with suppress(FormulaError):
            return abstraction.locations(bdd, from_start=True)
    return None
