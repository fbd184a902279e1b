"""Instrument drivers. They know ohms, ratios and milliamps, and never kelvin."""

from drivers.base import Driver, Excitation, Fault, Identity, NotReady, Options, Sensor

__all__ = ["Driver", "Excitation", "Fault", "Identity", "NotReady", "Options", "Sensor"]
