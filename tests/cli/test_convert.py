"""`convert` and `table`, and the budgets that they print."""

import math
import subprocess
import sys

import numpy as np
import pytest
from GTC import reporting, set_correlation, ureal

from daq.thermometry import FIXED_POINTS, reference
from daq.thermometry.assessment import Measurement, budget_rows, monte_carlo
from daq.thermometry.deviation import solve_coefficients
from daq.thermometry.subranges import SUBRANGES
from tests.support.certificates import MSL, PALENCAR, PT100, build, changed, with_range, write
from tests.thermometry.samples import TABLES

# Palenčár's example, with the sign that b lost in print.
PRINTED = {
    "serial": "SMU",
    "model": "its90",
    "current_ma": 0,
    "r_tpw_ohm": (24.8002001 + 24.8001927 + 24.8001872) / 3,
    "range": [{"subrange": 7, "a": -6.88168e-5, "b": -2.89225e-5, "c": 4.9476e-6}],
}


def before_non_uniqueness(line):
    return math.sqrt(line["u_mk"] ** 2 - line["budget"]["non_uniqueness"] ** 2)


def test_msl_example(lines, tmp_path):
    path = write(tmp_path / "t.toml", MSL)
    (line,) = lines("convert", path, 56.53462, "--u-r", 1e-5, "--u-t", 0.006)
    assert line["t90_c"] == pytest.approx(321.067007, abs=5e-7)
    assert line["w"] == pytest.approx(2.2189026, abs=5e-8)
    assert before_non_uniqueness(line) == pytest.approx(6.76, abs=0.005)
    assert (line["status"], line["flags"], line["k"]) == ("ok", "budget-incomplete", 2)
    assert (line["budget"]["immersion"], line["budget"]["drift"]) == (6, None)
    wr, dwr_per_k = reference.ratio(line["t90_c"])
    assert (wr, 1 / dwr_per_k) == (
        pytest.approx(2.21913711, abs=5e-9),
        pytest.approx(277.05, abs=0.005),
    )
    assert line["budget"]["calibration"] / 1000 * dwr_per_k == pytest.approx(6.9e-6, abs=5e-8)

    write(path, MSL, u_tpw_mk=0, u_drift_mk=0)
    (line,) = lines("convert", path, 56.53462, "--u-r", 1e-5, "--u-t", 0)
    resistances_mk = math.hypot(line["budget"]["instrument"], line["budget"]["r_tpw"])
    assert resistances_mk / 1000 * dwr_per_k == pytest.approx(0.96e-6, abs=1e-8)
    assert line["flags"] == ""


def test_palencars_example(lines, tmp_path):
    t90_c = build(PRINTED).t90_c(71.76548)
    assert t90_c == pytest.approx(514.017791, abs=1e-6)
    assert 71.76548 / PRINTED["r_tpw_ohm"] - reference.ratio(t90_c)[0] == pytest.approx(
        -2.00444e-4, abs=5e-10
    )
    as_printed = build(with_range(PRINTED, b=2.89225e-5)).t90_c(71.76548)
    assert as_printed - t90_c == pytest.approx(-0.061, abs=5e-4)

    # The paper solves with the eight decimals of Wr in its Table 2.
    w = np.array([46.9397533 / 24.8002001, 63.7056752 / 24.8001927, 83.7191875 / 24.8001872])
    found = solve_coefficients(SUBRANGES["TPW-Al"], w, np.array([1.89279768, 2.5689173, 3.3760086]))
    assert found == pytest.approx([-6.88168e-5, -2.89225e-5, 4.9476e-6], abs=6e-11, rel=0)
    (line,) = lines("convert", write(tmp_path / "t.toml", PALENCAR), 71.76548, "--u-r", 0.00013)
    assert line["t90_c"] == pytest.approx(514.017791, abs=1e-6)
    assert before_non_uniqueness(line) == pytest.approx(1.72, abs=0.005)


def test_palencars_rounded_covariance_is_refused(t90daq, tmp_path):
    covariance = [
        [6.2e-6**2, -4.7e-11, 1.3e-11],
        [-4.7e-11, 7.8e-6**2, -1.8e-11],
        [1.3e-11, -1.8e-11, 2.2e-6**2],
    ]
    powers = 1.8937468 ** np.array([1, 2, 3])
    assert powers @ covariance @ powers == pytest.approx(-3.7e-11, abs=5e-13)
    path = write(tmp_path / "t.toml", with_range(PRINTED, covariance=covariance))
    done = t90daq("convert", path, 71.76548)
    assert (done.returncode, done.stdout) == (2, "")
    assert "covariance: impossible: the correlation of b and c would be -1.05" in done.stderr
    assert "more digits" in done.stderr


@pytest.mark.parametrize("in_use", ["mean", "single", "later"])
def test_resistances_and_their_correlations_against_gtc(in_use):
    keys, points = PALENCAR["range"][0], ("Sn", "Zn", "Al")
    r = {p: ureal(keys["r_ohm"][p], keys["u_r_ohm"][p], independent=False) for p in points}
    water = {p: ureal(keys["r_tpw_ohm"][p], 1.17e-5, independent=False) for p in points}
    set_correlation(0.6, r["Sn"], r["Zn"])
    correlation = {"Sn, Zn": 0.6}
    if in_use == "single":
        water = dict.fromkeys(points, water["Zn"])
        table = with_range(PALENCAR, correlation=correlation, r_tpw_ohm=keys["r_tpw_ohm"]["Zn"])
    else:
        set_correlation(0.3, r["Al"], water["Al"])
        table = with_range(PALENCAR, correlation=correlation | {"TPW_Al,Al": 0.3})
    r_tpw = sum(water.values()) / 3
    if in_use == "later":
        r_tpw, table = ureal(24.80021, 2e-5), changed(table, r_tpw_ohm=24.80021, u_r_tpw_ohm=2e-5)

    thermometer = build(table)
    nodes = [(1.0, 1.0), *((r[p] / water[p], FIXED_POINTS[p].wr) for p in points)]
    for r_ohm in 25.0, 35.0, 71.76548, 83.0:
        w = r_ohm / r_tpw
        # The MSL guide's form of the equation: Lagrange's, through water and the three points.
        wr = sum(
            wr_i * math.prod((w - w_j) / (w_i - w_j) for w_j, _ in nodes if w_j is not w_i)
            for w_i, wr_i in nodes
        )
        converted = thermometer.convert(r_ohm)
        expected_mk = 1000 * wr.u / reference.ratio(converted.t90_c)[1]
        u_mk = math.hypot(converted.terms["r_tpw"], converted.terms["calibration"])
        assert u_mk == pytest.approx(expected_mk, rel=1e-5)
        rows = {row.quantity: row for row in budget_rows(thermometer, Measurement(r_ohm))}
        slope_mk = 1000 * reporting.sensitivity(wr, r["Zn"]) / reference.ratio(converted.t90_c)[1]
        assert rows["R(Zn)"].mk_per_unit == pytest.approx(slope_mk, rel=1e-5)


def test_covariance_follows_palencars_eq_9():
    covariance = np.array([[4e-11, -3e-11, 1e-11], [-3e-11, 6e-11, -1e-11], [1e-11, -1e-11, 5e-12]])
    converted = build(with_range(PRINTED, covariance=covariance.tolist())).convert(71.76548)
    powers = (converted.w - 1) ** np.array([1, 2, 3])
    expected_mk = 295.5298 * 1000 * math.sqrt(powers @ covariance @ powers)
    assert converted.terms["calibration"] == pytest.approx(expected_mk, rel=1e-5)
    assert converted.terms["r_tpw"] is None


def test_an_expanded_uncertainty_comes_back_at_its_point():
    table = with_range(TABLES["industrial"], expanded_mk={"Sn": 1.5, "Zn": 1.7, "Al": 4}, k=2)
    thermometer = build(table)
    converted = thermometer.convert(thermometer.r_ohm([0.01, 231.928, 419.527, 660.323]))
    assert converted.terms["calibration"] == pytest.approx([0, 0.75, 0.85, 2], abs=1e-5)


@pytest.mark.parametrize("name", ["H2-TPW", "TPW-Ag", "industrial", "cvd", "iec60751", "poly-3"])
def test_rows_terms_and_monte_carlo_agree(name):
    thermometer = build(TABLES[name])
    r_ohm = thermometer.r_ohm(
        np.average(thermometer.span_c, weights=[5, 1 if name == "cvd" else 20])
    )
    measurement, converted = Measurement(r_ohm, 1e-5, 2e-4), thermometer.convert(r_ohm)
    u_mk = math.hypot(1e-5 * converted.mk_per_ohm, 0.2, *(u or 0 for u in converted.terms.values()))
    parts = [row.contribution_mk or 0 for row in budget_rows(thermometer, measurement)]
    assert math.sqrt(sum(part * abs(part) for part in parts)) == pytest.approx(u_mk, rel=1e-9)
    simulated = monte_carlo(thermometer, measurement)
    assert simulated.u_mk == pytest.approx(u_mk, rel=0.01)
    assert 1000 * abs(simulated.t90_c - converted.t90_c) < 0.01 * u_mk
    # A tolerance is a rectangle, whose interval is narrower than 2 u.
    k = 0.9545 * math.sqrt(3) if name == "iec60751" else 2
    assert 500 * (simulated.high_c - simulated.low_c) == pytest.approx(k * u_mk, rel=0.015)


def test_few_degrees_of_freedom_widen_k(lines, tmp_path):
    path = write(tmp_path / "t.toml", PT100, u_calibration_mk=5, dof_calibration=4)
    (line,) = lines("convert", path, 110)
    assert line["k"] == pytest.approx(2.87, abs=0.005)  # GUM, Table G.2


def test_values_without_a_temperature_or_an_uncertainty(lines, tmp_path):
    path = write(tmp_path / "t.toml", PT100)
    known, unknown = lines("convert", path, 100, 1e9, "--budget", "--monte-carlo")
    assert (known["t90_c"], known["u_mk"], known["flags"]) == (0, None, "budget-incomplete")
    assert (unknown["status"], unknown["t90_c"], unknown["budget"]) == ("out-of-range", None, {})
    assert known.keys() == unknown.keys()


def test_printed_budget(t90daq, tmp_path):
    path = write(tmp_path / "t.toml", MSL)
    done = t90daq("convert", path, 56.53462, 1, "--u-t", 0.006, "--budget", "--monte-carlo")
    rows = {line.split()[0]: line.split()[1:] for line in done.stdout.splitlines() if line}
    assert rows["W(Sn)"] == ["1.8924658", "7.4e-06", "-195764", "1.449", "inf"]
    assert rows["drift"][1] == "unstated"
    assert rows["1"][-1] == "out-of-range"
    assert "200,000 trials" in done.stdout
    assert "instrument (--u-r); drift (u_drift_mk)" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["convert"], "give resistances"),
        (["convert", "nan"], "finite"),
        (["convert", 30, "--u-r=-1"], "--u-r"),
        (["convert", 30, "--column", "R"], "need --input"),
        (["convert", 30, "--input", "log.csv"], "--input takes no"),
        (["table", "--to", 500], "only from -25 to 444.527 °C"),
        (["table", "--from", 100, "--to", 50], "above its end"),
        (["table", "--step", 0], "--step"),
        (["table", "--step", 1e-5], "at most 200,000 rows"),
    ],
)
def test_bad_arguments(t90daq, tmp_path, arguments, cause):
    done = t90daq(arguments[0], write(tmp_path / "t.toml", MSL), *arguments[1:])
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr


def test_a_log_gives_what_single_values_give(lines, tmp_path):
    path = write(tmp_path / "t.toml", MSL)
    (tmp_path / "log.csv").write_text("r_ohm\n30.5\n56.53462\n")
    from_log = lines("convert", path, "--input", "log.csv", "--u-r", 1e-5)
    assert from_log == lines("convert", path, 30.5, 56.53462, "--u-r", 1e-5)


def test_table(t90daq, lines, tmp_path):
    path = write(tmp_path / "t.toml", PT100, u_calibration_mk=5)
    rows = lines("table", path, "--from", -200, "--to", 860, "--step", 10)
    assert [row["t90_c"] for row in rows] == list(range(-200, 870, 10))
    assert rows[10]["r_ohm"] == pytest.approx(60.2558, abs=5e-5)
    assert (rows[20]["ohm_per_k"], rows[20]["u_mk"]) == (pytest.approx(0.39083), 5)
    assert ["extrapolated" in row["flags"] for row in rows[-2:]] == [False, True]
    assert lines("table", path, "--from", 0.1, "--to", 0.3, "--step", 0.1)[-1]["t90_c"] == 0.3
    printed = [line.split() for line in t90daq("table", path).stdout.splitlines()]
    assert ["100", "138.50550", "0.379280", "5.00"] in printed


def test_one_value_needs_no_heavy_library(tmp_path):
    script = (
        "import sys, daq.cli\n"
        "try: daq.cli.main()\n"
        "finally: print({'scipy', 'rich', 'matplotlib', 'asyncio', 'openpyxl'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, "convert", write(tmp_path / "t.toml", MSL), "56.53462"]
    printed = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    assert "321.067007" in printed
    assert printed.endswith("set()\n")
