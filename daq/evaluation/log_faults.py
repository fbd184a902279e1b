"""The rows that a log itself disowns: by a status, a mark of validity or a mark of error."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

from daq.files.columns import ERROR, QUALITY, STATUS, VALID

VERDICTS = STATUS, QUALITY, VALID, ERROR

# Loggers have no common word for a good reading, so only these disqualify one.
_BAD = re.compile(
    r"(?<!no )\b(err|fail|fault|over|ovl|unbal|invalid|bad|time.?out|open|short|garbled|not )"
)
_SAYS_BAD = {
    VALID.name: {"false", "f", "no", "n", "0", "0.0", "falsch", "nein", "faux", "non", "falso"},
    ERROR.name: {"true", "t", "yes", "y", "1", "1.0", "wahr", "ja", "vrai", "oui", "verdadero"},
}
_OFF_BALANCE = {"l", "h", "e"}  # low, high and error, where an ASL bridge says B for balanced


def disowned(values: Mapping[str, Any], *, says_ok: bool, of_bridge: bool) -> Iterator[int]:
    """The indices of such rows in a block. In a log that `says_ok`, no other status is good."""
    for column in VERDICTS:
        for index, word in enumerate(values.get(column.name, ())):
            if word and _is_bad(column.name, word, says_ok, of_bridge):
                yield index


@lru_cache(maxsize=256)
def _is_bad(name: str, word: str, says_ok: bool, of_bridge: bool) -> bool:
    if name != STATUS.name:
        return word in _SAYS_BAD.get(name, ()) or bool(_BAD.search(word))
    is_off_balance = of_bridge and word in _OFF_BALANCE
    return word != "ok" and (says_ok or is_off_balance or bool(_BAD.search(word)))
