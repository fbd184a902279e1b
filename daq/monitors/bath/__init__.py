"""Comparison baths: when one is stable, and what each unit in it then reads."""

from daq.monitors.bath.monitor import BathMonitor, replay

__all__ = ["BathMonitor", "replay"]
