"""XES, the XML format of process mining. Each event is a row, and its case's attributes begin with `case:`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NoReturn
from xml.parsers import expat

from ltlguard.offline.traces.cells import TraceError, quoted
from ltlguard.offline.traces.formats.source import MAX_ROW_CHARS, Row, Source

ACTIVITY, TIME, CASE = "concept:name", "time:timestamp", "case:concept:name"
MAX_DEPTH = 100
MAX_ATTRIBUTES = 10_000
"""Of one event or case, and also the different names of elements and their attributes in the file."""
MAX_EARLY_EVENTS = 20_000
"""Events that wait for their case's name, where that stands after them."""


def event_rows(source: Source) -> Iterator[Row]:
    log = _Log()
    text, quiet, reached = source.head.lstrip(), 0, 0
    log.first_line += source.head.count("\n", 0, len(source.head) - len(text))
    while True:
        try:
            log.parser.Parse(text, not text)
        except expat.ExpatError as error:
            raise TraceError(f"bad XML ({expat.ErrorString(error.code)})", log.line) from None
        index = log.parser.CurrentByteIndex  # -1 while the parser puts off its work.
        quiet, reached = (0, index) if index > reached else (quiet + len(text), reached)
        if quiet > 2 * MAX_ROW_CHARS:  # The parser may put off a long tag until it has twice as much.
            log.refuse(f"the tag is longer than {MAX_ROW_CHARS} characters")
        if len(log.names) > MAX_ATTRIBUTES:
            log.refuse(f"the XML has more than {MAX_ATTRIBUTES} different names")
        yield from log.rows
        log.rows.clear()
        if not text:
            return
        text = source.read()


class _Log:
    """Follows the parser through `<log><trace><event><string key=... value=.../>`, and collects `rows`."""

    def __init__(self) -> None:
        self.rows: list[Row] = []
        self.first_line = 1
        self.names: dict[str, Any] = {}
        self.parser = parser = expat.ParserCreate(intern=self.names)
        parser.StartElementHandler, parser.EndElementHandler = self._enter, self._leave
        parser.StartDoctypeDeclHandler = self._doctype
        self._path: list[str] = []
        self._cases = 0
        self._case: dict[str, str | None] = {}
        self._events: list[tuple[int, dict[str, str | None]]] = []

    @property
    def line(self) -> int:
        return self.first_line - 1 + self.parser.CurrentLineNumber

    def refuse(self, reason: str) -> NoReturn:
        raise TraceError(reason, self.line)

    def _doctype(self, name: str, system_id: str | None, public_id: str | None, has_body: bool) -> None:
        if has_body or system_id:
            self.refuse(
                "the XML has a DOCTYPE that may declare entities, and those are never expanded; remove it"
            )

    def _enter(self, tag: str, attributes: dict[str, str]) -> None:
        path = self._path
        path.append(tag := tag.rpartition(":")[2])
        if len(path) == 1 and tag != "log":
            self.refuse(f"this XML is not an XES log: it begins with {quoted(tag)}")
        if len(path) > MAX_DEPTH:
            self.refuse(f"the XML is nested more than {MAX_DEPTH} deep")
        if len(path) == 4 and path[1] == "trace" and path[2] == "event":
            self._note(self._events[-1][1], "", attributes)
        elif len(path) == 3 and path[1] == "trace":
            if tag != "event":
                self._note(self._case, "case:", attributes)
            elif len(self._events) < MAX_EARLY_EVENTS:
                self._events.append((self.line, {}))
            else:
                self.refuse(f"more than {MAX_EARLY_EVENTS} events come before their case's name")
        elif len(path) == 2 and tag == "event":
            self.refuse("the event is outside any <trace>, so it has no case")

    def _note(self, cells: dict[str, str | None], prefix: str, attributes: dict[str, str]) -> None:
        if "key" in attributes:
            cells[prefix + attributes["key"]] = attributes.get("value", "").strip() or None
        if len(cells) > MAX_ATTRIBUTES:
            self.refuse(f"an event or a case has more than {MAX_ATTRIBUTES} attributes")

    def _leave(self, tag: str) -> None:
        path = self._path
        if len(path) == 3 and path[2] == "event" and self._case.get(CASE):
            self._hand_over()
        elif len(path) == 2 and path[1] == "trace":
            self._cases += 1
            self._case[CASE] = self._case.get(CASE) or f"#{self._cases}"
            self._hand_over()
            self._case.clear()
        path.pop()

    def _hand_over(self) -> None:
        for line, cells in self._events:
            cells |= self._case
            self.rows.append((line, tuple(cells), [*cells.values()]))
        self._events.clear()
