"""TOML as editors save it and people type it: loaded, or refused with line, cause and fix."""

import logging
import re
import tomllib
from pathlib import Path
from typing import Any

from daq.errors import InputError
from daq.files.text import TYPESET, WESTERN, encoding_of, is_legacy, read_bytes

MAX_LINE_CHARACTERS = 10_000
NAME_CHARACTERS = "the letters A to Z without accents, digits, '-' and '_'"

_log = logging.getLogger(__name__)

_KEPT = r'''"""(?:\\.|[^\\])*?"""|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|\#[^\n]*'''
_CURLY = r"""[“”„"](?P<double>[^\n“”"]{0,999})[“”"]|[‘’‚](?P<single>[^\n‘’']{0,999})[‘’']"""
_TOKEN = re.compile(rf"(?P<kept>{_KEPT})|{_CURLY}|(?P<fence>^```\w*$)|[^ -~\t\n]", re.S | re.M)
# In "data\new" TOML sees a line feed, and no error.
_BROKEN_PATH = re.compile(
    r'^[ \t]*\w*(?:dir|file|path|thermometer)[ \t]*=[ \t]*"[^"\\\n]*\\[bfnrt]', re.MULTILINE
)
_SECRET = re.compile(r"(?i)passw|secret|token|urls|://.*@|^(?!address\b).*://")
# Text that people paste from a certificate. A path or a password is left as it is.
_PASTED = re.compile(r"serial|serial_number|certificate|number|r_tpw_resistor")
_ODD_SPACES = {code: plain for code, plain in TYPESET.items() if plain in (" ", "")}
_BACKSLASH = "a backslash is special between double quotes; write / or use single quotes"
_VALUE = r"[=\[,] *[+-]?"
# What a line that does not parse looks like, and what to do about it. The first that fits counts.
_FIXES = (
    (r'"[^"]*\\', _BACKSLASH),
    (r"^\s*(\[[^\]\"']*|[^=\"']*)[^\W_a-zA-Z0-9][^=]*[\]=]", f"a name has only {NAME_CHARACTERS}"),
    (r"^\s*(;|//)", "a comment begins with #"),
    (r"^[^=]*:", "write = between a key and its value"),
    (r"= *$", "the value is missing; give one or remove the line"),
    (r"^\s*\w+ +\w[\w ]*=", "a key has no spaces; join its words with _"),
    (r'^[^"]*("[^"]*"[^"]*)*"[^"]*$', "a quote is not closed"),
    (r"= *[+-]?\d+,\d", "write numbers with a decimal point and no thousands separator"),
    (r"\d *[x×*·] *10", "write a power of ten as in 3.9083e-3"),
    (r"= *\d\d?[./]\d\d?[./]\d", "write a date as in 2025-03-31"),
    (rf"{_VALUE}(\.\d|\d+\.(?!\d))", "a decimal point needs a digit on each side, as in 0.5"),
    (r"= *\d[\d.]*[.:][\d.]*[.:]", 'put text in double quotes, as in "127.0.0.1"'),
    (rf"{_VALUE}0\d", "a number has no leading zero; if this is text, put it in double quotes"),
    (rf"{_VALUE}[\d.]+ \d", "write a number without spaces, and commas between those of a list"),
    (r"= *[+-]?[\d.]+(e[+-]?\d+)? +[^\s,}]", "give the number alone: its key says the unit"),
    (r"(?i)= *(true|false|yes|no|on|off) *$", "write true or false, in lower case"),
    (r"= *\{[^}]*$", "a table in braces must close on its own line"),
    (r"^\[[^\]]*$", "the bracket is not closed"),
    (r"= *\[? *[\w/.~-]*[^\W\deE]", "put text in double quotes"),
    (r"^[^=\[]*$", "expected key = value, a [section] or a # comment"),
)


def load_toml(path: Path, max_bytes: int) -> dict[str, Any]:
    raw = read_bytes(path, max_bytes)
    encoding = encoding_of(raw, path)
    text = re.sub(r"\r\r?\n|\r", "\n", raw.decode(encoding, WESTERN)).rstrip("\0\x1a")
    for number, typed in enumerate(text.split("\n"), 1):
        if len(typed) > MAX_LINE_CHARACTERS:
            raise InputError(f"{path}, line {number}: over {MAX_LINE_CHARACTERS:,} characters long")
    if broken := _BROKEN_PATH.search(text):
        line = text.count("\n", 0, broken.end()) + 1
        raise InputError(f"{path}, line {line}: {_BACKSLASH}")
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError):
        text = _TOKEN.sub(_as_typed, text)
        try:
            table = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            also = ". The file is not Unicode: save it as UTF-8" * is_legacy(raw, encoding)
            raise InputError(_explain(path, text, error) + also) from None
    if is_legacy(raw, encoding) and not repr(table).isascii():
        _log.warning("%s: not Unicode, so read as cp1252; save it as UTF-8 to be sure", path)
    _mend_spaces(table)
    return table


def _mend_spaces(table: dict[str, Any]) -> None:
    """Makes a plain space of each no-break one in pasted text, and drops those of no width."""
    tables = [table]
    while tables:
        for key, value in (inner := tables.pop()).items():
            if isinstance(value, str) and _PASTED.fullmatch(key) and not value.isprintable():
                inner[key] = value.translate(_ODD_SPACES).strip(" ")
            values = value if isinstance(value, list) else [value]
            tables += [each for each in values if isinstance(each, dict)]


def _as_typed(token: re.Match[str]) -> str:
    """Undoes what a word processor or a web page did, outside strings and comments."""
    if token["kept"]:
        return token[0]
    if token["double"] is not None:
        return f'"{token["double"]}"'
    if token["single"] is not None:
        return f"'{token['single']}'"
    return "" if token["fence"] else token[0].translate(TYPESET)


def _explain(path: Path, text: str, error: Exception) -> str:
    found = re.fullmatch(
        r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", str(error), re.S
    )
    if not found:
        return f"{path}: not valid TOML: a number is too long or brackets are nested too deeply"
    lines = text.split("\n")
    number = int(found[2] or text.rstrip().count("\n") + 1)
    line = lines[number - 1].strip()[:200]
    cause = found[1][:1].lower() + found[1][1:200]
    if re.search("overwrite|twice|[Dd]uplicate", cause):
        listed = line.startswith("[range]")
        cause = "write [[range]]" if listed else "this is given twice; remove one of the two"
    elif "unclosed array" in cause or (not found[2] and number < len(lines)):
        cause = "a comma is missing, or a bracket or a quote on this line or above it is not closed"
    else:
        code = re.sub(r" +#.*", "", line)
        cause = next((fix for looks, fix in _FIXES if re.search(looks, code)), cause)
    shown = "" if _SECRET.search(line) else f" in {line!r:.100}"
    return f"{path}, line {number}: not valid TOML{shown}: {cause}"
