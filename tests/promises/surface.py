"""Everything that other people's programs and files may rely on, found by looking at the code.

`python -m tests.promises.surface` prints it.
"""

import dataclasses
import inspect
import json
import re
from typing import get_args

import typer.main
from pydantic import BaseModel

import daq
import daq.thermometry
import drivers
from daq.api import Record
from daq.cli import build_app
from daq.evaluation.fits import FitResult
from daq.evaluation.points import COLUMNS
from daq.lab import lab
from daq.outputs.web import server
from daq.settings import station
from daq.settings.instrument import InstrumentKeys
from daq.settings.thermometer import keys
from drivers import registry
from drivers.simulated import options_model
from tests.support.processes import ROOT

# The manual lists these, and the class's other members are its own.
THERMOMETER = (
    *("t90_c", "r_ohm", "convert", "serial", "model", "current_ma", "extrapolate_k"),
    *("certificate", "date", "due", "calibration", "span_c", "r_tpw_ohm", "warnings"),
)
LISTED = {
    daq.thermometry.Thermometer: THERMOMETER,
    FitResult: ("thermometer", "model", "sfe_mk", "points", "notes", "save"),
}


def options(app=None):
    """The arguments and options of each command. A sub-command goes by both of its words."""
    return dict(_commands(app or build_app()))


def _commands(app):
    waiting = list(typer.main.get_command(app).commands.items())
    for name, command in waiting:
        yield name, [flag for p in command.params for flag in p.opts]
        waiting += [(f"{name} {n}", each) for n, each in getattr(command, "commands", {}).items()]


def file_keys():
    models = {
        "station": station._File,
        "station instrument": InstrumentKeys,
        "thermometer its90": keys.Its90Keys,
        "thermometer cvd": keys.CvdKeys,
        "thermometer poly": keys.PolynomialKeys,
        "thermometer iec60751": keys.NominalKeys,
        "lab": lab._File,
    }
    for name in registry._OURS:
        models[f"station {name}"] = registry.driver_class(name).Options
    found = {file: set(_keys(model)) for file, model in models.items()}
    return found | {
        "lab instrument": {k for name in registry._OURS for k in _keys(options_model(name))}
    }


def surface():
    lines = {f"command {name} {flag}" for name, flags in options().items() for flag in flags}
    lines |= {f"command {name}" for name in options()}
    lines |= {f"key {file} {key}" for file, names in file_keys().items() for key in names}
    lines |= {f"driver {name}" for name in (*registry._OURS, *registry.ALIASES)}
    lines |= {f"route {path}" for path in re.findall(r'"(/[\w/]+)": ', inspect.getsource(server))}
    topics = re.findall(
        r"^\| `([\w/<>]+)` \|.*\| [01] \|", (ROOT / "docs/mqtt.md").read_text(), re.M
    )
    lines |= {f"topic {topic}" for topic in topics}
    # Other tests hold the daemon's payloads to these schemas, key for key.
    for path in (ROOT / "config/schemas").glob("*.json"):
        lines |= {
            f"field {path.name.split('.')[0]} {key}"
            for key in _fields(json.loads(path.read_text()))
        }
    for module in (daq, daq.thermometry, drivers):
        for name in module.__all__:
            lines |= {
                f"python {module.__name__}.{name}{rest}" for rest in _python(getattr(module, name))
            }
    for returned in (FitResult, Record):
        lines |= {f"python returned {returned.__name__}{rest}" for rest in _python(returned)}
    lines |= {f"column points {number} {name}" for number, name in enumerate(COLUMNS, 1)}
    return sorted(lines)


def _keys(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield (key := field.alias or name)
            yield from (f"{key}.{inner}" for inner in _keys(field.annotation))
    for argument in get_args(annotation):
        yield from _keys(argument)


def _fields(schema):
    if isinstance(schema, dict):
        yield from schema.get("properties", ())
    for part in schema.values() if isinstance(schema, dict) else schema:
        if isinstance(part, dict | list):
            yield from _fields(part)


def _python(thing):
    yield ""
    if inspect.isfunction(thing):
        yield from _parameters(thing)
    elif inspect.isclass(thing):
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        names = {*vars(thing), *(field.name for field in fields)}
        names &= set(LISTED.get(thing, names))
        for name in names - set(dir(BaseModel) if issubclass(thing, BaseModel) else ()):
            if not name.startswith("_"):
                yield f".{name}"
                if inspect.isfunction(member := getattr(thing, name, None)):
                    yield from (f".{name}{rest}" for rest in _parameters(member))


def _parameters(function):
    names = [name for name in inspect.signature(function).parameters if name != "self"]
    return [f" argument {number} {name}" for number, name in enumerate(names, 1)]


if __name__ == "__main__":
    print("\n".join(surface()))
