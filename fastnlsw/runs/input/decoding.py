"""Text files as editors and spreadsheets save them."""

import codecs
import re


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    if b"\0" in data[:2]:  # UTF-16 without its mark: the first character is plain ASCII.
        return data.decode("utf-16-le" if data[0] else "utf-16-be")
    # In a legacy code page only comments and no-break spaces can differ. Elsewhere the stand-in
    # for an unknown character raises an error.
    text = data.decode("utf-8-sig", errors="surrogateescape").replace("\udca0", " ")
    return re.sub("[\udc80-\udcff]", "\ufffd", text)


def text_of(data: bytes) -> str:
    """Return the text in any common encoding, with plain line ends."""
    return _decode(data).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
