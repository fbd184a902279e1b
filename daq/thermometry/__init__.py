"""Scales, corrections, budgets and fits: pure functions on floats and arrays."""

from daq.thermometry.fixed_points import FIXED_POINTS, FixedPoint
from daq.thermometry.thermometer import Conversion, Thermometer

__all__ = ["FIXED_POINTS", "Conversion", "FixedPoint", "Thermometer"]
