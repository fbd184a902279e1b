"""Melts, freezes and triple points: found, followed and evaluated. model.py says how."""

from daq.monitors.plateau.declared import evaluate_period, evaluate_visit, period_of, revise
from daq.monitors.plateau.monitor import CellMonitor, evaluate

__all__ = ["CellMonitor", "evaluate", "evaluate_period", "evaluate_visit", "period_of", "revise"]
