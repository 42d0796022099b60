"""Text in any encoding, as UTF-8."""

import codecs
import re

# UTF-32's marks come first, because one of them begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_STRAYS = re.compile("[\udc80-\udcff]+")


def to_utf8(data: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """Any text as UTF-8 with plain line ends, and notes on what had to be assumed."""
    notes = []
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    if encoding is None and 4 * (head := data[:4096]).count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is not None or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeError as error:
            if encoding is not None:
                raise ValueError(f"it is not {encoding} ({error}). Check --encoding") from None
            text = _STRAYS.sub(_as_cp1252, data.decode(errors="surrogateescape"))
            notes.append("not UTF-8, so read as cp1252; if names look wrong, give --encoding")
        data = text.replace("\ufeff", "").encode()
    if b"\0" in data[:4096]:
        raise ValueError(
            "it is not text, gzip, Parquet or a workbook. If it is text, give --encoding"
        )
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a"), notes  # DOS's mark for the end of a file


def _as_cp1252(strays: re.Match[str]) -> str:
    """Only the bytes that are not UTF-8, since a file may have been joined from both kinds."""
    try:
        return strays[0].encode(errors="surrogateescape").decode("cp1252")
    except UnicodeError:
        raise ValueError("it is not UTF-8. Name its code page with --encoding") from None
