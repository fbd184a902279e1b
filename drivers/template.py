"""Commands written by users, with places for numbers. Nothing in them is evaluated."""

import re
from collections.abc import Sequence

_PLACE = re.compile(r"\{([a-z_]+)(?::0([1-9])d?)?\}")


def check_template(template: str, names: Sequence[str]) -> set[str]:
    """The names that `template` uses. Raises ValueError for any other use of braces."""
    used = places(template)
    if used - set(names) or re.search("[{}]", _PLACE.sub("", template)):
        listed = ", ".join(f"{{{name}}}" for name in names)
        allowed = f"only {listed} may stand in braces" if names else "nothing may stand in braces"
        raise ValueError(f"in {template!r} {allowed}")
    return used


def places(template: str) -> set[str]:
    """The names that stand in braces."""
    return {place[1] for place in _PLACE.finditer(template)}


def fill(template: str, **numbers: float) -> str:
    """`{input}` becomes 7, and `{input:02}` becomes 07."""
    return _PLACE.sub(lambda place: f"{numbers[place[1]]:g}".zfill(int(place[2] or 0)), template)
