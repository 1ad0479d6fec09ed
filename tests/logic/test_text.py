import codecs
import gzip

import pytest

from ltlguard.logic.text import EncodingError, open_text

TEXT = "time,größe\n" + "1,😀\n" * 30_000  # Long enough for characters to straddle the reads.


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (codecs.BOM_UTF32_BE, "utf-32-be"),
    ],
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_ending_reads_alike(tmp_path, mark, encoding, newline):
    path = tmp_path / "file"
    path.write_bytes(mark + TEXT.replace("\n", newline).encode(encoding))
    with open_text(path) as stream:
        assert stream.read() == TEXT


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"a\n" * 50_000 + "größe".encode("cp1252"), "line 50001: byte 0xf6 is not valid UTF-8"),
        (b"a\n\xc3", "line 2: byte 0xc3"),
        (gzip.compress(b"time"), "gzip"),
        (b"PK\x03\x04rest", "workbook"),
        (bytes(100), "not text"),
    ],
    ids=["code page", "cut short", "gzip", "zip", "binary"],
)
def test_what_is_not_unicode_text_is_refused_with_the_cause(tmp_path, data, message):
    path = tmp_path / "file"
    path.write_bytes(data)
    with pytest.raises(EncodingError, match=message), open_text(path) as stream:
        stream.read()
