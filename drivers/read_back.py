"""Asks an instrument for its settings, and refuses those that would change a sample's meaning."""

import re
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from drivers.base import Fault
from drivers.instrument import NUMBER, garbled


@dataclass(frozen=True, kw_only=True)
class Setting:
    """One setting, with the query that reads it and the value that it must have."""

    query: str
    form: str = f"({NUMBER})"  # of the whole reply, in either case; its one group is the value
    is_right: Callable[[str], bool]
    complaint: str  # {} stands for the value that was found
    optional: bool = False  # the query or its form is unconfirmed, so the first reply decides


class ReadBack:
    """Learns once which optional queries an instrument answers, and from then on insists on them.

    With a `separator` it also tries several queries on one line, which saves round trips.
    """

    def __init__(
        self,
        ask: Callable[[str], Awaitable[str]],
        answers: Callable[[str, re.Pattern[str]], Awaitable[bool]],
        separator: str = "",
    ) -> None:
        self._ask = ask
        self._answers = answers
        self._separator = separator
        self._joins: bool | None = None if separator else False
        self._answered: dict[str, bool] = {}

    def is_answered(self, query: str) -> bool:
        return self._answered.get(_header(query), False)

    async def check(self, settings: Sequence[Setting]) -> None:
        """Raises a Fault for the first setting that is wrong."""
        asked = []
        for setting in settings:
            if setting.optional and (header := _header(setting.query)) not in self._answered:
                self._answered[header] = await self._answers(*self._line([setting]))
            if not setting.optional or self.is_answered(setting.query):
                asked.append(setting)
        if self._joins is None and len(asked) > 1:
            self._joins = await self._answers(*self._line(asked))
        for group in [asked] if self._joins else [[setting] for setting in asked]:
            query, form = self._line(group)
            if not (found := form.fullmatch(reply := await self._ask(query))):
                raise garbled(query, reply)
            for setting, value in zip(group, found.groups(), strict=True):
                if not setting.is_right(value.upper()):
                    raise Fault("misconfigured", setting.complaint.format(value))

    def _line(self, settings: Sequence[Setting]) -> tuple[str, re.Pattern[str]]:
        """One line that asks for them all, and the form of its reply."""
        query = self._separator.join(setting.query for setting in settings)
        form = " *; *".join(setting.form for setting in settings)
        return query, re.compile(form, re.ASCII | re.IGNORECASE)


def _header(query: str) -> str:
    return query.partition(" ")[0]
