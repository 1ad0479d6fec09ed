"""`ltlguard explain`: how a property is read, its automaton, example runs and warnings."""

from __future__ import annotations

import argparse
import json
import sys
from typing import Any

from ltlguard.changes import ANY_EVENT
from ltlguard.cli.rule_options import add_rule_options, load_rules
from ltlguard.logic import analysis, diagrams, render
from ltlguard.logic.automaton import Automaton
from ltlguard.logic.durations import format_duration
from ltlguard.logic.english import in_english
from ltlguard.logic.names import local_name
from ltlguard.logic.parser import parse
from ltlguard.logic.table import is_table
from ltlguard.logic.verdict import Verdict
from ltlguard.protocol.rule import Rule

_RUNS = {Verdict.SATISFIED: "satisfying", Verdict.VIOLATED: "violating"}


def configure(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("formula", nargs="?", metavar="FORMULA", help="such as 'G(a -> F[<=5s] b)'")
    source.add_argument("--formula", dest="named_formula", metavar="FORMULA", help="the same, as an option")
    source.add_argument("--spec", metavar="FILE", help="explain the properties of a TOML spec")
    add_rule_options(parser)
    parser.add_argument(
        "--format",
        choices=["text", "json", "dot", "mermaid"],
        default="text",
        help="json prints one line for each property (default: text)",
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.formula is None:
        arguments.formula = arguments.named_formula
    rules, named = load_rules(arguments, "local"), arguments.spec is not None
    if arguments.format == "json":
        print(*(json.dumps(_as_dict(rule)) for rule in rules), sep="\n")
    elif arguments.format == "text":
        may_get_keys = not named and arguments.per_key is None
        print(*(_as_text(rule, named, may_get_keys) for rule in rules), sep="\n\n")
    else:
        titled = {rule.name if named else rule.automaton.formula: rule for rule in rules}
        draw = diagrams.as_dot if arguments.format == "dot" else diagrams.as_mermaid
        print(draw({title: rule.automaton for title, rule in titled.items()}))
        for title, rule in titled.items():
            for warning in rule.warnings():
                print(f"warning: {render.one_line(title)}: {warning}", file=sys.stderr)
    return 0


def _parsed(automaton: Automaton) -> str | None:
    return None if is_table(automaton) else str(parse(automaton.formula))


def _english(rule: Rule) -> str | None:
    if is_table(rule.compiled):
        return None
    return in_english(parse(rule.compiled.formula), "change" if rule.events is None else "event")


def _names(rule: Rule) -> list[str]:
    return [name for name in rule.automaton.propositions if local_name(name) != ANY_EVENT]


def _run_text(rule: Rule, may_get_keys: bool) -> str:
    """With `may_get_keys`, nothing has said whether the rule is per key, which changes the default of `repeat`."""
    if not rule.repeats:
        text = "ends at its verdict"
    elif not is_table(rule.compiled) and parse(rule.compiled.formula).has_past():
        text = "goes on after a verdict, and keeps its past"
    else:
        text = "starts afresh after a verdict"
    if rule.repeats and rule.ends:
        text += f", until {rule.ends}"
    if rule.repeats and rule.repeat is None and may_get_keys:
        text += "; with --per-key, ends at its verdict"
    return f"one for each key; {text}" if rule.per_key else text


def _as_text(rule: Rule, named: bool, may_get_keys: bool) -> str:
    automaton, locations = rule.automaton, rule.automaton.locations
    program = automaton._program
    shown = [
        each
        for each in locations
        if not program or each.verdict is Verdict.UNKNOWN or program.can_be(each.verdict)
    ]
    facts = {
        "Property": rule.name if named else None,
        "Formula": None if is_table(automaton) else automaton.formula,
        "Parsed as": _parsed(automaton),
        "In English": _english(rule),
        "Propositions": ", ".join(_names(rule)) or "none",
        "Starts at": rule.starts,
        "Ends at": rule.ends,
        "Events": "every pulse"
        if rule.events == "all"
        else rule.events is not None and ", ".join([*rule.events, "the rule's own pulses"]),
        "Run": _run_text(rule, may_get_keys),
    }
    lines = [f"{label + ':':<14}{render.one_line(fact)}" for label, fact in facts.items() if fact]
    lines += ["", f"Locations ({len(shown)}, the initial one first):"]
    width = max(len(location.name) for location in shown)
    for location in shown:
        if location.verdict is not Verdict.UNKNOWN:
            lines.append(f"  {render.location_label(location)}")
            continue
        lines.append(f"  {location.name}: {render.one_line(render.waits_for(automaton, location))}")
        for target, label in render.arrows(automaton, location):
            lines.append(f"    -> {locations[target].name:<{width}}  on {render.one_line(label)}")
    if not program:
        lines += ["", *_runs_as_text(automaton)]
    if warnings := rule.warnings():
        lines += ["", *(f"Warning: {render.one_line(warning)}" for warning in warnings)]
    return "\n".join(lines)


def _runs_as_text(automaton: Automaton) -> list[str]:
    lines, locations, runs = [], automaton.locations, analysis.shortest_runs(automaton)
    for verdict, adjective in _RUNS.items():
        heading = f"Shortest {adjective} run:"
        if not runs.get(verdict):
            lines.append(f"{heading} {'the empty one' if verdict in runs else 'none'}")
            continue
        lines.append(heading)
        for number, step in enumerate(runs[verdict], 1):
            wait = f"{format_duration(step.wait_ns)} later, " if step.wait_ns else ""
            lines.append(
                f"  {number}. {wait}{{{render.one_line(', '.join(step.true_names))}}} -> {locations[step.target].name}"
            )
    return lines


def _as_dict(rule: Rule) -> dict[str, Any]:
    automaton, locations = rule.automaton, rule.automaton.locations
    runs = {
        verdict: [{"true": s.true_names, "wait_ns": s.wait_ns, "to": locations[s.target].name} for s in steps]
        for verdict, steps in analysis.shortest_runs(automaton).items()
    }
    return {
        "property": rule.name,
        "formula": automaton.formula,
        "parsed": _parsed(automaton),
        "english": _english(rule),
        "propositions": _names(rule),
        "per_key": rule.per_key,
        "repeat": rule.repeats,
        "starts": rule.starts,
        "ends": rule.ends,
        "events": rule.events,
        "locations": [
            {
                "name": location.name,
                "verdict": location.verdict,
                "waits_for": render.waits_for(automaton, location)
                if location.verdict is Verdict.UNKNOWN
                else None,
                "timeout_ns": location.timeout_ns,
                "edges": [
                    {
                        "guard": render.guard_text(automaton, edge.guard),
                        "elapsed": edge.elapsed,
                        "to": locations[edge.target].name,
                    }
                    for edge in location.edges
                ],
            }
            for location in locations
        ],
        **{f"{adjective}_run": runs.get(verdict) for verdict, adjective in _RUNS.items()},
        "warnings": rule.warnings(),
    }
