"""From a TOML file to a validated model, or to a message that names file, key and cause."""

import difflib
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from daq.errors import InputError
from daq.files.toml import NAME_CHARACTERS, load_toml

MAX_BYTES = 1 << 20

Model = TypeVar("Model", bound=BaseModel)
# The upper bound keeps every square and sum of them finite.
Positive = Annotated[float, Field(gt=0, le=1e15)]
NonNegative = Annotated[float, Field(ge=0, le=1e15)]
# A name becomes one level of a topic and part of a URL.
Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")]


class Section(BaseModel):
    """A table of a settings file. Strict, so that `true` or "1" is never taken for a number."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )


def read_toml(path: Path) -> dict[str, Any]:
    return load_toml(path, MAX_BYTES)


def validate(model: type[Model], table: Mapping[str, Any], file: object, at: str = "") -> Model:
    """Check `table`, which stands under the key `at` of `file`, and report every mistake."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        lines = [f"{file}: {_describe(model, at, problem)}" for problem in error.errors()]
        raise InputError("\n".join(dict.fromkeys(lines))) from None


def nearest(word: str, choices: Sequence[str]) -> str:
    """A hint to end a message with: the closest of `choices`, or else all of them."""
    lowered = {choice.lower(): choice for choice in choices}
    if close := difflib.get_close_matches(word.lower(), lowered, n=1, cutoff=0.5):
        return f"did you mean {lowered[close[0]]!r}?"
    return f"choose from {', '.join(choices)}" if choices else "there is none"


def _describe(model: type[BaseModel], at: str, problem: Mapping[str, Any]) -> str:
    steps = [step for step in problem["loc"] if step != "[key]"]
    place = at + "".join(f"[{s + 1}]" if isinstance(s, int) else f".{s}" for s in steps)
    match problem["type"]:
        case "extra_forbidden":
            cause = f"unknown key; {nearest(str(steps[-1]), _keys(model, steps[:-1]))}"
        case "missing":
            cause = "this key is required"
        case "value_error":
            cause = str(problem["ctx"]["error"])
        case "string_pattern_mismatch" if "A-Za-z0-9_.-" in problem["msg"]:
            cause = _no_name(problem["input"])
        case "float_type" | "int_type" if isinstance(problem["input"], str):
            cause = f"should be a number, without quotes, not {problem['input']!r:.60}"
        case "model_type" | "dict_type":
            cause = f"should be a table, not {problem['input']!r:.60}"
        case _:
            cause = f"{problem['msg'].removeprefix('Input ')}, not {problem['input']!r:.60}"
    return f"{place.lstrip('.')}: {cause}" if place else cause


def _no_name(text: str) -> str:
    """Names go into topics and addresses, where other programs take plain ASCII only."""
    spelt = text.translate(str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ß": "ss"}))
    plain = unicodedata.normalize("NFKD", spelt).encode("ascii", "ignore").decode()
    plain = re.sub(r"[^\w.-]+", "-", plain).strip("-_.")[:64]
    example = f", as in {plain!r}" if plain else ""
    return f"{text!r:.80} is no name: use up to 64 of {NAME_CHARACTERS}{example}"


def _keys(model: type[BaseModel], steps: Sequence[str | int]) -> list[str]:
    """The keys that are valid in the table that `steps` leads to."""
    for step in steps:
        for name, field in model.model_fields.items():
            if step == (field.alias or name) and (inner := next(_models(field.annotation), None)):
                model = inner
                break
    return [field.alias or name for name, field in model.model_fields.items()]


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models(argument)
