"""Open a text file in whichever Unicode encoding it was saved."""

from __future__ import annotations

import codecs
import io
import os
from typing import TextIO

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_TEXT = (
    (b"PK\x03\x04", "a zip archive or a workbook; export it as text, such as CSV"),
    (b"\xd0\xcf\x11\xe0", "an Office document; export it as text, such as CSV"),
    (b"\x1f\x8b", "compressed with gzip; unpack it first"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd; unpack it first"),
    (b"\xfd7zXZ", "compressed with xz; unpack it first"),
    (b"PAR1\x15", "a Parquet file; export it as text, such as CSV"),
)
_HEAD_BYTES = 256
_CHUNK_BYTES = 1 << 16


class EncodingError(ValueError):
    """A file is not text in UTF-8, UTF-16 or UTF-32."""


def open_text(path: str | os.PathLike[str]) -> TextIO:
    """Stream a file or pipe as text, without its byte-order mark and with every line ending as `\\n`.

    Opening or reading raises `EncodingError`, with the file and the line, on bytes that are not text.
    """
    source = open(path, "rb")  # noqa: SIM115 - the returned stream owns it
    try:
        return io.TextIOWrapper(io.BufferedReader(_AsUtf8(source, os.fspath(path))), encoding="utf-8")
    except BaseException:
        source.close()
        raise


def detect_encoding(head: bytes, name: str) -> str:
    """The encoding that the first bytes show. Raises `EncodingError` if they are not text."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for mark, what in _NOT_TEXT:
        if head.startswith(mark):
            raise EncodingError(f"{name}: this is {what}")
    # Without a mark, mostly-ASCII UTF-16 shows as a zero in every other byte.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) // 4, 2 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    if even or odd:
        raise EncodingError(f"{name}: this is not text (it holds zero bytes); save it as UTF-8")
    return "utf-8"


class _AsUtf8(io.RawIOBase):
    """Re-encodes a stream as UTF-8, counting lines so that an error can name its place."""

    def __init__(self, source: io.BufferedReader, name: str) -> None:
        self.name = name
        self._source = source
        head = source.read(_HEAD_BYTES)
        self._encoding = detect_encoding(head, name)
        self._decoder = codecs.getincrementaldecoder(self._encoding)()
        self._line = 1
        self._ready = self._convert(head)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        while not self._ready:
            chunk = self._source.read1(_CHUNK_BYTES)
            self._ready = self._convert(chunk)
            if not chunk:
                break
        size = min(len(buffer), len(self._ready))
        buffer[:size] = self._ready[:size]
        self._ready = self._ready[size:]
        return size

    def close(self) -> None:
        self._source.close()
        super().close()

    def _convert(self, chunk: bytes) -> memoryview:
        try:
            text = self._decoder.decode(chunk, final=not chunk)
        except UnicodeDecodeError as error:
            line = self._line + error.object[: error.start].count(b"\n")
            raise EncodingError(
                f"{self.name}, line {line}: byte 0x{error.object[error.start]:02x} is not valid "
                f"{self._encoding.removesuffix('-sig').upper()}; save the file as UTF-8"
            ) from None
        self._line += text.count("\n")
        return memoryview(text.encode())
