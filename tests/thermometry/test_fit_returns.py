"""Hysteresis and drift, from the order of the points."""

import numpy as np
import pytest

import daq
from daq.outputs.text.fit import fit_json
from daq.thermometry.assessment import Measurement, budget_rows
from tests.thermometry.samples import expanded_mk, platinum_ohm

pytestmark = pytest.mark.filterwarnings("error")


def fitted(t90_c, off_mk, model="its90:TPW-Sn", **options):
    r_ohm = platinum_ohm(np.add(t90_c, np.divide(off_mk, 1000)))
    return daq.fit({"t90_c": t90_c, "r_ohm": r_ohm, "u_mk": [1] * len(t90_c)}, model, **options)


def outliers(result):
    return [i for i, point in enumerate(result.points) if point["outlier"]]


@pytest.mark.parametrize("model", ["cvd", "its90:TPW-Sn", "poly-3"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_return_from_the_other_side_is_hysteresis(model, sign):
    # The loop is 20 mK wide in the middle, and its shape is a sine's.
    t90_c = np.array([0, 45, 90, 135, 180, 90, 0.0])
    loop_mk = sign * 10 * np.sin(np.pi * t90_c / 180) * [-1, -1, -1, -1, 1, 1, 1]
    result = fitted(t90_c, loop_mk, model)
    (found,) = fit_json(result)["hysteresis"]
    assert (found["t90_c"], found["change_mk"]) == pytest.approx((90, sign * 20), abs=0.01)
    assert outliers(result) == []
    assert not [note for note in result.notes if "differ" in note]
    thermometer = result.thermometer
    assert thermometer.t90_c(platinum_ohm(90.0)) == pytest.approx(90, abs=0.001)
    rows = budget_rows(thermometer, Measurement(platinum_ohm(90.0)))
    (u_mk,) = (row.u for row in rows if row.quantity == "hysteresis")
    assert u_mk == pytest.approx(10 / np.sqrt(3), rel=0.01)
    # Either branch is covered everywhere, though only one was measured at 45 and 135 °C.
    between_c = np.linspace(0, 180, 37)
    for branch in 1, -1:
        r_ohm = platinum_ohm(between_c + branch * 0.01 * np.sin(np.pi * between_c / 180))
        u_mk = expanded_mk(thermometer, r_ohm)
        assert (1000 * abs(thermometer.t90_c(r_ohm) - between_c) < u_mk).all()
        assert u_mk.max() < 16


def test_a_run_that_starts_at_the_top_has_the_same_sign():
    result = fitted([200, 100, 20, 100, 150], [0, 5, 0, -5, -4])
    assert fit_json(result)["hysteresis"][0]["change_mk"] == pytest.approx(10, abs=0.01)


def test_a_return_from_the_same_side_is_only_a_repeat():
    summary = fit_json(fitted([20, 100, 150, 200, 20, 100], [0, 0, 0, 0, 0, 9]))
    assert [each["t90_c"] for each in summary["hysteresis"]] == [pytest.approx(20)]
    assert "100 °C differ by 9.00 mK" in " ".join(summary["notes"])


def test_a_return_to_the_ice_point_is_drift():
    t90_c = [0, 200, 150, 100, 50, 0]
    result = fitted(t90_c, [0, 0, 15, 15, 15, 15])
    summary = fit_json(result)
    assert (summary["drift_mk"], summary["hysteresis"]) == (pytest.approx(15, abs=0.01), [])
    assert outliers(result) == []
    # The thermometer is used as it ended.
    r_ohm = platinum_ohm(np.linspace(0, 200, 21) + 0.015)
    errors_mk = 1000 * abs(result.thermometer.t90_c(r_ohm) - np.linspace(0, 200, 21))
    assert (errors_mk < expanded_mk(result.thermometer, r_ohm)).all()


@pytest.mark.parametrize("slipped", [1, 5, 6, 3])
def test_a_gross_slip_is_named_even_at_a_return(slipped):
    off_mk = np.array([0, -4, -5, -4, 0, 4, 0.0])
    off_mk[slipped] += 300
    result = fitted([0, 50, 100, 150, 200, 50, 0], off_mk, drop_outliers=True)
    assert outliers(result) == [slipped]
    assert result.thermometer.t90_c(platinum_ohm(100.0)) == pytest.approx(100, abs=0.006)


def test_a_wide_loop_that_several_returns_show_is_no_slip():
    result = fitted([0, 50, 100, 150, 200, 150, 100, 50, 0], [0, -70, -95, -70, 0, 70, 95, 70, 0])
    assert len(fit_json(result)["hysteresis"]) == 3
    assert outliers(result) == []


@pytest.mark.parametrize("proportional", [True, False])
@pytest.mark.parametrize("step", range(1, 6))
def test_drift_is_covered_where_it_is_worth_most(proportional, step):
    # R(0 °C) moves by 15 mK, at some time between the two ice points.
    def drifted_ohm(t90_c):
        return platinum_ohm(t90_c) + 0.00586 * (platinum_ohm(t90_c) / 100 if proportional else 1)

    t90_c = np.array([0, 420, 300, 200, 100, 0.0])
    r_ohm = np.where(np.arange(6) < step, platinum_ohm(t90_c), drifted_ohm(t90_c))
    result = daq.fit({"t90_c": t90_c, "r_ohm": r_ohm, "u_mk": [1] * 6}, "its90:TPW-Zn")
    between_c = np.linspace(0, 420, 22)
    errors_mk = 1000 * abs(result.thermometer.t90_c(drifted_ohm(between_c)) - between_c)
    u_mk = expanded_mk(result.thermometer, drifted_ohm(between_c))
    assert (errors_mk < u_mk).all()
    assert u_mk.max() < 60
    assert outliers(result) == []


LOOP_C = np.array([0.01, 50, 100, 150, 200, 100, 0.01])
LOOP_OHM = platinum_ohm(LOOP_C + np.array([0, -8, -10, -8, 0, 10, 2]) / 1000)


def loop_from_file(tmp_path, order, header="time", cell="2026-03-0{} 10:00:00", **options):
    rows = [f"{cell.format(i + 1)},{LOOP_C[i]},{LOOP_OHM[i]:.7f},1" for i in order]
    (path := tmp_path / "loop.csv").write_text("\n".join([f"{header},t90_c,r_ohm,u_mk", *rows]))
    return fit_json(daq.fit(path, "its90:TPW-Sn", **options))


@pytest.mark.parametrize("order", [range(7), range(6, -1, -1), [6, 0, 1, 5, 2, 3, 4]])
@pytest.mark.parametrize(
    "column",
    [
        {},
        {"header": "Date,Time", "cell": "0{}.03.2026,10:00:00"},
        {"header": "when", "cell": "0{}/03/2026", "read_as": ["time=when", "day-first", "u_mk:mK"]},
    ],
)
def test_times_give_the_order_however_the_table_is_sorted(tmp_path, order, column):
    summary = loop_from_file(tmp_path, order, **column)
    assert summary["hysteresis"][0]["change_mk"] == pytest.approx(20, abs=0.01)
    assert summary["drift_mk"] == pytest.approx(2, abs=0.01)
    water_ohm = summary["r_tpw_before_ohm"], summary["r_tpw_after_ohm"]
    assert water_ohm == pytest.approx(LOOP_OHM[[0, -1]], abs=1e-7)
    assert [point["t90_c"] for point in summary["points"]] == LOOP_C[order].tolist()
    assert not any(point["outlier"] for point in summary["points"])


@pytest.mark.parametrize(
    ("column", "warned"),
    [
        ({"header": "time / min", "cell": "{}0"}, False),
        ({"read_as": ["time=none"]}, False),
        ({"cell": "0{}/03/2026"}, True),
        ({"cell": "morning"}, True),
    ],
)
def test_times_that_date_nothing_leave_the_order_as_listed(tmp_path, caplog, column, warned):
    summary = loop_from_file(tmp_path, [0, 6, 1, 2, 5, 3, 4], **column)
    assert summary["hysteresis"] == []
    assert "run in order of temperature" in " ".join(summary["notes"])
    assert ("in the order listed" in caplog.text) == warned


def test_a_point_within_its_own_uncertainty_is_no_outlier():
    t90_c = np.array([0, 30, 60, 100, 200, 300.0])
    table = {"t90_c": t90_c, "u_mk": [1] * 6, "u_common_mk": [1, 2, 2, 3, 30, 40]}
    for off_mk, named in ([0, 0, 0, 0, 25, -30], []), ([0, 0, 25, 0, 0, 0], [2]):
        r_ohm = platinum_ohm(t90_c + np.divide(off_mk, 1000))
        assert outliers(daq.fit(table | {"r_ohm": r_ohm}, "its90:TPW-Zn")) == named
