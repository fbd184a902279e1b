"""Columns of text made with arrays are, to the letter, what Python's own formatting gives."""

import numpy as np
import pytest

from daq.files.times import time_text
from daq.outputs.tables import digits

RNG = np.random.default_rng(1)
EDGES = [0.0, -0.0, 0.5e-6, -0.4e-6, 1.5e-6, 2.5e-4, 99.9999995, -273.15, 0.0078125, np.nan]


def cells(text):
    return digits.lines([text]).splitlines()


@pytest.mark.parametrize("decimals", [4, 6])
@pytest.mark.parametrize(
    "values",
    [EDGES, RNG.normal(0, 300, 2000).round(7), RNG.normal(0, 1e-5, 99), [1e20, 1], [np.nan]],
)
def test_fixed(values, decimals):
    expected = ["" if x != x else format(x, f"z.{decimals}f") for x in values]
    assert cells(digits.fixed(np.array(values), decimals)) == expected


@pytest.mark.parametrize(
    "values",
    [
        RNG.uniform(100, 999, 2000),
        RNG.uniform(10, 99, 2000).round(2),
        [100.0, 110.0, 999.9999999999, np.nan],
        [0.25, 0.999],
        [*EDGES, 1e30],
    ],
)
def test_significant(values):
    expected = ["" if x != x else format(x, ".12g") for x in values]
    assert cells(digits.significant(np.array(values), 12)) == expected


@pytest.mark.parametrize("clock", ["utc", "wall", "elapsed"])
@pytest.mark.parametrize("start_s", [-1e5, 0, 1.7e9])
def test_times(clock, start_s):
    times_s = start_s + np.append(RNG.uniform(1, 2e5, 1000), [0, 10, 3599.9999999, np.nan])
    expected = ["" if x != x else str(time_text(x, clock)) for x in times_s.tolist()]
    assert cells(digits.times(times_s, clock)) == expected
