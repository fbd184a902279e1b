"""The functions of `daq` that work on a record, and the examples in all their docstrings."""

import csv
import doctest
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import daq
from daq import api
from tests.evaluation.laboratory import Laboratory, pt100_ohm

pytestmark = pytest.mark.filterwarnings("ignore:.*points are flagged")


def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Laboratory(tmp_path, bath=None).water()
    assert doctest.testmod(api) == (0, 5)


def test_readings_are_those_of_the_export_also_in_a_backup(tmp_path, t90daq):
    lab = Laboratory(tmp_path)
    _, start, _, end = lab.bath(50)
    lab.water()
    assert t90daq("backup", lab.path, "copy").returncode == 0
    text = t90daq("export", lab.path, "--channel", "unit", "--to", end).stdout
    rows = list(csv.DictReader(io.StringIO(text)))
    readings = daq.open_record("copy").readings("unit", pd.Timestamp(start), end)
    assert list(readings) == list(rows[0])
    assert readings["r_ohm"].tolist() == [float(row["r_ohm"]) for row in rows]
    assert [f"{time}Z" for time in readings["time"]] == [row["time"] for row in rows]
    assert np.isnan(readings["t90_c"]).all()
    assert len(pd.DataFrame(daq.open_record("copy").readings("unit", start=end))) == 0
    with pytest.raises(daq.InputError, match="did you mean 'unit'"):
        daq.open_record(lab.path).readings("unti")


def test_points_go_through_a_data_frame_into_a_fit(tmp_path):
    lab = Laboratory(tmp_path)
    for t90_c in (5, 50, 100, 150):
        lab.bath(t90_c)
    fit = daq.fit(pd.DataFrame(daq.open_record(lab.path).points()), "cvd")
    assert fit.thermometer.t90_c(pt100_ohm(75)) == pytest.approx(75, abs=5e-4)


def test_readings_that_are_converted_anew_do_not_lose_their_head_unsaid(tmp_path):
    lab = Laboratory(tmp_path, bath=None)
    lab.zinc()
    readings, file = daq.open_record(lab.path).readings("sprt"), tmp_path / "sprt.toml"
    with pytest.raises(daq.InputError, match="give the cell's depth too"):
        daq.plateaus(readings, "Zn", thermometer=file)
    [freeze] = daq.plateaus(readings, "Zn", thermometer=file, depth_m=0.2)
    assert freeze["t90_c"] == pytest.approx(419.527, abs=5e-5)


def test_importing_it_loads_no_library():
    code = "import daq, sys; assert not {'numpy', 'pydantic', 'sqlite3'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True)
