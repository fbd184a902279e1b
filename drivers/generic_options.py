"""The keys with which a station file describes an instrument that has no driver."""

import re
import warnings
from itertools import combinations
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from drivers.base import RequiredCommand, Table
from drivers.instrument import SNAP
from drivers.scanner import OneInputOptions
from drivers.template import check_template, fill, places

# Escapes and character classes are matched only so that what is inside them is passed over.
_TOKEN = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\(\??|\)|[*+?|]|\{\d*,\d*\}", re.DOTALL)


def compiled(pattern: str, number: int = 1) -> re.Pattern[str]:
    """A user's pattern, for the input of this number. That of input 1 never matches 12 or 21."""
    whole = re.sub(r"(?<![0-9])(?=\{input[:}])", "(?<![0-9])", pattern)
    whole = re.sub(r"\{input[^}]*\}(?![0-9])", r"\g<0>(?![0-9])", whole)
    return re.compile(fill(whole, input=number), re.ASCII)


def _check_command(command: str) -> str:
    check_template(command, ["input"])
    return command


def _check_pattern(pattern: str) -> str:
    if not pattern.isprintable():
        raise ValueError(
            f"{pattern!r} holds a control character. Write a pattern in single quotes, and "
            "without the line's ending"
        )
    if not pattern.isascii():
        raise ValueError(rf"{pattern!r} is not ASCII. Write \S+ or . for a sign such as Ω")
    if unknown := places(pattern) - {"input"}:
        raise ValueError(f"in {pattern!r} only {{input}} is filled in, not {{{unknown.pop()}}}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # such as for [[:digit:]], which Python does not have
            form = compiled(pattern)
    except (re.error, OverflowError, RecursionError, Warning, ValueError) as error:
        raise ValueError(f"{pattern!r} is no regular expression: {error}") from None
    if _repeats_a_choice(form.pattern):
        raise ValueError(
            f"{pattern!r} repeats a group that can match in several ways, which could take hours "
            "on a bad reply. Repeat a class such as [0-9.] instead"
        )
    if form.search(""):
        raise ValueError(f"{pattern!r} matches even an empty reply, so it checks nothing")
    return pattern


def _repeats_a_choice(pattern: str) -> bool:
    """Whether a group that holds a repeat or a `|` is itself repeated, as in `(a+)+`."""
    has_choice = [False]  # for each group that is open
    for token in _TOKEN.finditer(pattern):
        if token[0][0] == "(":
            has_choice.append(False)
        elif token[0] == ")" and len(has_choice) > 1:
            inner = has_choice.pop()
            if inner and re.match(r"[*+]|\{\d*,|\{\d\d", pattern[token.end() :]):
                return True
            has_choice[-1] |= inner
        elif token[0][0] in "*+?|{":
            has_choice[-1] = True
    return False


Template = Annotated[RequiredCommand, AfterValidator(_check_command)]
Pattern = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_check_pattern)]


class Query(Table):
    """A command, and a regular expression that is searched for in its reply."""

    ask: Template
    expect: Pattern


class Step(Table):
    """A command that sets something. It has a reply only if `expect` is given."""

    ask: Template
    expect: Pattern | None = None


def _as_step(value: Any) -> Any:
    """Plain text stands for a command without a reply."""
    if isinstance(value, str):
        if not (value and value.isascii() and value.isprintable() and len(value) <= 200):
            raise ValueError("should be one line of 1 to 200 printable ASCII characters")
        return Step.model_construct(ask=_check_command(value))
    if not (isinstance(value, dict) and "expect" in value):
        raise ValueError("should be a command in quotes, or a table with ask and expect")
    return value


TextOrStep = Annotated[Step, BeforeValidator(_as_step)]


class Current(Table):
    ma: Annotated[float, Field(gt=0, le=1000)]
    send: TextOrStep | None = None
    verify: Query | None = None


class GenericOptions(OneInputOptions):
    ending: Literal["\n", "\r", "\r\n"] = "\n"
    quantity: Literal["ohm", "ratio"] = "ohm"
    sample_s: Annotated[float, Field(ge=0, le=3600)] = 1
    settles_only_while_measuring: bool = False
    identify: Query
    setup: list[TextOrStep] = Field(default_factory=list)
    select: TextOrStep | None = None
    currents: Annotated[list[Current], Field(min_length=1)]
    read: Query
    overload: Pattern | None = None
    verify: list[Query] = Field(default_factory=list)
    local: list[TextOrStep] = Field(default_factory=list)

    @field_validator("identify", "setup", "local")
    @classmethod
    def _names_no_input(cls, value: Query | list[Step]) -> Query | list[Step]:
        each: list[Query | Step] = [value] if isinstance(value, Query) else [*value]
        if any(names_input(step) for step in each):
            raise ValueError("{input} cannot stand here, since no input is selected yet")
        return value

    @field_validator("select")
    @classmethod
    def _names_the_input(cls, select: Step | None) -> Step | None:
        if select and "input" not in places(select.ask):
            raise ValueError('should hold {input}, as in "CH {input}"')
        return select

    @field_validator("read")
    @classmethod
    def _has_one_group(cls, read: Query) -> Query:
        if (groups := compiled(read.expect).groups) != 1:
            raise ValueError(
                f"expect needs one group, in parentheses around the value, not {groups}. "
                "Write any other as (?:...)"
            )
        return read

    @field_validator("currents")
    @classmethod
    def _can_be_told_apart(cls, currents: list[Current]) -> list[Current]:
        for first, second in combinations(currents, 2):
            if not (first.send and second.send) or first.send.ask == second.send.ask:
                raise ValueError("where there are several, each needs a `send` of its own")
            if abs(first.ma - second.ma) <= 2 * SNAP * max(first.ma, second.ma):
                raise ValueError(f"{first.ma:g} and {second.ma:g} mA are too close to tell apart")
        return currents

    @model_validator(mode="after")
    def _one_way_to_switch(self) -> Self:
        if self.scanner and self.has_inputs:
            raise ValueError("{input} is for the instrument's own inputs, and not with a scanner")
        return self

    @property
    def has_inputs(self) -> bool:
        """Whether a command chooses among inputs."""
        return self.select is not None or "input" in places(self.read.ask)


def names_input(step: Query | Step) -> bool:
    return "input" in places(step.ask) | places(step.expect or "")
