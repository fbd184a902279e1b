"""Tables in memory: mappings, and the frames of pandas and Polars."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

from daq.errors import InputError
from daq.files.columns import R_OHM, T90_C, TIME
from daq.files.table import Table

LOG = [TIME.with_gaps(), R_OHM.with_gaps()]
NOON = datetime(2025, 3, 31, 12, tzinfo=UTC)
NOON_S = 1743422400.0
KINDS = [dict, pd.DataFrame, pl.DataFrame]


def read(frame, wanted=LOG):
    table = Table(frame, wanted)
    return [tuple(row.values.values()) for row in table], table.clock


@pytest.mark.parametrize("kind", KINDS)
def test_numbers_keep_every_digit_and_their_units(kind):
    frame = kind({"T / K": [273.16, 302.9146], "R (Ω)": [100.125, 0.1 + 0.2]})
    assert read(frame, [T90_C, R_OHM])[0] == [(0.01, 100.125), (29.7646, 0.1 + 0.2)]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("first", "first_s", "clock"),
    [
        (NOON, NOON_S, "utc"),
        (NOON.replace(tzinfo=None), NOON_S, "wall"),
        (timedelta(hours=12), 43200, "elapsed"),
        (timedelta(hours=-12), -43200, "elapsed"),
    ],
)
def test_times_stay_what_they_were_and_gaps_are_gaps(kind, first, first_s, clock):
    times = [first, first + timedelta(hours=12), None, first + timedelta(hours=37, seconds=0.25)]
    assert read(kind({"time": times, "r_ohm": [1.5, float("nan"), 2.5, None]})) == (
        [(first_s, 1.5), (first_s + 43200, None), (None, 2.5), (first_s + 133200.25, None)],
        clock,
    )


def test_a_pandas_index_of_times_is_the_time():
    index = pd.date_range("2025-03-31 14:00", periods=2, freq="s", tz="Europe/Berlin")
    frame = pd.DataFrame({"r_ohm": pd.array([1.5, None], "Float64")}, index)
    assert read(frame) == ([(NOON_S, 1.5), (NOON_S + 1, None)], "utc")


def test_arrays_of_numpy():
    times = np.array(["2025-03-31T12:00:00.5", "NaT"], "M8[ns]")
    rows = [(NOON_S + 0.5, 1.0), (None, 2.0)]
    assert read({"time": times, "r_ohm": np.array([1.0, 2.0])}) == (rows, "wall")


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ([1, 2], "this list is neither"),
        ({"t90_c": 1.0, "r_ohm": 2.0}, "this dict is neither"),
        ({"t90_c": [1], "r_ohm": [1, 2]}, "differ in length"),
        ({"t90_c": [1, 2], "r_ohm": [1, None]}, "the table, row 1: the cell under 'r_ohm'"),
        ({"t90_c": [1], "x": [1]}, "the table: no column r_ohm"),
    ],
)
def test_refusals(table, cause):
    with pytest.raises(InputError, match=cause):
        read(table, [T90_C, R_OHM])
