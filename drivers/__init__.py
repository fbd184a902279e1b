"""Instrument drivers. They know ohms, ratios and milliamps, and never kelvin."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from drivers.base import Driver, Excitation, Fault, Identity, NotReady, Options, Sensor
    from drivers.instrument import Instrument, snap
    from drivers.links.link import Wire

__all__ = [
    "Driver",
    "Excitation",
    "Fault",
    "Identity",
    "Instrument",
    "NotReady",
    "Options",
    "Sensor",
    "Wire",
    "snap",
]

# Each is imported on first use, so that `drivers.system` costs a command no time.
_HOMES = {"Instrument": "instrument", "snap": "instrument", "Wire": "links.link"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'drivers' has no attribute {name!r}")
    return getattr(import_module(f"drivers.{_HOMES.get(name, 'base')}"), name)


def __dir__() -> list[str]:
    return __all__
