"""`fit` as it is used: from a table to a thermometer file that `convert` loads."""

import numpy as np
import pytest

import daq
from daq.thermometry.explicit import CVD_MODELS, POLYNOMIAL_ORDERS
from daq.thermometry.subranges import MOISEEVA, SUBRANGES
from tests.support.certificates import (
    EL_MATARAWY_C,
    EL_MATARAWY_OHM,
    ISOTECH,
    ISOTECH_POINTS,
    PALENCAR,
    build,
)
from tests.thermometry.samples import fixed_points, sprt_w

TO_FILE = ("-o", "t.toml", "--current-ma", 1)
ONE = {"t90_c": EL_MATARAWY_C, "r_ohm": EL_MATARAWY_OHM["3489"]}
ALL = {
    "serial": [serial for serial in EL_MATARAWY_OHM for _ in EL_MATARAWY_C],
    "t90_c": EL_MATARAWY_C * 6,
    "r_ohm": sum(EL_MATARAWY_OHM.values(), ()),
}
SPANS_C = {
    **{f"its90:{name}": subrange.span_c for name, subrange in SUBRANGES.items()},
    **{model: forms[-1].span_c for model, forms in MOISEEVA.items()},
    **dict.fromkeys([*CVD_MODELS, *POLYNOMIAL_ORDERS], (-70, 650)),
    "its90:Ar-TPW,TPW-Zn": (-190, 420),
}


@pytest.mark.parametrize("model", SPANS_C)
def test_every_model_returns_its_points_and_passes_monte_carlo(model, lines, points_file):
    t90_c = np.geomspace(*np.add(SPANS_C[model], 273.15), 24) - 273.15
    r_ohm = 25.5 * sprt_w(t90_c + np.random.default_rng(5).normal(0, 3e-4, 24))
    path = points_file(t90_c=t90_c, r_ohm=r_ohm, u_mk=1, u_common_mk=0.5)
    (fitted,) = lines("fit", path, "--model", model, *TO_FILE)
    converted = lines("convert", "t.toml", *r_ohm)
    for point, line in zip(fitted["points"], converted, strict=True):
        assert 1000 * (line["t90_c"] - point["t90_c"]) == pytest.approx(
            point["residual_mk"], abs=1e-6
        )
        assert "extrapolated" not in line["flags"] or abs(point["residual_mk"]) > 100
    (line,) = lines("convert", "t.toml", r_ohm[-3], "--monte-carlo")
    assert line["monte_carlo"]["u_mk"] == pytest.approx(line["u_mk"], rel=0.02)


@pytest.mark.parametrize("name", SUBRANGES)
def test_exact_at_the_fixed_points(name, lines, points_file):
    columns = fixed_points("TPW", *SUBRANGES[name].points)
    (fitted,) = lines("fit", points_file(**columns, u_mk=0.4), "--model", f"its90:{name}", *TO_FILE)
    assert (fitted["method"], fitted["sfe_mk"]) == ("fixed-points", None)
    assert max(abs(point["residual_mk"]) for point in fitted["points"]) < 0.003
    thermometer = daq.load_thermometer("t.toml")
    assert thermometer.span_c == SUBRANGES[name].span_c
    assert thermometer.r_tpw_ohm == pytest.approx(25.5, abs=1e-12)
    terms = thermometer.convert(np.array(columns["r_ohm"])).terms
    assert np.hypot(terms["r_tpw"], terms["calibration"]) == pytest.approx(0.4, rel=1e-3)


@pytest.mark.parametrize("water", ["row", "column"])
def test_isotech_coefficients_come_back(water, lines, points_file):
    points = ISOTECH_POINTS | ({0.01: 25.544261} if water == "row" else {})
    given = {"r_tpw_ohm": 25.544261} if water == "column" else {}
    path = points_file(t90_c=list(points), r_ohm=list(points.values()), **given)
    (fitted,) = lines("fit", path, "--model", "its90:5,7")
    assert fitted["model"] == "its90:Hg-Ga,TPW-Al"
    for found, printed in zip(fitted["ranges"], ISOTECH["range"], strict=True):
        expected = [25.544261, *list(printed.values())[1:]]
        assert list(found["parameters"].values()) == pytest.approx(expected, rel=1e-8, abs=0)


def test_points_as_the_daemon_exports_them_give_palencars_budget(lines, points_file):
    keys, reference = PALENCAR["range"][0], build(PALENCAR)
    rows = []
    for point, t90_c in ("Sn", 231.928), ("Zn", 419.527), ("Al", 660.323):
        water_ohm = keys["r_tpw_ohm"][point]
        for t, r_ohm, u_ohm in (
            (t90_c, keys["r_ohm"][point], keys["u_r_ohm"][point]),
            (0.01, water_ohm, 1.17e-5),
        ):
            rows.append((t, r_ohm, u_ohm * reference.convert(r_ohm).mk_per_ohm, water_ohm))
    columns = dict(
        zip(("t90_c", "r_ohm", "u_mk", "r_tpw_ohm"), zip(*rows, strict=True), strict=True)
    )
    extra = {"u_common_mk": 0, "time": "2026-01-01T00:00:00.000000Z", "source": "cell/zinc"}
    path = points_file(serial="SMU", current_ma=0, **columns, **extra)
    lines("fit", path, "--model", "its90:TPW-Al", "-o", "t.toml")
    fitted = daq.load_thermometer("t.toml")
    assert (fitted.serial, fitted.current_ma) == ("SMU", 0)
    for r_ohm in 25.0, 71.76548:
        assert fitted.t90_c(r_ohm) == pytest.approx(reference.t90_c(r_ohm), abs=1e-8)
        found, expected = fitted.convert(r_ohm).terms, reference.convert(r_ohm).terms
        for term in "r_tpw", "calibration":
            assert found[term] == pytest.approx(expected[term], rel=1e-3)


def test_points_without_uncertainties_are_flagged_as_such(lines, points_file):
    lines("fit", points_file(**ONE), "--model", "cvd", *TO_FILE)
    (line,) = lines("convert", "t.toml", 150)
    assert "scatter-only" in line["flags"]
    assert daq.load_thermometer("t.toml").dof["calibration"] == 11 - 4


def test_a_redundant_fixed_point_shows_a_slip(lines, points_file):
    columns = fixed_points("TPW", "In", "Sn", "Zn")
    for slip_ohm in 0, 0.001:
        columns["r_ohm"][2] += slip_ohm
        (fitted,) = lines("fit", points_file(**columns, u_mk=0.3), "--model", "its90:TPW-Zn")
        assert [note[:19] for note in fitted["notes"]] == ["The check at 156.59"] * bool(slip_ohm)


def test_a_file_of_many(t90daq, lines, points_file, tmp_path):
    path = points_file(**ALL, current_ma=1)
    fitted = lines("fit", path, "--model", "poly-5", "-o", "out")
    assert [each["serial"] for each in fitted] == list(EL_MATARAWY_OHM)
    assert daq.load_thermometer(tmp_path / "out" / "3375.toml").serial == "3375"
    assert lines("fit", path, "--model", "poly-5", "--serial", "3523") == fitted[-1:]
    done = t90daq("fit", path, "--model", "poly-5", "-o", "t.toml")
    assert (done.returncode, "6 thermometers" in done.stderr) == (2, True)


def test_one_that_cannot_be_fitted_does_not_hide_the_others(t90daq, points_file, tmp_path):
    columns = {name: [values[0], *values] for name, values in ALL.items()}
    path = points_file(**columns | {"serial": ["lone", *ALL["serial"]]}, current_ma=1)
    done = t90daq("fit", path, "--model", "cvd", "-o", "out")
    assert (done.returncode, done.stdout.count("Thermometer ")) == (2, 6)
    assert "thermometer lone: all the points are at one" in done.stderr
    assert not (tmp_path / "out").exists()


def test_a_serial_stays_text_and_stays_in_the_folder(lines, points_file, tmp_path):
    (tmp_path / "out").mkdir()
    path = points_file(**ONE, serial="../$x^\\[b]", current_ma=1)
    lines("fit", path, "--model", "cvd", "-o", "out", "--plot", "p.svg")
    (written,) = (tmp_path / "out").iterdir()
    assert daq.load_thermometer(written).serial == "../$x^\\[b]"
    assert "../$x^\\[b]: cvd" in (tmp_path / "p.svg").read_text(encoding="utf-8")


def test_compare_prints_recommends_and_writes(t90daq, points_file):
    options = "--compare", "--serial", "3523", "--best", 6, "--drop-outliers", *TO_FILE
    done = t90daq("fit", points_file(**ALL), *options)
    (recommended,) = (line for line in done.stdout.splitlines() if line.endswith("recommended"))
    assert recommended.startswith("its90:")
    assert "outlier, not used" in done.stdout
    assert "The best 6 points are" in done.stdout
    assert "an SPRT has at least 1.11807): met" in done.stdout
    assert daq.load_thermometer("t.toml").t90_c(95.2519) == pytest.approx(-10.0105, abs=5e-4)


def test_nothing_is_overwritten_unasked(t90daq, points_file, tmp_path):
    path, target = points_file(**ONE), tmp_path / "t.toml"
    target.write_text("mine")
    done = t90daq("fit", path, "--model", "cvd", *TO_FILE)
    assert (done.returncode, target.read_text()) == (2, "mine")
    assert t90daq("fit", path, "--model", "cvd", *TO_FILE, "--force").returncode == 0
    assert daq.load_thermometer(target).serial == "t"
    assert t90daq("fit", path, "--model", "cvd", *TO_FILE, "--force", "-o", path).returncode == 2
    assert sorted(file.name for file in tmp_path.iterdir()) == ["points.csv", "t.toml"]


def test_a_curve_that_is_not_platinums_is_shown_but_not_written(t90daq, points_file, tmp_path):
    copper = points_file(t90_c=[0, 50, 100, 150], r_ohm=[100, 121.4, 142.8, 164.2])
    shown = t90daq("fit", copper, "--model", "cvd")
    assert (shown.returncode, "no platinum thermometer" in shown.stderr) == (0, True)
    assert t90daq("fit", copper, "--model", "cvd", *TO_FILE).returncode == 2
    assert not (tmp_path / "t.toml").exists()


def test_a_column_of_sensors_is_pointed_out_and_a_folder_may_be_new(
    lines, points_file, tmp_path, caplog
):
    path = points_file(Sensor=ALL["serial"], t90_c=ALL["t90_c"], r_ohm=ALL["r_ohm"])
    options = "--model", "cvd", "--serial", "3489", "--current-ma", 1, "-o", "new/"
    assert "differ by" in " ".join(lines("fit", path, "--model", "cvd")[0]["notes"])
    assert "'sensor' is not used; was it meant for serial?" in caplog.text
    (fitted,) = lines("fit", path, *options, "--read-as", "serial=Sensor")
    assert len(fitted["points"]) == 11
    assert daq.load_thermometer(tmp_path / "new/3489.toml").serial == "3489"


def test_a_reference_column_that_is_passed_over_is_pointed_out(lines, points_file, caplog):
    reference = {"Reference (°C)": np.add(ONE["t90_c"], 0.035)}
    lines("fit", points_file(**ONE, **reference), "--model", "cvd")
    assert "taking 't90_c' as t90_c, and not 'reference (°c)'" in caplog.text


FEW = {"t90_c": [0, 100, 200], "r_ohm": [100, 138.5, 175.86]}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        (ONE, "", "either --model or --compare"),
        (ONE, "--model poly-10", "'poly-10' is unknown"),
        (ONE, "--model its90", "name a sub-range"),
        (ONE, "--model its90:TPW-Pb", "no sub-range"),
        (ONE, "--model its90:TPW-Ag", "well above 660.323"),
        (ONE, "--model cvd -o t.toml", "--current-ma"),
        (ONE, "--model cvd -o nowhere/t.toml --current-ma 1", "folder that exists"),
        (ONE, "--model cvd --best 3", "from 4 to 11"),
        (ONE, "--model cvd --plot p.doc", "should end in"),
        (ONE | {"current_ma": 1}, "--model cvd -o t.toml --current-ma 0", "the points say 1 mA"),
        (ALL, "--model cvd --serial 7", "no serial '7'"),
        (FEW, "--model poly-3", "4 parameters need points at 4 temperatures, not 3"),
        (FEW, "--model its90:4,8", "do not determine"),
        (FEW, "--compare", "no model can be judged"),
        (FEW | {"t90_c": [20, 20, 20]}, "--model cvd", "one temperature"),
        ({"t90_c": [0, 10, 20], "r_ohm": [108, 104, 100]}, "--model poly-2", "not monotonic"),
        ({"t90_c": [0, 10, 20], "r_ohm": 100}, "--model cvd", "points.csv: "),
        (FEW | {"r_ohm": [100, 138.5, 17.586]}, "--compare", "line 4: 17.586 Ω at 200 °C"),
        (FEW | {"t90_c": [0, 199.9, 200], "r_ohm": [100, 175.8, 175.9]}, "--model cvd", "not 2"),
        (FEW | {"r_ohm": [100, -138.5, 175.86]}, "--model cvd", "line 3: r_ohm"),
        (
            {"t90_c": [0, 1, 2], "serial": "S", "up (Ω)": 100, "down (Ω)": 100},
            "--model cvd",
            "could each be r_ohm",
        ),
        (FEW | {"u_mk": [1, "", 1]}, "--model cvd", "line 3: no u_mk"),
        (FEW | {"current_ma": [1, 1, 2]}, "--model cvd", "line 4: 2 mA"),
        ({"t90_c": range(1001), "r_ohm": 100}, "--model cvd", "limit of 1,000 points"),
        ({"t90_c": range(1001), "r_ohm": 100}, "--model cvd", "or thin the table"),
    ],
)
def test_refused(t90daq, points_file, columns, options, cause):
    done = t90daq("fit", points_file(**columns), *options.split())
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
