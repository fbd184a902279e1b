"""What a laboratory reads off `fit`, the tables that it takes, and the flags that it passes on."""

import numpy as np
import pytest

import daq
from daq.thermometry import iec60751
from daq.thermometry.fixed_points import FIXED_POINTS, POINTS_C
from daq.thermometry.reference import ratio
from daq.thermometry.subranges import SUBRANGES
from tests.support.certificates import MSL, build
from tests.thermometry.samples import fixed_points, platinum_ohm, sprt_w

TO_FILE = ("-o", "t.toml", "--current-ma", 1)


def test_an_sprts_ratios_and_water_values(t90daq, lines, points_file):
    waters_ohm = np.array([25.49998, 25.50001, 25.50001, 25.50005, 25.50005])
    t90_c = np.array([0.01, 419.527, 0.01, 231.927, 0.01])
    w = np.where(t90_c > 1, sprt_w(t90_c), 1.0)
    u_mk = [0.1, 0.9, 0.1, 0.6, 0.1]
    path = points_file(t90_c=t90_c, r_ohm=w * waters_ohm, r_tpw_ohm=waters_ohm, u_mk=u_mk)
    (fitted,) = lines("fit", path, "--model", "its90:TPW-Zn")
    assert [point["role"] for point in fitted["points"]] == ["water", "fitted"] * 2 + ["water"]
    assert (fitted["r_tpw_before_ohm"], fitted["r_tpw_after_ohm"]) == (25.49998, 25.50005)
    assert fitted["drift_mk"] == pytest.approx(0.07 / 25.5 / 0.0039885, rel=1e-3)
    for found, (name, u) in zip(
        fitted["fixed_points"], {"Sn": 0.6, "Zn": 0.9}.items(), strict=True
    ):
        point = FIXED_POINTS[name]
        u_w = np.hypot(u * point.dwr_per_k, point.wr * 0.1 * 0.0039885) / 1000
        assert (found["point"], found["k"]) == (name, 2)
        assert found["w"] == pytest.approx(sprt_w(point.t90_c), abs=1e-10)
        assert found["expanded_w"] == pytest.approx(2 * u_w, rel=1e-3)
    printed = t90daq("fit", path, "--model", "its90:TPW-Zn").stdout
    assert (printed.count("sets R(TPW)"), printed.count("not used")) == (3, 0)
    assert "25.4999800 Ω before and 25.5000500 Ω after" in printed


def test_a_fitted_r_tpw_reaches_the_uncertainty_of_w(lines, points_file):
    (fitted,) = lines(
        "fit", points_file(**fixed_points("TPW", "In"), u_mk=1), "--model", "its90:10"
    )
    u_w = np.hypot(0.00380102, 1.6098 * 0.00398853) / 1000
    assert fitted["fixed_points"][0]["expanded_w"] == pytest.approx(2 * u_w, rel=1e-3)


def test_fixed_points_outside_the_span_check_nothing(t90daq, lines, points_file):
    columns = fixed_points("Ar", "Hg", "TPW", "In", "Sn")
    columns["r_ohm"][0] += 0.002  # as the lower sub-range's own coefficients would have it
    path = points_file(**columns, u_mk=0.3)
    (fitted,) = lines("fit", path, "--model", "its90:TPW-Sn")
    assert (fitted["sfe_mk"], fitted["notes"]) == (None, [])
    assert t90daq("fit", path, "--model", "its90:TPW-Sn").stdout.count("outside the span") == 2


def test_a_check_that_fails_flags_the_file_and_widens_its_uncertainty(lines, points_file):
    columns = fixed_points("TPW", "In", "Sn", "Zn")
    columns["r_ohm"][2] += 0.002  # 21 mK
    lines("fit", points_file(**columns, u_mk=0.3), "--model", "its90:TPW-Zn", *TO_FILE)
    (line,) = lines("convert", "t.toml", 25.5 * sprt_w(200.0))
    assert "check-failed" in line["flags"]
    assert line["u_mk"] > 10 * 0.3


def test_callendars_coefficients(lines, points_file):
    t = np.array([-100.0, -50, 0, 150, 350])
    bend = 1.51 * (t / 100 - 1) * t / 100 + 0.11 * (t / 100 - 1) * (t / 100) ** 3 * (t < 0)
    path = points_file(t90_c=t, r_ohm=100 * (1 + 0.00392 * (t - bend)))
    (fitted,) = lines("fit", path, "--model", "cvd")
    expected = {"alpha": 0.00392, "delta": 1.51, "beta": 0.11}
    assert fitted["ranges"][0]["callendar"] == pytest.approx(expected, rel=1e-6)


def test_the_first_coefficients_alone(t90daq, lines, points_file):
    w = 1 + (FIXED_POINTS["Ga"].wr - 1) / (1 + 3e-4)
    path = points_file(t90_c=[0.01, 29.7646], r_ohm=[25.0, 25 * w], u_mk=0.2)
    assert "its90:Hg-Ga:a fits a alone" in t90daq("fit", path, "--model", "its90:5").stderr
    (fitted,) = lines("fit", path, "--model", "its90:Hg-Ga:a", *TO_FILE)
    assert list(fitted["ranges"][0]["parameters"].values()) == pytest.approx([25, -3e-4, 0])
    assert "approximation" in lines("convert", "t.toml", 26)[0]["flags"]
    assert "write a or ab" in t90daq("fit", path, "--model", "its90:5:b").stderr


def test_a_table_of_w(t90daq, lines, points_file):
    w = [1 + (FIXED_POINTS[name].wr - 1) / (1 + 1.7e-4) for name in ("In", "Sn")]
    arguments = "fit", points_file(t90_c=[156.5985, 231.928], W=w), "--model", "its90:TPW-Sn"
    (fitted,) = lines(*arguments)
    _, a, b = fitted["ranges"][0]["parameters"].values()
    assert (a, b) == pytest.approx((-1.7e-4, 0), abs=1e-11)
    assert "needs R(TPW)" in t90daq(*arguments, *TO_FILE).stderr
    lines(*arguments, *TO_FILE, "--r-tpw-ohm", 25.4)
    assert daq.load_thermometer("t.toml").t90_c(25.4 * w[0]) == pytest.approx(156.5985, abs=1e-7)


def test_thermometers_side_by_side(lines, points_file, tmp_path):
    t90_c = np.array([0.0, 40, 80, 120])
    columns = {
        "Reference (Ω)": 25.5 * sprt_w(t90_c),
        "No. 7 (Ω)": iec60751.r_ohm(t90_c, 99.97),
        "spare / ohm": [*iec60751.r_ohm(t90_c[:3], 1000.2), ""],
    }
    path = points_file(t90_c=t90_c, u_mk=2, **columns)
    fitted = lines("fit", path, "--model", "cvd", "--current-ma", 1, "-o", "out")
    assert {f["serial"]: f["ranges"][0]["parameters"]["r0_ohm"] for f in fitted} == pytest.approx(
        {"No. 7": 99.97, "spare": 1000.2}
    )
    assert daq.load_thermometer(tmp_path / "out/spare.toml").span_c == (0, 80)


def test_the_flags_of_the_points_reach_every_value(lines, points_file, tmp_path):
    t90_c = np.linspace(0, 200, 9)
    r_ohm = platinum_ohm(t90_c + 0.5 * (t90_c == 100))
    flags = ["uncalibrated"] * 9
    flags[1], flags[2], flags[4] = '"budget-incomplete,revised"', "Door open!", "gaps"
    path = points_file(t90_c=t90_c, r_ohm=r_ohm, u_mk=1, flags=flags)
    lines("fit", path, "--model", "cvd", "--drop-outliers", *TO_FILE)
    file = tmp_path / "t.toml"
    file.write_text("u_drift_mk = 0\n" + file.read_text())
    (line,) = lines("convert", file, 130, "--u-r", 0, "--u-t", 0)
    assert None not in line["budget"].values()
    assert line["flags"] == "budget-incomplete,door-open"
    assert {row["flags"] for row in lines("table", file)} == {line["flags"]}


def test_the_ice_point_cannot_fix_a_coefficient_of_the_cold_range(t90daq, lines, points_file):
    t90_c = np.array([-30.0, 0, 40, 90, 140, 190, 220])
    off_k = np.array([1, -2, 1, 0, -1, 2, 0]) / 1000
    path = points_file(t90_c=t90_c, r_ohm=platinum_ohm(t90_c + off_k))
    refused = t90daq("fit", path, "--model", "its90:Ar-TPW,TPW-Sn")
    assert "2 temperatures besides the ice or water point, not 1" in refused.stderr
    (fitted,) = lines("fit", path, "--compare", *TO_FILE)
    for row in fitted["ranking"]:
        assert daq.fit(path, row["model"]).thermometer.flags == ("scatter-only",)


def test_argons_range_is_offered_down_to_nitrogen():
    keys = {"subrange": "Ar-TPW", "a": -0.018, "b": -2e-4, "valid_c": [-197, 0.01]}
    t90_c = np.linspace(-196, 0, 8)
    table = {"t90_c": t90_c, "r_ohm": build(MSL, range=[keys]).r_ohm(t90_c)}
    assert [row["model"] for row in daq.compare(table) if row["recommended"]] == ["its90:Ar-TPW"]
    assert "past the end of the sub-range" in daq.fit(table, "its90:Ar-TPW").notes[0]


@pytest.mark.parametrize("choice", [["--model", "its90:H2-TPW"], ["--compare"]])
def test_a_capsule_whose_curve_turns_just_below_hydrogen(choice, lines, points_file):
    t90_c = np.array([POINTS_C[name] for name in (*SUBRANGES["H2-TPW"].points, "TPW")])
    w = ratio(t90_c)[0] + np.array([171, 231, 137, 302, 248, 212, 44, 0]) * 1e-6
    lines("fit", points_file(t90_c=t90_c, r_ohm=25 * w), *choice, *TO_FILE)
    thermometer = daq.load_thermometer("t.toml")
    assert thermometer.r_ohm(t90_c[:-1]) == pytest.approx(25 * w[:-1], abs=1e-7)
    assert np.isnan(thermometer.r_ohm(-259.6))
