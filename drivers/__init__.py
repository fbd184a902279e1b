"""Instrument drivers. They know ohms, ratios and milliamps, and never kelvin."""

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
