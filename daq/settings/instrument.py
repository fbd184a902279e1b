"""An instrument of a station."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Annotated, Any

from pydantic import ConfigDict, Field, create_model

from daq.errors import InputError
from daq.settings.chain import Chain
from daq.settings.channel import Channel
from daq.settings.toml import Name, NonNegative, Section, validate
from drivers import registry
from drivers.base import Driver, Excitation, Options, Sensor
from drivers.clock import Clock


class InstrumentKeys(Section):
    """The keys that every instrument has. Its driver adds more."""

    driver: str
    address: str
    resistor: Name | None = None
    timeout_s: Annotated[float, Field(gt=0, le=86400)] | None = None
    serial_number: str | None = None
    # These replace the driver's figures, as after a calibration of the instrument.
    u_ppm: NonNegative | None = None
    u_offset_ohm: NonNegative | None = None
    u_offset_ratio: NonNegative | None = None
    resolution_ohm: NonNegative | None = None
    resolution_ratio: NonNegative | None = None
    u_current_ratio_percent: NonNegative | None = None

    def restate(self, excitation: Excitation, quantity: str) -> Excitation:
        """Put the user's figures in place of the driver's."""
        stated = {
            "u_gain": self.u_ppm and self.u_ppm * 1e-6,
            "u_offset": getattr(self, f"u_offset_{quantity}"),
            "resolution": getattr(self, f"resolution_{quantity}"),
        }
        changes: dict[str, Any] = {key: x for key, x in stated.items() if x is not None}
        return replace(excitation, current_ma=float(excitation.current_ma), **changes)


@dataclass(frozen=True)
class Plan:
    """How one channel is measured."""

    channel: Channel
    sensor: Sensor
    chain: Chain

    @property
    def serial(self) -> str | None:
        return self.chain.serial

    def period_s(self, sample_s: float) -> float:
        """About how long a reading takes, if the instrument has to change to this channel."""
        blocks = 2 * len(self.chain.excitations) - 1
        return blocks * (self.channel.settle_s + (self.channel.samples + 1) * sample_s)


@dataclass(frozen=True)
class Instrument:
    name: str
    keys: InstrumentKeys
    options: Options
    plans: tuple[Plan, ...] = ()

    def driver(self, clock: Clock) -> Driver:
        keys = self.keys
        return registry.build(
            keys.driver, keys.address, self.options, timeout_s=keys.timeout_s, clock=clock
        )

    def unrated(self, chain: Chain) -> Chain:
        """The chain without the driver's accuracy figures. Those of the station file stay."""
        bare = (replace(each, u_gain=None, u_offset=None) for each in chain.excitations)
        return replace(chain, excitations=tuple(self.keys.restate(e, chain.quantity) for e in bare))


class _Named(Section):
    model_config = ConfigDict(extra="ignore")
    driver: str


def read_instrument(name: str, table: Mapping[str, Any], file: object) -> Instrument:
    at = f"instrument.{name}"
    driver = validate(_Named, table, file, at).driver
    try:
        options = registry.driver_class(driver).Options
    except ValueError as error:
        raise InputError(f"{file}: {at}.driver: {error}") from None
    keys = validate(_with_options(options), table, file, at)
    own = {key: value for key, value in table.items() if key not in InstrumentKeys.model_fields}
    return Instrument(name, keys, validate(options, own, file, at))


@cache
def _with_options(options: type[Options]) -> type[InstrumentKeys]:
    """One model for the whole table, so that a mistyped key is matched against all of them."""
    passed_on: dict[str, Any] = dict.fromkeys(options.model_fields, (Any, None))
    return create_model(options.__name__, __base__=InstrumentKeys, **passed_on)
