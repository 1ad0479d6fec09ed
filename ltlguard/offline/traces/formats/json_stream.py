"""Read JSON one value at a time, without ever holding the whole file."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from ltlguard.offline.traces.cells import TraceError
from ltlguard.offline.traces.formats.source import MAX_ROW_CHARS, Source

REMARK = re.compile(r"[ \t]*(?:#|//|```).*")
"""A comment line, or the fence that is left where JSON was copied from Markdown."""
_SPACE = re.compile(r"[\s\ufeff]*")
# Numbers stay text, so that no time passes through a float.
_DECODE = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False).raw_decode


class JsonStream:
    """A position in the text. `line` is where the latest thing that was looked at begins."""

    def __init__(self, source: Source, start: int) -> None:
        self.line = 1
        self._source = source
        self._text = source.head
        self._position = start
        self._counted = 0
        self._tried = 0  # `lines` has been tried up to here.

    def peek(self) -> str:
        """The next character that is not white space or in a remark. It is empty at the end."""
        while True:
            space = _SPACE.match(self._text, self._position)
            assert space is not None
            self._position = space.end()
            self._count_lines()
            if self._position + 3 > len(self._text) and self._read_on():
                continue
            if not (remark := REMARK.match(self._text, self._position)):
                return self._text[self._position : self._position + 1]
            if remark.end() < len(self._text) or not self._read_on():
                self._position = remark.end()

    def skip(self) -> None:
        """Move past the character that `peek` gave."""
        self._position += 1

    def value(self) -> Any:
        """The next value, whole."""
        self.peek()
        while True:
            try:
                value, end = _DECODE(self._text, self._position)
            except RecursionError:
                raise TraceError("the JSON is nested too deeply", self.line) from None
            except json.JSONDecodeError as error:
                if not self._read_on():
                    raise self._bad(error.msg) from None
            else:
                if end + 3 <= len(self._text) or not self._read_on():  # A number may go on in the next chunk.
                    self._position = end
                    return value

    def lines(self) -> tuple[int, list[Any], bool]:
        """A short cut for `value`, where the text at hand has one object on each line.

        Returns the first line's number, the objects, and whether any may hold another.
        """
        text, start, first = self._text, self._position, self.line
        if start < self._tried or (end := text.rfind("}\n", start) + 1) <= 0:
            return first, [], False
        block, self._tried = text[start:end], end
        count = block.count("\n") + 1
        with suppress(RecursionError, json.JSONDecodeError):
            array = "[" + block.replace("}\n{", "},\n{") + "]"
            objects, size = _DECODE(array)
            if (
                size == len(array) == len(block) + count + 1
                and len(objects) == count
                and {*map(type, objects)} == {dict}
            ):
                self._position = end
                return first, objects, block.count("{") > count
        return first, [], False

    def fields(self) -> Iterator[str]:
        """Enter an object, and yield each field's name. The caller reads its value."""
        for _ in self._members("{", "}"):
            if self.peek() != '"':
                raise self._bad("expected the name of a field")
            name = self.value()
            self._expect(":")
            yield name

    def items(self) -> Iterator[None]:
        """Enter an array, and stop at each item for the caller to read it."""
        return self._members("[", "]")

    def records(self) -> Iterator[None]:
        """Stop at each value of the file, be they one after another or in arrays."""
        open_arrays = 0
        while char := self.peek():
            if char in "[],":
                open_arrays += (char == "[") - (char == "]")
                self.skip()
            else:
                yield
        if open_arrays:
            raise TraceError("the JSON array's brackets do not match; was it cut short?", self.line)

    def _members(self, opening: str, closing: str) -> Iterator[None]:
        self._expect(opening)
        while self.peek() != closing:
            yield
            if self.peek() != closing:
                self._expect(",")
        self.skip()

    def _expect(self, char: str) -> None:
        if (found := self.peek()) != char:
            raise self._bad(f"expected {char!r}" if found else "it ends too soon")
        self.skip()

    def _count_lines(self) -> None:
        self.line += self._text.count("\n", self._counted, self._position)
        self._counted = self._position

    def _read_on(self) -> bool:
        if len(self._text) - self._position > MAX_ROW_CHARS:
            raise self._bad(f"it does not end, or is longer than {MAX_ROW_CHARS} characters")
        if more := self._source.read():
            self._text = self._text[self._position :] + more
            self._position = self._counted = self._tried = 0
        return bool(more)

    def _bad(self, reason: str) -> TraceError:
        return TraceError(f"bad JSON in the record that starts here ({reason})", self.line)
