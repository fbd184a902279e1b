"""The overlapping Allan deviation: how far averaging for longer still helps."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class AllanPoint(NamedTuple):
    tau_s: float
    deviation: float  # in the unit of the values
    differences: int  # how many pairs of averages it rests on


def allan_deviation(time_s: ArrayLike, values: ArrayLike) -> list[AllanPoint]:
    """At 1, 2, 4... reading intervals, up to a quarter of the longest run without a gap.

    The variance is half the mean square difference of adjacent averages. No pair of averages
    spans a gap, which is an interval over 1.5 times the median one.
    """
    intervals_s = np.diff(np.asarray(time_s, dtype=float))
    if not len(intervals_s):
        return []
    regular = intervals_s <= 1.5 * np.median(intervals_s)
    interval_s = float(intervals_s[regular].mean())
    run = np.concatenate([[0], np.cumsum(~regular)])
    series = np.asarray(values, dtype=float)
    sums = np.concatenate([[0.0], np.cumsum(series - series.mean())])
    longest = np.bincount(run).max()
    points = []
    m = 1
    while 4 * m <= longest:
        steps = (sums[2 * m :] - 2 * sums[m:-m] + sums[: -2 * m]) / m
        steps = steps[run[2 * m - 1 :] == run[: 1 - 2 * m]]
        points.append(AllanPoint(m * interval_s, float(np.sqrt(np.mean(steps**2) / 2)), len(steps)))
        m *= 2
    return points
