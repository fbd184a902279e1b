"""Text files in whatever encoding their editor chose."""

import codecs
import re
from pathlib import Path

from daq.errors import InputError

# The error handler that reads what is not UTF-8 as Windows-1252, so a file may even mix the two.
WESTERN = "t90daq-western"

# Undoes typesetting. Not NFKC, which would turn 10² into 102.
TYPESET = str.maketrans(
    {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
    | dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\ufe63", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u200a\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", "")
    | {"’": "'"}
)
BLANK = " \t\n\0\x1a\xa0\u3000"
ZEROED = bytes.maketrans(b"123456789", b"0" * 9)

_BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_SIGNATURES = {
    b"PK\x03\x04": "a zip archive or an office document",
    b"\xd0\xcf\x11\xe0": "an old or password-protected office document",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
    b"{\\rtf": "rich text",
    b"SQLite format": "a database",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_FORMULA = re.compile(r"'*(\s*[=+\-@＝＋－＠]|[\t\r\n])")
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    if error.encoding != "utf-8":
        return "\ufffd", error.end
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(WESTERN, _as_western)


def encoding_of(head: bytes, file: object) -> str:
    """The Unicode encoding of a file that begins with `head`. Refuses what is not text."""
    for signature, what in _SIGNATURES.items():
        if head.startswith(signature):
            raise InputError(f"{file}: this file is {what}; save it as plain text")
    # A power cut can leave a run of zeros in a good file.
    start = re.sub(rb"(\0{4}){2,}", b"", head[:1024])
    even, odd = start[::2].count(0), start[1::2].count(0)
    encoding = next((name for marks, name in _BYTE_ORDER_MARKS if head.startswith(marks)), "")
    if not encoding and abs(even - odd) > len(start) / 4:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    encoding = encoding or "utf-8-sig"
    text = start.decode(encoding, WESTERN) if start else "\0" * len(head)
    if len(_CONTROL.findall(text)) > 2 + len(text) / 20:
        raise InputError(f"{file}: this is not a text file")
    return encoding


def is_legacy(head: bytes, encoding: str) -> bool:
    """Whether the file is in some code page, which nothing in a file can name."""
    try:
        codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeError:
        return encoding == "utf-8-sig"
    return False


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(raw) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes:,} bytes")
    return raw


def shape_of(text: str) -> str:
    """`text` with a 0 for each digit. The rows that a program writes have few shapes."""
    return text.encode(errors="replace").translate(ZEROED).decode()


def looks_like_formula(text: str) -> bool:
    """Whether a spreadsheet would run `text`, once any leading apostrophes were gone."""
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)
