"""`tpw`: the control chart, and adopting a water value."""

import json
import tomllib

import numpy as np
import pytest

from daq.settings.station import load_station
from tests.evaluation.cell_lab import R_TPW_OHM, THERMOMETER, W_PER_K, Lab


def test_the_chart_shows_a_jump_and_changes_nothing(t90daq, tmp_path):
    lab, shifts_mk = Lab(tmp_path), [0.1, 0.15, 0.05, 0.1, 0.9]
    for shift_mk in shifts_mk:
        lab.water(shift_mk)
    (chart,) = json.loads(t90daq("tpw", lab.path, "--json").stdout)["thermometers"]
    assert [row["shift_mk"] for row in chart["history"]] == pytest.approx(shifts_mk, abs=0.015)
    assert [row["in_control"] for row in chart["history"]] == [True] * 4 + [False]
    assert chart["limit_mk"] == pytest.approx(2.66 * np.mean([0.05, 0.1, 0.05]), rel=0.01)
    done = t90daq("tpw", lab.path, "--plot", "chart.svg")
    assert done.stdout.count("out of control") == 1
    assert "control limits" in (tmp_path / "chart.svg").read_text()
    assert lab.file.read_text() == THERMOMETER


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_adopting_keeps_the_layout_and_the_old_file_and_is_recorded(t90daq, tmp_path, newline):
    original = THERMOMETER.replace("\n", newline)
    lab = Lab(tmp_path, original)
    lab.water(0.5)
    done = t90daq("tpw", lab.path, "--adopt")
    assert done.returncode == 0, done.stderr
    assert "reload" in done.stderr
    assert (tmp_path / "sprt.toml.1.bak").read_bytes() == original.encode()
    text = lab.file.read_bytes().decode()
    table = tomllib.loads(text)
    assert table["r_tpw_ohm"] == pytest.approx(R_TPW_OHM * (1 + W_PER_K * 5e-4), abs=2e-6)
    # Immersion and isotopes. The resistor's 0.25 mK cancels from now on.
    assert table["u_r_tpw_ohm"] == pytest.approx(5e-5 * W_PER_K * R_TPW_OHM, rel=0.02)
    assert table["r_tpw_resistor"] == "rs100"
    assert "u_tpw_mk" not in table
    assert f"r_tpw_ohm   =   {table['r_tpw_ohm']}   # from the certificate{newline}" in text
    assert text.endswith(original[original.index("[[range]]") :])
    assert text.count("\n") == text.count(newline)
    (event,) = lab.events("r-tpw-adopted")
    assert (event.data["old_r_tpw_ohm"], event.data["r_tpw_ohm"]) == (25.5, table["r_tpw_ohm"])
    assert "already" in t90daq("tpw", lab.path, "--adopt").stderr


def test_an_incomplete_budget_does_not_lower_the_files_uncertainty(t90daq, tmp_path):
    lab = Lab(tmp_path, stated=False)
    lab.water(0.5)
    assert "unstated: impurity" in t90daq("tpw", lab.path, "--adopt").stderr
    table = tomllib.loads(lab.file.read_text())
    assert (table["u_r_tpw_ohm"], table["u_tpw_mk"]) == (0.00002, 0.1)


def test_a_certificate_of_resistances_keeps_its_ratios(t90daq, tmp_path):
    certificate = 'serial = "1234"\nmodel = "its90"\ncurrent_ma = 0\n[[range]]\nsubrange = 8\n'
    certificate += "r_tpw_ohm = 25.5\nr_ohm = { Sn = 48.2654, Zn = 65.5057 }\n"
    lab = Lab(tmp_path, certificate)
    lab.water(1.0)
    assert t90daq("tpw", lab.path, "--adopt").returncode == 0
    thermometer = load_station(lab.path).plans["sprt"].chain.thermometer
    assert thermometer.r_tpw_ohm > 25.50009
    assert thermometer.r_ohm(419.527) / thermometer.r_tpw_ohm == pytest.approx(65.5057 / 25.5, 1e-8)


CVD = 'serial = "1234"\nmodel = "cvd"\ncurrent_ma = 0\nr0_ohm = 25.499\na = 3.98e-3\nb = -6e-7\n'


@pytest.mark.parametrize(
    ("shift_mk", "name", "old", "new", "cause"),
    [
        (6.0, "sprt.toml", "", "", "--force"),
        (0.5, "sprt.toml", "current_ma = 0", "current_ma = 1", "certificate is for 1 mA"),
        (0.5, "sprt.toml", '"1234"', '"99"', "no channel has a thermometer file for '1234'"),
        (0.5, "sprt.toml", THERMOMETER, CVD + "valid_c = [0, 420]", "cvd has no r_tpw_ohm"),
        (0.5, "station.toml", "ohm = 100.0", "ohm = 100.0001", "would not cancel"),
    ],
    ids=["shock", "current", "serial", "model", "resistor"],
)
def test_what_is_not_adopted(t90daq, tmp_path, shift_mk, name, old, new, cause):
    lab = Lab(tmp_path)
    lab.water(shift_mk)
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
    before = lab.file.read_bytes()
    done = t90daq("tpw", lab.path, "--adopt")
    assert done.returncode == 2
    assert cause in done.stderr
    assert lab.file.read_bytes() == before
    assert not list(tmp_path.glob("*.bak"))
    assert lab.events("r-tpw-adopted") == []
