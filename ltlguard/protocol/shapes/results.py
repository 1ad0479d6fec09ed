"""Turns the result of work on stand-ins into a function that gives the result for any key's cells."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from operator import itemgetter
from typing import Any

from ltlguard.protocol.report import Report, Source, WitnessStep
from ltlguard.protocol.search.run import Run
from ltlguard.protocol.shapes.instants import Cells, Instant
from ltlguard.protocol.shapes.shape import Folded, shape_of

Maker = Callable[[Cells], Any]
_new = tuple.__new__


def maker(result: Any, cells: Cells) -> Maker:
    """Facts come out as `Folded`. Raises TypeError for a kind of result that it does not know."""
    return _varying(result, cells) or (lambda _: result)


def _varying(result: Any, cells: Cells) -> Maker | None:
    """None if the result is the same for every key."""
    if isinstance(result, Instant):
        plus, minus, offset = result.plus, result.minus, result.offset
        if minus or offset:
            return lambda cells: cells[plus] - cells[minus] + offset
        return itemgetter(plus)
    if isinstance(result, bytes):
        return itemgetter(result[0])
    if isinstance(result, dict):
        return lambda _: result.copy()
    if isinstance(result, Run):
        shape, pick = shape_of(result, None, cells)
        return lambda cells: _new(Folded, (shape, pick(cells)))
    if isinstance(result, Report | Source | WitnessStep):
        return _record(result, cells)
    if isinstance(result, tuple):
        kind = type(result)
        return _assembled(list(result), {}, cells, lambda items: _new(kind, items))
    if result is None or isinstance(result, int | str):
        return None
    raise TypeError(f"a {type(result).__name__} cannot be made anew")


def _record(record: Report | Source | WitnessStep, cells: Cells) -> Maker | None:
    kind, names = type(record), [field.name for field in fields(record)]
    special: dict[int, Maker] = {}
    if isinstance(record, Report):
        causes = maker(record.causes, cells)
        special[names.index("key")] = itemgetter(int(str(record.key)))
        special[names.index("causes")] = lambda cells: tuple(dict.fromkeys(causes(cells)))
    elif isinstance(record, Source) and record.trace_id:
        number = bytes.fromhex(record.trace_id)[0]
        special[names.index("trace_id")] = lambda cells: cells[number][:16].hex()
    return _assembled([getattr(record, name) for name in names], special, cells, lambda items: kind(*items))


def _assembled(
    items: list[Any], special: dict[int, Maker], cells: Cells, assemble: Callable[[list[Any]], Any]
) -> Maker | None:
    makers = [(i, own) for i, item in enumerate(items) if (own := special.get(i) or _varying(item, cells))]
    for index, _ in makers:
        items[index] = None

    def make(cells: Cells) -> Any:
        made = items.copy()
        for index, each in makers:
            made[index] = each(cells)
        return assemble(made)

    return make if makers else None
