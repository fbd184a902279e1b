"""A station file: read, checked across its tables, and resolved into plans."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any

from pydantic import Field

from daq.errors import InputError
from daq.settings.alarms import Alarm
from daq.settings.bath import Bath
from daq.settings.cell import Cell
from daq.settings.channel import Channel
from daq.settings.header import Header, station_table
from daq.settings.instrument import Instrument, Plan, read_instrument
from daq.settings.notify import Notify
from daq.settings.outputs import Mqtt, Web
from daq.settings.plan import make_plan
from daq.settings.resistor import Resistor
from daq.settings.toml import Name, Section, nearest, validate
from daq.thermometry.fixed_points import FIXED_POINTS
from drivers import registry
from drivers.base import Driver
from drivers.clock import Clock


class _File(Section):
    station: Header
    mqtt: Mqtt | None = None
    web: Web | None = None
    notify: Notify | None = None
    resistor: dict[Name, Resistor] = Field(default_factory=dict)
    instrument: dict[Name, dict[str, Any]]
    channel: dict[Name, Channel] = Field(min_length=1)
    cell: dict[Name, Cell] = Field(default_factory=dict)
    bath: dict[Name, Bath] = Field(default_factory=dict)
    alarm: dict[Name, Alarm] = Field(default_factory=dict)


@dataclass(frozen=True)
class Station:
    path: Path
    name: str
    data_dir: Path
    mqtt: Mqtt | None
    web: Web | None
    notify: Notify | None
    instruments: Mapping[str, Instrument]
    plans: Mapping[str, Plan]  # by channel
    cells: Mapping[str, Cell]
    baths: Mapping[str, Bath]
    alarms: Mapping[str, Alarm]


def load_station(path: Path) -> Station:
    file = validate(_File, station_table(path), path)
    instruments = {name: read_instrument(name, t, path) for name, t in file.instrument.items()}
    _refuse(path, _wrong_names(file, instruments))
    drivers = {name: _driver(path, instrument) for name, instrument in instruments.items()}
    _refuse(path, _clashes(file, instruments, drivers))

    plans = {}
    for name, channel in file.channel.items():
        instrument = instruments[channel.instrument]
        plans[name] = make_plan(
            path,
            name,
            channel,
            instrument,
            drivers[channel.instrument],
            file.resistor.get(instrument.keys.resistor or ""),
            {key: cell for key, cell in file.cell.items() if cell.channel == name},
            {key: bath for key, bath in file.bath.items() if name in bath.channels},
        )
    for name, instrument in instruments.items():
        own = tuple(plan for plan in plans.values() if plan.channel.instrument == name)
        instruments[name] = replace(instrument, plans=own)
    return Station(
        path=path,
        name=file.station.name,
        data_dir=file.station.folder(path),
        mqtt=file.mqtt and file.mqtt.anchored(path.absolute().parent),
        web=file.web,
        notify=file.notify and file.notify.anchored(path.absolute().parent),
        instruments=instruments,
        plans=plans,
        cells=file.cell,
        baths=file.bath,
        alarms=file.alarm,
    )


def _refuse(path: Path, problems: Iterator[str]) -> None:
    if lines := [f"{path}: {problem}" for problem in problems]:
        raise InputError("\n".join(lines))


def _driver(path: Path, instrument: Instrument) -> Driver:
    try:
        return instrument.driver(Clock())
    except ValueError as error:
        raise InputError(f"{path}: instrument.{instrument.name}: {error}") from None


def _wrong_names(file: _File, instruments: Mapping[str, Instrument]) -> Iterator[str]:
    uses = [
        *(
            (f"instrument.{n}.resistor", "resistor", i.keys.resistor)
            for n, i in instruments.items()
        ),
        *((f"channel.{n}.instrument", "instrument", c.instrument) for n, c in file.channel.items()),
        *((f"cell.{n}.channel", "channel", cell.channel) for n, cell in file.cell.items()),
        *((f"bath.{n}", "channel", c) for n, b in file.bath.items() for c in b.channels),
    ]
    for place, kind, name in uses:
        known = list(getattr(file, kind))
        if name is not None and name not in known:
            yield f"{place}: there is no [{kind}.{name}]; {nearest(name, known)}"
    calibrated = [name for name, channel in file.channel.items() if channel.thermometer]
    for name, bath in file.bath.items():
        for reference in bath.references:
            if reference in file.channel and reference not in calibrated:
                yield f"bath.{name}.references: channel {reference!r} has no thermometer file"
    for name, alarm in file.alarm.items():
        for problem in alarm.problems(file.channel, calibrated, file.cell, file.bath):
            yield f"alarm.{name}.{problem}"


def _clashes(
    file: _File, instruments: Mapping[str, Instrument], drivers: Mapping[str, Driver]
) -> Iterator[str]:
    devices = {name: registry.resource(i.keys.address) for name, i in instruments.items()}
    for name, instrument in instruments.items():
        if scanner := getattr(instrument.options, "scanner", None):
            devices[f"{name}.scanner"] = registry.resource(scanner.address)
    for first, second in combinations(devices, 2):
        if devices[first] == devices[second]:
            yield f"instrument.{second}.address: instrument.{first} has this address too"

    for name, instrument in instruments.items():
        keys, quantity = instrument.keys, drivers[name].quantity
        if quantity == "ratio" and keys.resistor is None:
            yield f"instrument.{name}.resistor: a bridge needs the name of its standard resistor"
        if keys.serial_number and not registry.driver_class(keys.driver).tells_serial_number:
            yield f"instrument.{name}.serial_number: {keys.driver} tells none, so leave it out"
        foreign = {
            "ratio": ("u_offset_ohm", "resolution_ohm"),
            "ohm": ("resistor", "u_offset_ratio", "resolution_ratio"),
        }
        for key in keys.model_fields_set.intersection(foreign[quantity]):
            yield f"instrument.{name}.{key}: not for {keys.driver}, which gives {quantity}s"

    # Two channels on one input would log one thermometer under another's calibration.
    sharing = Counter(channel.instrument for channel in file.channel.values())
    for name, channel in file.channel.items():
        if channel.input is None and sharing[channel.instrument] > 1:
            yield f"channel.{name}.input: required, as other channels share {channel.instrument}"
    inputs = Counter((c.instrument, c.input) for c in file.channel.values())
    for (name, number), count in inputs.items():
        if count > 1 and number is not None:
            yield f"instrument.{name}: {count} channels use input {number}; give each its `input`"

    for (first, a), (second, b) in combinations(file.cell.items(), 2):
        apart_k = abs(FIXED_POINTS[a.fixed_point].t90_c - FIXED_POINTS[b.fixed_point].t90_c)
        if a.channel == b.channel and 0 < apart_k <= a.near_k + b.near_k:
            yield (
                f"cell.{second}: a reading of {a.channel!r} could belong to it or to cell.{first}, "
                "so the head correction would be a guess; make near_k smaller"
            )
    for name, cell in file.cell.items():
        if FIXED_POINTS[cell.fixed_point].kind == "triple" and cell.pressure_pa is not None:
            yield f"cell.{name}.pressure_pa: a triple point sets its own pressure"
