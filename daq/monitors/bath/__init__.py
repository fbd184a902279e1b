"""Comparison baths: when one is stable, and what each unit in it then reads."""

from daq.monitors.bath.claims import with_claims
from daq.monitors.bath.monitor import BathMonitor
from daq.monitors.bath.point import period_of, revise

__all__ = ["BathMonitor", "period_of", "revise", "with_claims"]
