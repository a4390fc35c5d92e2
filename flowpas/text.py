"""Text as people save and type it."""

import codecs
import re
import unicodedata
import warnings
from pathlib import Path
from typing import TextIO

from .errors import FlowpasWarning, GraphError, Location

_SNIFFED_BYTES = 1 << 20
# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_PLAIN_SIGNS = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\ufeff\u200e\u200f", "")
)


class Thousands(float):
    """A number typed like `100.000`, which as a count may mean a thousand times as much."""

    PATTERN = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+")


def plain_signs(text: str) -> str:
    """Replace typographic minus signs and spaces by those of ASCII."""
    return text.translate(_PLAIN_SIGNS)


def printable(text: str) -> str:
    """Escape the control characters by which a user's text could drive a terminal."""
    return "".join(
        character.encode("unicode_escape").decode() if _is_control(character) else character
        for character in text
    )


def _is_control(character: str) -> bool:
    is_unseen = unicodedata.category(character) in ("Cc", "Cf", "Cs")
    # Some scripts need the joiner and the non-joiner within words.
    return is_unseen and character not in "\n\u200c\u200d"


def _detect_encoding(head: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    even_zeros, odd_zeros = head[0::2].count(0), head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) // 4:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head, len(head) < _SNIFFED_BYTES)
    # Text in a code page is almost never valid UTF-8, so any that is marks the rest as stray bytes.
    has_utf8 = not text.replace("\ufffd", "").isascii()
    return "utf-8" if has_utf8 or "\ufffd" not in text else "cp1252"


def open_text(path: Path) -> TextIO:
    """Open a user's file in UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ending."""
    if not path.is_file():
        cause = "is not a regular file" if path.exists() else "does not exist"
        raise GraphError(f"'{path}' {cause}. Check the path.")
    try:
        with path.open("rb") as file:
            encoding = _detect_encoding(file.read(_SNIFFED_BYTES))
        return path.open(encoding=encoding, errors="replace")
    except OSError as error:
        raise GraphError(f"cannot read '{path}': {error.strerror}.") from None


def read_text(path: Path, max_bytes: int) -> str:
    """The whole of a user's text file, which may hold up to `max_bytes`."""
    with open_text(path) as file:
        size = path.stat().st_size
        if size > max_bytes:
            message = f"the file has {size:,} bytes, and the limit is {max_bytes:,}."
            raise GraphError(message, Location(str(path)))
        text = file.read()
        if file.encoding == "cp1252" and (letter := re.search("[\u00c0-\u00ff]", text)):
            where = Location(str(path), text.count("\n", 0, letter.start()) + 1)
            message = f"{where}: this is not UTF-8, so its letters are read as Windows-1252."
            warnings.warn(
                f"{message} If they look wrong, save it as UTF-8.", FlowpasWarning, stacklevel=2
            )
    if "\0" in text:
        raise GraphError("this is a binary file, not text.", Location(str(path)))
    return text
