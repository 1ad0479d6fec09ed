"""A file or standard input as text in chunks: unpacked, decoded, and with every line ending as `\\n`."""

from __future__ import annotations

import codecs
import io
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from itertools import chain
from typing import Any, BinaryIO

from ltlguard.logic.text import detect_encoding
from ltlguard.offline.traces.cells import TraceError, quoted
from ltlguard.offline.traces.formats.gunzip import MAGIC, gunzip

MAX_ROW_CHARS = 1 << 20
STRAY = "\ufffd"
"""Stands for bytes that are not text."""
CHUNK_BYTES = 1 << 16
_HEAD_BYTES = 256
_XML_ENCODING = re.compile(rb"""<\?xml[^>]*\sencoding\s*=\s*["']([\w.-]+)""")

Row = tuple[int, tuple[str, ...], Sequence[Any]]
"""What every format yields: `(line, headings, cells)`. A cell is text, or else what JSON holds."""
Progress = Callable[[str, float | None], None]
"""Hears what is being done, and the share of it that is done if that is known."""


class Source:
    """`head` is the beginning of the text, and `read` goes on from there."""

    def __init__(self, file: BinaryIO, name: str, progress: Progress) -> None:
        self.name = name
        self.has_strays = False
        """Whether bytes that are not text have been replaced by `STRAY`."""
        self.chars = 0
        """How much has been read."""
        self.head = ""
        self._chunks = self._decode(self._unpacked(file, progress))
        while len(self.head) < CHUNK_BYTES and (more := self.read()):
            self.head += more

    def read(self) -> str:
        """The next chunk, which is empty only at the end."""
        text = next(filter(None, self._chunks), "")
        self.chars += len(text)
        return text

    def _unpacked(self, file: BinaryIO, progress: Progress) -> Iterator[bytes]:
        def chunks() -> Iterator[bytes]:
            size, done = _size(file), 0
            while chunk := file.read(CHUNK_BYTES):
                done += len(chunk)
                progress(f"reading {self.name}: {done / 1e6:,.0f} MB", done / size if size >= done else None)
                yield chunk

        rest = chunks()
        first = next(rest, b"")
        return gunzip(chain([first], rest)) if first.startswith(MAGIC) else chain([first], rest)

    def _decode(self, chunks: Iterator[bytes]) -> Iterator[str]:
        head = b""
        while len(head) < _HEAD_BYTES and (more := next(chunks, b"")):
            head += more
        decoder = codecs.getincrementaldecoder(self._encoding(head[:_HEAD_BYTES]))()
        newlines = io.IncrementalNewlineDecoder(None, translate=True)
        for chunk in chain([head], chunks, [b""]):
            state = decoder.getstate()
            try:
                text = decoder.decode(chunk, final=not chunk)
            except UnicodeDecodeError:
                self.has_strays, decoder.errors = True, "replace"
                decoder.setstate(state)
                text = decoder.decode(chunk, final=not chunk)
            yield newlines.decode(text, final=not chunk)

    def _encoding(self, head: bytes) -> str:
        # One zero is a stray byte like any other. More are the sign of UTF-16, or of a binary file.
        encoding = detect_encoding(head.replace(b"\0", b" ") if head.count(0) == 1 else head, self.name)
        if encoding != "utf-8" or not (declared := _XML_ENCODING.match(head)):
            return encoding
        name = declared[1].decode()
        try:
            return name if "<?xml".encode(name) == b"<?xml" else encoding
        except (LookupError, UnicodeError):
            raise TraceError(f"the encoding {quoted(name)} is unknown; save the file as UTF-8", 1) from None


@contextmanager
def open_source(path: str, progress: Progress) -> Iterator[Source]:
    """The path `-` is standard input. A `TraceError` from the block gains the file's name and its line."""
    name = display_name(path)
    with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
        try:
            yield Source(file, name, progress)
        except TraceError as error:
            raise TraceError(
                f"{name}, line {error.line}: {error}" if error.line else f"{name}: {error}"
            ) from None


def display_name(path: str) -> str:
    return "standard input" if path == "-" else path


def _size(file: BinaryIO) -> int:
    try:
        return os.fstat(file.fileno()).st_size
    except OSError:
        return 0
