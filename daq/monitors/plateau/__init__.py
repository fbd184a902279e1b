"""Melts, freezes and triple points: found, followed and evaluated.

monitor -> trace -> follower -> value -> result
                          |
                 entry, shape, hold, evidence
"""

from daq.monitors.plateau.monitor import (
    CellMonitor,
    evaluate,
    evaluate_period,
    evaluate_visit,
    period_of,
    revise,
)

__all__ = ["CellMonitor", "evaluate", "evaluate_period", "evaluate_visit", "period_of", "revise"]
