"""Text files as editors and spreadsheets save them."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

#: The characters that are decoded at once, besides the rest of their last line.
_CHUNK = 1 << 16


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in start[:2]:  # UTF-16 without its mark: the first character is plain ASCII.
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8-sig"


def _chunks(stream: IO[bytes]) -> Iterator[str]:
    """Yield runs of whole lines, with plain line ends."""
    encoding = _encoding(stream.read(4))
    stream.seek(0)
    errors = "surrogateescape" if encoding == "utf-8-sig" else "strict"
    with io.TextIOWrapper(stream, encoding, errors) as text:
        while chunk := text.read(_CHUNK):
            chunk += text.readline()
            # In a legacy code page only comments and no-break spaces can differ. Elsewhere the
            # stand-in for an unknown character raises an error.
            if not chunk.isascii():
                chunk = re.sub("[\udc80-\udcff]", "\ufffd", chunk.replace("\udca0", " "))
            yield chunk.rstrip("\x1a")


def chunks_of(path: Path) -> Iterator[str]:
    """Yield the text of a file in any common encoding, in runs of whole lines."""
    with path.open("rb") as stream:
        yield from _chunks(stream)


def text_of(data: bytes) -> str:
    """Return the text in any common encoding, with plain line ends."""
    return "".join(_chunks(io.BytesIO(data)))
