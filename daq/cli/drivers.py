"""`t90daq drivers`"""

import json
import sys
from typing import Annotated, Any

import typer

from daq.errors import InputError
from drivers import registry


def drivers(
    name: Annotated[str | None, typer.Argument(help="Show only this driver.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list.")] = False,
) -> None:
    """List the drivers, each with its currents, its evidence and a station entry."""
    described = []
    for each in [registry.ALIASES.get(name, name)] if name else registry.names():
        try:
            described.append(_describe(each))
        except ValueError as error:
            if name:
                raise InputError(str(error)) from None
            print(f"t90daq: {error}", file=sys.stderr)
    if as_json:
        print(json.dumps(described, indent=2))
        return
    for driver in described:
        print(f"{driver['name']}: {driver['title']}")
        for key in ("currents", "evidence"):
            print(f"  {key:9} {driver[key]}")
        for key in ("aliases", "keys"):
            if driver[key]:
                print(f"  {key:9} {', '.join(driver[key])}")
        print("".join(f"    {line}\n" for line in driver["example"].splitlines()))
    print("No built-in driver has been tried on an instrument: start with `t90daq probe`.")


def _describe(name: str) -> dict[str, Any]:
    kind = registry.driver_class(name)
    label = "bridge" if kind.quantity == "ratio" else "meter"
    return {
        "name": name,
        "title": str(kind.title),
        "evidence": str(kind.evidence),
        "currents": str(kind.currents),
        "quantity": str(kind.quantity),
        "aliases": [alias for alias, known in registry.ALIASES.items() if known == name],
        "keys": list(kind.Options.model_fields),
        "example": f'[instrument.{label}]\ndriver = "{name}"\n{kind.example}',
    }
