"""Text as editors and spreadsheets save it."""

import codecs
import json
import logging
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from gbas_core.errors import InputError

if TYPE_CHECKING:
    from bs4 import UnicodeDammit

_log = logging.getLogger(__name__)
logging.getLogger("bs4.dammit").setLevel(logging.ERROR)  # its warning names no file, and is given for an empty one

_CONTAINERS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
    b"{\\rtf": "rich text",
}
_CODE_PAGES = ("cp1252", "latin-1")  # the last fits any bytes, so no guesser that happens to be installed is asked
_SPACES = dict.fromkeys(map(ord, "\u00a0\u2007\u202f"), " ") | {0xFEFF: None}


def decode(raw: bytes) -> "UnicodeDammit":
    """By the first encoding that fits. charset-normalizer and chardet misread short files, even if limited to these."""
    from bs4 import UnicodeDammit  # slow to import, and many commands read no text

    return UnicodeDammit(raw, user_encodings=[json.detect_encoding(raw), *_CODE_PAGES])


def one_byte_a_letter(chunks: Iterable[bytes], head: bytes) -> Iterator[bytes]:
    """Text of any length that starts with `head`, for readers that count columns."""
    letters = codecs.iterdecode(chunks, json.detect_encoding(head), "replace")
    return (text.encode("ascii", "replace") for text in letters)


def read_text(path: Path | str, limit_bytes: int) -> str:
    """The file's text in NFC, with plain spaces and "\\n" line ends. Line numbers stay those of the file."""
    try:
        with open(path, "rb") as file:
            raw = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions.") from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a usable file name. Check the path.") from None
    if len(raw) > limit_bytes:
        raise InputError(f"{path} is larger than the limit of {limit_bytes:,} bytes. Check that it is the right file.")
    if kind := next((kind for start, kind in _CONTAINERS.items() if raw.startswith(start)), None):
        raise InputError(f"{path} is {kind}, not plain text. Unpack it, or save it as UTF-8 text.")
    decoded = decode(raw)
    text = (decoded.unicode_markup or "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\0\x1a")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_SPACES))
    if not text.strip():
        raise InputError(f"{path} is empty. Check that it was saved or copied whole.")
    if decoded.original_encoding in _CODE_PAGES:
        _log.warning("%s is not UTF-8, so its accents are a guess. Save it as UTF-8 if names look wrong.", path)
    return text


def printable(text: str) -> str:
    """Users' text on one line, with nothing that a terminal would obey."""
    return "".join(" " if unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") else letter for letter in text)


def quoted(value: object) -> str:
    """A value from a file, short and safe enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
