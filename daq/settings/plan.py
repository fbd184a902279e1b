"""A channel's keys, its thermometer and its instrument, made into one plan that is safe to run."""

from collections.abc import Mapping
from pathlib import Path

from daq.errors import InputError
from daq.settings.bath import Bath
from daq.settings.cell import Cell
from daq.settings.chain import Chain
from daq.settings.channel import Channel, Conditions
from daq.settings.instrument import Instrument, Plan
from daq.settings.resistor import Resistor
from daq.settings.thermometer import build_thermometer
from daq.settings.toml import read_toml
from daq.thermometry import iec60751
from daq.thermometry.fixed_points import FIXED_POINTS
from daq.thermometry.thermometer import Thermometer
from drivers.base import Driver, Sensor

# At 0 °C. This admits the usual currents, up to 2 mA in a Pt100 and 14.1 mA in 2.5 ohms.
MAX_POWER_W = 0.55e-3
UNKNOWN_OHM = 100.0


def make_plan(
    path: Path,
    name: str,
    channel: Channel,
    instrument: Instrument,
    driver: Driver,
    resistor: Resistor | None,
    cells: Mapping[str, Cell],
    baths: Mapping[str, Bath],
) -> Plan:
    certificate = thermometer = None
    if channel.thermometer is not None:
        file = path.parent / channel.thermometer
        try:
            certificate = read_toml(file)
            thermometer = build_thermometer(certificate, file)
        except InputError as error:
            raise InputError(f"{error}\n(named by channel.{name}.thermometer in {path})") from None

    keys = instrument.keys
    try:
        sensor = _sensor(channel, thermometer, resistor, cells)
        excitations = driver.excitations(sensor, channel.currents_ma)
        chain = Chain(
            channel=name,
            excitations=tuple(keys.restate(each, driver.quantity) for each in excitations),
            thermometer=thermometer,
            certificate=certificate,
            quantity=driver.quantity,
            resistor_name=keys.resistor,
            resistor=resistor,
            u_current_ratio_percent=keys.u_current_ratio_percent,
            self_heating_every_s=channel.self_heating_every_s,
            conditions=Conditions(**channel.model_dump(include=_stated(channel))),
            cells=cells,
            equipment={
                "instrument": {"name": instrument.name} | keys.model_dump(exclude_unset=True),
                "channel": channel.model_dump(exclude={"self_heating_every_s"}),
                "baths": {key: bath.model_dump() for key, bath in baths.items()},
            },
        )
        _check(channel, sensor, chain)
    except ValueError as error:
        raise InputError(f"{path}: channel.{name}: {error}") from None
    return Plan(channel, sensor, chain)


def expected_ohm(channel: Channel, thermometer: Thermometer | None, t90_c: float) -> float | None:
    """Roughly what the channel will show at this temperature."""
    if thermometer:
        low, high = thermometer.span_c
        return thermometer.r_ohm(min(max(t90_c, low), high))
    return channel.nominal_ohm and float(iec60751.r_ohm(max(t90_c, -200), channel.nominal_ohm))


def full_scale_ohm(chain: Chain) -> float:
    unit_ohm = chain.resistor.ohm if chain.resistor else 1.0
    return unit_ohm * min(each.full_scale or float("inf") for each in chain.excitations)


def _stated(channel: Channel) -> set[str]:
    return channel.model_fields_set & Conditions.model_fields.keys()


def _sure_c(channel: Channel, cells: Mapping[str, Cell]) -> float | None:
    """The hottest that the station file says the thermometer will be."""
    named_c = [FIXED_POINTS[cell.fixed_point].t90_c for cell in cells.values()]
    return max(named_c + ([] if channel.max_c is None else [channel.max_c]), default=None)


def _sensor(
    channel: Channel,
    thermometer: Thermometer | None,
    resistor: Resistor | None,
    cells: Mapping[str, Cell],
) -> Sensor:
    own_ma = thermometer.max_current_ma if thermometer else None
    stated_ma = [limit for limit in (own_ma, channel.max_current_ma) if limit is not None]
    cold_ohm = thermometer.r_tpw_ohm if thermometer else channel.nominal_ohm or UNKNOWN_OHM
    hottest_c = _sure_c(channel, cells)
    if channel.max_c is None:
        # Unless the user says otherwise, anywhere in its span; for a bare sensor, up to aluminium.
        hottest_c = thermometer.span_c[1] if thermometer else FIXED_POINTS["Al"].t90_c
    return Sensor(
        max_current_ma=min(stated_ma, default=1000 * (MAX_POWER_W / cold_ohm) ** 0.5),
        input=channel.input,
        highest_ohm=expected_ohm(channel, thermometer, hottest_c or 0.0),
        range_ohm=channel.range_ohm,
        standard_ohm=resistor.ohm if resistor else None,
    )


def _check(channel: Channel, sensor: Sensor, chain: Chain) -> None:
    # Drivers check this too, but one that somebody else wrote may not.
    if (most_ma := max(each.current_ma for each in chain.excitations)) > sensor.max_current_ma:
        raise ValueError(
            f"{most_ma:.4g} mA is above max_current_ma, {sensor.max_current_ma:.4g} mA"
        )
    if chain.thermometer and (stated := channel.model_fields_set & {"serial", "nominal_ohm"}):
        raise ValueError(f"{stated.pop()} is for a channel without a thermometer file")
    if channel.self_heating_every_s and len(chain.excitations) == 1:
        raise ValueError("self_heating_every_s needs two currents_ma, to measure the self-heating")
    if channel.self_heating_mk_per_ma2 is not None:
        if len(chain.excitations) == 2:
            raise ValueError("two currents measure the self-heating: drop self_heating_mk_per_ma2")
        if chain.thermometer is None:
            raise ValueError("self_heating_mk_per_ma2 needs a thermometer file, to turn mK to ohms")

    sure_c = _sure_c(channel, chain.cells) or 0.0
    r_ohm = expected_ohm(channel, chain.thermometer, sure_c)
    if r_ohm is not None and r_ohm > (limit_ohm := full_scale_ohm(chain)):
        shows = f"near {sure_c:g} °C the thermometer has {r_ohm:.4g} Ω"
        if chain.resistor is None:
            raise ValueError(f"{shows}, beyond the {limit_ohm:g} Ω that this range can show")
        raise ValueError(
            f"{shows}. That is a ratio of {r_ohm / chain.resistor.ohm:.3g} against "
            f"{chain.resistor_name}, beyond the bridge's range of "
            f"{limit_ohm / chain.resistor.ohm:.3g}: use a larger standard resistor"
        )
