"""The equation's own error, and how points are weighted and share their errors."""

import numpy as np
import pytest

import daq
from daq.thermometry import iec60751
from tests.support.certificates import EL_MATARAWY_C, EL_MATARAWY_OHM
from tests.thermometry.samples import expanded_mk, platinum_ohm

pytestmark = pytest.mark.filterwarnings("error")


def errors_and_expanded_mk(model, t90_c, between_c, shift_k=lambda t: 0, **columns):
    t90_c, between_c = np.array(t90_c, float), np.array(between_c, float)
    columns = {name: np.full(len(t90_c), value) for name, value in columns.items()}
    table = {"t90_c": t90_c, "r_ohm": platinum_ohm(t90_c + shift_k(t90_c)), **columns}
    thermometer = daq.fit(table, model).thermometer
    r_ohm = platinum_ohm(between_c + shift_k(between_c))
    return 1000 * abs(thermometer.t90_c(r_ohm) - between_c), expanded_mk(thermometer, r_ohm)


@pytest.mark.parametrize(
    ("model", "t90_c"),
    [
        ("cvd", [-195.8, -70, 0, 120, 250]),  # no residual can show the error below 0 °C
        ("cvd", [0, 180, 420]),  # nor any here
        ("cvd", [-30, 0, 120, 230, 420]),  # one residual, which is all the equation's
        ("poly-4", [-190, -100, 0, 100, 200, 300]),
        ("marcarino-2", [0, 200, 400, 650]),
    ],
)
def test_u_follows_the_error_along_the_curve(model, t90_c):
    between_c = np.linspace(t90_c[0], t90_c[-1], 300)
    errors_mk, u_mk = errors_and_expanded_mk(model, t90_c, between_c, u_mk=1.0)
    assert errors_mk.max() > 15
    assert (errors_mk < u_mk).all()
    assert u_mk.max() < 2.5 * errors_mk.max()
    assert u_mk.min() < 0.2 * u_mk.max()


def test_residuals_add_what_platinums_shape_does_not_explain():
    t90_c, between_c = np.linspace(0, 400, 9), np.linspace(0, 400, 81)
    _, usual_mk = errors_and_expanded_mk("its90:8", t90_c, between_c, u_mk=1.0)
    errors_mk, odd_mk = errors_and_expanded_mk(
        "its90:8", t90_c, between_c, lambda t: 0.03 * np.sin(t / 55), u_mk=1.0
    )
    assert usual_mk.max() < 3 < 20 < errors_mk.max()
    assert np.mean(errors_mk < odd_mk) > 0.95


def test_points_that_scatter_beyond_what_they_state_widen_u():
    random, t90_c, covered = np.random.default_rng(8), np.linspace(0, 200, 9), []
    for _ in range(20):
        table = {"t90_c": t90_c + random.normal(0, 0.01, 9), "r_ohm": platinum_ohm(t90_c)}
        thermometer = daq.fit(table | {"u_mk": [2] * 9}, "its90:9").thermometer
        r_ohm = platinum_ohm(t90_c[1:] - 12)
        errors_mk = 1000 * abs(thermometer.t90_c(r_ohm) - (t90_c[1:] - 12))
        covered.append(errors_mk < expanded_mk(thermometer, r_ohm))
    assert np.mean(covered) > 0.93


def test_a_sensor_that_does_follow_iec_60751_is_not_charged_with_its90s_shape():
    t90_c = np.linspace(-200, 850, 22)
    fitted = daq.fit({"t90_c": t90_c, "r_ohm": iec60751.r_ohm(t90_c), "u_mk": [1] * 22}, "cvd")
    assert expanded_mk(fitted.thermometer, iec60751.r_ohm(t90_c[1:] - 20)).max() < 3
    assert fitted.notes == []


def test_only_rows_of_one_source_share_its_error():
    t90_c = np.array([0.0, 20, 150])
    table = {"t90_c": t90_c, "r_ohm": iec60751.r_ohm(t90_c), "u_mk": [0.5] * 3}
    table |= {"u_common_mk": [5] * 3, "u_source_mk": [4] * 3}
    # Lagrange's weights at 80 °C, which act on resistances.
    slopes = iec60751.A + 2 * iec60751.B * np.append(t90_c, 80)
    weights = np.array([-60 * 70 / 3000, 80 * 70 / 2600, 80 * 60 / 19500]) * slopes[:3] / slopes[3]
    for sources, by_source in (
        ("abc", weights),
        ("aab", [weights[:2].sum(), weights[2]]),
        ("aaa", [weights.sum()]),
    ):
        thermometer = daq.fit(table | {"source": list(sources)}, "cvd").thermometer
        parts = [*0.5 * weights, 3 * weights.sum(), *4 * np.array(by_source)]
        found_mk = thermometer.convert(iec60751.r_ohm(80.0)).terms["calibration"]
        assert found_mk == pytest.approx(np.linalg.norm(parts), rel=1e-6)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"u_source_mk": [1] * 3, "u_common_mk": [2] * 3}, "needs a source"),
        ({"u_source_mk": [1, 3, 1], "u_common_mk": [2] * 3, "source": list("abc")}, "exceed"),
    ],
)
def test_an_impossible_u_source_is_refused(columns, cause):
    with pytest.raises(daq.InputError, match=cause):
        daq.fit({"t90_c": [0, 100, 200], "r_ohm": [100, 138.5, 175.86], **columns}, "cvd")


def test_a_point_with_a_large_common_part_does_not_pull_the_good_ones():
    t90_c, off_k = np.array([0.0, 40, 80, 120, 250, 380]), np.array([0, 0, 0, 0, 0.03, -0.03])
    table = {"t90_c": t90_c, "r_ohm": platinum_ohm(t90_c + off_k), "u_mk": [1] * 6}
    fitted = daq.fit(table | {"u_common_mk": [1, 1, 2, 2, 35, 50]}, "its90:TPW-Zn")
    assert max(abs(point["residual_mk"]) for point in fitted.points[:4]) < 0.5


@pytest.mark.parametrize("model", ["cvd", "marcarino-3", "its90:TPW-Al"])
def test_a_few_of_el_matarawys_points_give_a_u_that_covers_the_others(model):
    random, t90_c, covered = np.random.default_rng(2), np.array(EL_MATARAWY_C), []
    for serial in ("3489", "3493", "3487", "3375") * 4:
        chosen = [0, 3, *random.choice(range(4, 10), random.integers(1, 3), replace=False), 10]
        r_ohm = np.array(EL_MATARAWY_OHM[serial])
        table = {"t90_c": t90_c[chosen], "r_ohm": r_ohm[chosen], "u_mk": [0.2] * len(chosen)}
        thermometer, others_ohm = daq.fit(table, model).thermometer, np.delete(r_ohm, chosen)
        errors_mk = 1000 * abs(thermometer.t90_c(others_ohm) - np.delete(t90_c, chosen))
        covered += list(errors_mk < expanded_mk(thermometer, others_ohm))
    assert np.mean(covered) > 0.9
