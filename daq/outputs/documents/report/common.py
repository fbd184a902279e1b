"""The sections that a plateau's report and a bath's have in common."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from daq.outputs.documents.report import plots
from daq.outputs.documents.report.markup import Html, facts, figure, join, note, tag, together
from daq.settings.chain import Chain
from daq.thermometry.allan import allan_deviation


def allan_section(records: Mapping[str, plots.Series], caption: str) -> Html:
    """The plot of the Allan deviation of each of the `records`, which are in mK."""
    curves = {
        name: points
        for name, series in records.items()
        if (points := [point for point in allan_deviation(*series) if point.deviation > 0])
    }
    if curves:
        caption += " Where it leaves the line of white noise, averaging for longer stops helping."
        content = figure(plots.allan(curves), caption)
    else:
        content = note("The readings are too few, or too much alike, to give one.")
    return together(tag("h2", "Allan deviation"), content)


def equipment_section(chains: Iterable[Chain], source: str) -> Html:
    """The equipment's settings as they were stored, whatever the station's files say today."""
    versions: dict[str, dict[Html, None]] = defaultdict(dict)
    for chain in chains:
        for title, settings in _tables(chain, source):
            versions[title][facts(_flattened(settings), "settings")] = None
    parts = [
        together(tag("h3", f"{title}, version {n}" if len(found) > 1 else title), listing)
        for title, found in sorted(versions.items())
        for n, listing in enumerate(found, 1)
    ]
    heading = tag("h2", "Equipment and calibrations")
    lead = note("The settings that were stored with the readings, under the keys of their files.")
    return join(together(heading, lead, *parts[:1]), *parts[1:])


def _tables(chain: Chain, source: str) -> Iterator[tuple[str, Mapping[str, Any]]]:
    kind, _, name = source.partition("/")
    if kind == "cell" and name in chain.cells:
        yield f"Cell {name}", chain.cells[name].model_dump(exclude_unset=True)
    if kind == "bath" and name in chain.equipment.get("baths", {}):
        yield f"Bath {name}", chain.equipment["baths"][name]
    currents_ma = [round(each.current_ma, 6) for each in chain.excitations]
    channel = {**chain.equipment.get("channel", {}), "currents_ma": currents_ma}
    yield f"Channel {chain.channel}", channel
    if instrument := dict(chain.equipment.get("instrument", {})):
        yield f"Instrument {instrument.pop('name')}", instrument
    if chain.resistor:
        yield f"Resistor {chain.resistor_name}", chain.resistor.model_dump(exclude_unset=True)
    if (thermometer := chain.thermometer) and chain.certificate:
        certificate = {"calibration": thermometer.calibration, **chain.certificate}
        yield f"Thermometer {thermometer.serial}", certificate


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, list) and value and isinstance(value[0], Mapping):
            for index, item in enumerate(value, 1):
                yield from _flattened(item, f"{key}[{index}].")
        elif value is not None:
            yield prefix + key, _text(value)


def _text(value: object) -> str:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return ", ".join(f"[{_text(v)}]" if isinstance(v, list) else _text(v) for v in value)
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
