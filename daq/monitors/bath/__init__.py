"""Comparison baths: when one is stable, and what each unit in it then reads."""

from daq.monitors.bath.monitor import BathMonitor

__all__ = ["BathMonitor"]
