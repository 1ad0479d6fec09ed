"""LTLGUARD_RECORD_FILE: a node's changes as JSON Lines that `ltlguard check` reads."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from ltlguard.changes import CLOSE, DECLARED, LOADED, LOST, WRITTEN_BACK, Change
from ltlguard.node.context import log
from ltlguard.protocol.rule import Rule, local_name
from ltlguard.values import Value

_BASES = {LOADED: "loaded", WRITTEN_BACK: "written_back", CLOSE: "close"}


class RecordFile:
    """The file is opened for each batch, so it can be rotated, and several nodes can share it."""

    def __init__(self, path: Path, node: str, rules: Iterable[Rule]) -> None:
        self._path = path
        self._node = node
        self._spellings: dict[str, set[str]] = {}
        for rule in rules:
            for name, owner in zip(rule.automaton.propositions, rule.owners, strict=True):
                if owner == node:
                    self._spellings.setdefault(local_name(name), set()).add(name)
        self.unwritten = 0

    def begin(self, start_ns: int) -> None:
        """Say that the node remembers nothing of the rows before."""
        self._write([{"time_ns": start_ns, "recording_began": self._node}])

    def append(self, changes: list[Change], until_ns: int | None = None) -> None:
        """With `until_ns`, also say that nothing else changed up to then, which settles deadlines."""
        rows = list(self._rows(changes))
        if until_ns:
            rows.append({"time_ns": until_ns, "recorded_by": self._node})
        if rows:
            self._write(rows)

    def _write(self, rows: list[dict[str, object]]) -> None:
        try:
            descriptor = os.open(self._path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o666)
            with open(descriptor, "wb") as file:
                file.write("".join(json.dumps(row) + "\n" for row in rows).encode())
        except OSError as error:
            if not self.unwritten:
                log.error("the record file is incomplete from here on: %s", error)
            self.unwritten += len(rows)

    def _rows(self, changes: list[Change]) -> Iterator[dict[str, object]]:
        for time_ns, name, value, key, origin in changes:
            if name == LOST:
                yield {"time_ns": time_ns, "lost": self._node}
            elif value and name.startswith(DECLARED):
                for spelling in self._spellings.get(name.removeprefix(DECLARED), ()):
                    yield {"time_ns": time_ns, "declared": spelling, "recorded_by": self._node}
            for spelling in self._spellings.get(name, ()):
                row: dict[str, object] = {
                    "time_ns": time_ns,
                    "proposition": spelling,
                    "value": None if value is None else bool(value),
                    "key": key,
                }
                row |= _held(value) if isinstance(value, Value) else {}
                basis = {"basis": _BASES[origin[2]]} if origin and origin[2] in _BASES else {}
                yield {**row, "recorded_by": self._node, **basis}


def _held(value: Value) -> dict[str, object]:
    """`holds` is the value. `type` says how to read one that JSON lacks; an `other` holds only its type's name."""
    plain = value.plain
    fields: dict[str, object] = {"holds": plain, **({"label": value.label} if value.label else {})}
    if isinstance(plain, float) and not math.isfinite(plain):
        return fields | {"holds": repr(plain), "type": "float"}
    if value.kind:
        return fields | {"type": "other", "holds": value.kind}
    if isinstance(plain, str):  # The reader keeps numbers as text too, so that none is rounded.
        return fields | {"type": "text"}
    is_json = plain is None or isinstance(plain, int | float)
    return fields if is_json else fields | {"holds": str(plain), "type": "decimal"}
