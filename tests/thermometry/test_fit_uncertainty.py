"""The uncertainty of a fit: what points state, share and show by their scatter."""

from dataclasses import replace

import numpy as np
import pytest

import daq
from daq.evaluation.fits import FitResult
from daq.thermometry import iec60751
from daq.thermometry.budget import combine
from daq.thermometry.fitting.compare import compare, leave_one_out_mk
from daq.thermometry.fitting.fit import fit_model
from daq.thermometry.fitting.least_squares import estimator
from daq.thermometry.fitting.points import Points
from daq.thermometry.fitting.ratios import fixed_point_ratios
from tests.thermometry.samples import el_matarawy, fixed_points, points_of, sprt_w

pytestmark = pytest.mark.filterwarnings("error")
BATH_C = np.array([0.0, 50, 100, 150, 200])


def u_mk(fit, t90_c):
    thermometer = FitResult(fit).thermometer
    converted = thermometer.convert(thermometer.r_ohm(t90_c))
    return combine(converted.terms | {"non_uniqueness": None}, converted.dof).u


def test_gum_h3():
    t = np.array(
        [21.521, 22.012, 22.512, 23.003, 23.507, 23.999, 24.513, 25.002, 25.503, 26.01, 26.511]
    )
    b = -np.array([171, 169, 166, 159, 164, 165, 156, 157, 159, 161, 160]) / 1000
    design = np.stack([np.ones(11), t - 20], axis=1)
    gain = estimator(design, np.ones(11))
    y = gain @ b
    squares = np.sum((b - design @ y) ** 2)
    covariance = squares / 9 * gain @ gain.T
    u = np.sqrt(np.diag(covariance))
    at_30 = np.array([1, 10])
    assert squares == pytest.approx(0.000110096583109, rel=1e-10)
    assert [*y, *u] == pytest.approx([-0.1712038, 0.002182698, 0.0028776, 0.00066794], rel=1e-5)
    assert covariance[0, 1] / u.prod() == pytest.approx(-0.9304, abs=5e-5)
    assert at_30 @ y == pytest.approx(-0.149377, abs=5e-7)
    assert np.sqrt(at_30 @ covariance @ at_30) == pytest.approx(0.0041386, abs=5e-8)


def test_covariance_from_scatter_is_that_of_gum_h3():
    # An exact quartic, so that the scatter is not platinum's own shape.
    points = el_matarawy("3489")
    smooth_ohm = np.polyval(np.polyfit(points.t90_c, points.r_ohm, 4), points.t90_c)
    points = replace(points, r_ohm=smooth_ohm + np.random.default_rng(1).normal(0, 1e-4, 11))
    solution, uncertainty, _ = fit_model("poly-4", points)
    expected, covariance = np.polyfit((points.t90_c - 280) / 320, points.r_ohm, 4, cov=True)
    assert solution.parameters == pytest.approx(expected[::-1], rel=1e-9)
    assert uncertainty.covariance == pytest.approx(covariance[::-1, ::-1], rel=1e-4, abs=0)
    assert (uncertainty.dof, uncertainty.scatter_only) == (6, True)


def test_weights_and_their_covariance():
    u = np.linspace(5, 60, 11)
    points = el_matarawy("3489", u_mk=u)
    solution, uncertainty, _ = fit_model("poly-4", points)
    x = (points.t90_c - 280) / 320
    ohm_per_k = np.polyval(np.polyder(np.polyfit(x, points.r_ohm, 4)), x) / 320
    expected, covariance = np.polyfit(x, points.r_ohm, 4, w=1000 / u / ohm_per_k, cov="unscaled")
    assert solution.parameters == pytest.approx(expected[::-1], abs=1e-6)
    assert uncertainty.covariance == pytest.approx(covariance[::-1, ::-1], rel=2e-3, abs=0)
    assert uncertainty.dof is None
    # Points this poor show nothing of the curve, so the misfit is what platinum may usually do.
    between = np.linspace(-1, 1, 65)
    off_ohm = np.polyval(np.polysub(expected, np.polyfit(x, points.r_ohm, 6)), between)
    off_mk = 1000 * off_ohm / np.interp(between, x, ohm_per_k)
    assert 1 < uncertainty.rms_misfit_mk / np.sqrt(np.mean(off_mk**2)) < 3


@pytest.mark.parametrize("model", ["cvd", "poly-2", "its90:TPW-Sn"])
def test_what_points_share_does_not_average_down(model):
    t90_c = np.linspace(0, 200, 41)
    r_ohm = 100 * sprt_w(t90_c) if "its90" in model else iec60751.r_ohm(t90_c)
    shared = fit_model(model, points_of(t90_c=t90_c, r_ohm=r_ohm, u_mk=1, u_common_mk=10))
    assert u_mk(shared, t90_c) == pytest.approx(10, rel=0.003)
    own = fit_model(model, points_of(t90_c=t90_c, r_ohm=r_ohm, u_mk=10))
    assert u_mk(own, 100.0) < 2.5


@pytest.mark.parametrize("states_u", [True, False])
def test_five_bath_points_cover_the_truth_without_overstating(states_u):
    random, between_c = np.random.default_rng(4), np.array([10.0, 75, 190])
    covered, sizes, whole = [], [], []
    for _ in range(100):
        errors_k = random.normal(0, 0.002, 5) + random.normal(0, 0.004)
        columns = {"u_common_mk": 4} | ({"u_mk": 2} if states_u else {})
        points = points_of(t90_c=BATH_C + errors_k, r_ohm=iec60751.r_ohm(BATH_C), **columns)
        converted = FitResult(fit_model("cvd", points)).thermometer.convert(
            iec60751.r_ohm(between_c)
        )
        u, _, k = combine(converted.terms, converted.dof)
        covered.append(1000 * abs(converted.t90_c - between_c) < k * u)
        sizes.append(converted.terms["calibration"])
        whole.append(u)
    assert 0.93 < np.mean(covered) < 0.99
    assert np.median(sizes) < 1.05 * np.hypot(2, 4)
    # Five such points cannot tell IEC 60751 from the reference function, which is 2 to 3 mK away.
    assert np.median(whole) < 1.05 * np.linalg.norm([2, 4, 2.5])


@pytest.mark.parametrize("u_r_tpw_ohm", [None, 0.003 * 25.5 * 0.0039885])
def test_nor_does_it_when_the_water_point_shares_it(u_r_tpw_ohm):
    columns = {"r_tpw_ohm": 25.5} | ({"u_r_tpw_ohm": u_r_tpw_ohm} if u_r_tpw_ohm else {})
    points = points_of(**fixed_points("TPW", "Sn", "Zn"), u_mk=0.01, u_common_mk=3, **columns)
    fit = fit_model("its90:TPW-Zn", points)
    assert u_mk(fit, np.linspace(1, 419, 9)) == pytest.approx(3, rel=0.01)


def test_one_spare_point_gives_one_degree_of_freedom():
    t90_c = BATH_C[:4]
    r_ohm = iec60751.r_ohm(t90_c + np.array([2, -3, 1, 2]) / 1000)
    fit = fit_model("cvd", points_of(t90_c=t90_c, r_ohm=r_ohm))
    converted = FitResult(fit).thermometer.convert(120.0)
    # GUM H.3.2 gives n - p, and its table G.2 gives 13.97 for that.
    terms = {"calibration": converted.terms["calibration"]}
    assert combine(terms, converted.dof)[1:] == pytest.approx((1, 13.97), rel=1e-3)


def test_a_repeat_says_nothing_of_the_equation():
    t90_c = np.array([0.002, 200, 400, 0.004])
    points = points_of(t90_c=t90_c, r_ohm=100 * sprt_w(t90_c), u_mk=1)
    once, twice = (fit_model("cvd", p).uncertainty for p in (points.only(t90_c > 0.003), points))
    assert twice.rms_misfit_mk == pytest.approx(once.rms_misfit_mk, rel=0.01)
    assert fit_model("cvd", replace(points, u_mk=None)).uncertainty.covariance is None


def test_repeats_that_share_their_error_do_not_average_it_down():
    once = el_matarawy("3489")
    thrice = Points(np.repeat(once.t90_c, 3), np.repeat(once.r_ohm, 3))
    first, second = (fit_model("poly-4", points) for points in (once, thrice))
    assert second.uncertainty.covariance == pytest.approx(
        first.uncertainty.covariance, rel=1e-6, abs=0
    )
    assert second.uncertainty.dof == first.uncertainty.dof
    assert second.uncertainty.rms_misfit_mk == pytest.approx(first.uncertainty.rms_misfit_mk)
    assert leave_one_out_mk(second.solution) == pytest.approx(leave_one_out_mk(first.solution))
    ranked = [{c.solution.plan.name for c in compare(points).ranking} for points in (once, thrice)]
    assert ranked[0] == ranked[1]


def realisations(tin_mk):
    t90_c = np.array([0.01, 419.527, *[231.928] * len(tin_mk)])
    r_ohm = 25.5 * sprt_w(t90_c + np.array([0, 0, *tin_mk]) / 1000)
    return points_of(t90_c=t90_c, r_ohm=r_ohm, u_mk=0.1)


def test_fixed_points_that_disagree_give_the_uncertainty_of_their_mean():
    fit = fit_model("its90:TPW-Zn", realisations([-2, 2]))
    assert u_mk(fit, 231.928) == pytest.approx(2, rel=1e-3)  # s / sqrt(n), GUM 4.2.3
    assert (fit.uncertainty.dof, fit.outliers.any()) == (pytest.approx(1, abs=0.01), False)
    assert "231.928 °C differ by 4.00 mK" in " ".join(FitResult(fit).notes)
    sound = fit_model("its90:TPW-Zn", realisations([-0.05, 0.05]))
    assert u_mk(sound, 231.928) == pytest.approx(0.1 / np.sqrt(2), rel=1e-3)
    assert "differ" not in " ".join(FitResult(sound).notes)


def test_a_noisy_fixed_point_is_not_vouched_for_by_a_quiet_one():
    t90_c = np.array([0.01, *[231.928] * 3, *[419.527] * 3])
    r_ohm = 25.5 * sprt_w(t90_c + np.array([0, 0, 0, 0, -1.7, 0, 1.7]) / 1000)
    u = [0.05, *[0.05] * 3, *[0.8] * 3]
    fit = fit_model("its90:TPW-Zn", points_of(t90_c=t90_c, r_ohm=r_ohm, u_mk=u))
    assert u_mk(fit, np.array([231.928, 419.527])) == pytest.approx(
        np.array([0.05, 1.7]) / np.sqrt(3), rel=1e-3
    )


def test_what_repeats_share_does_not_average_down():
    points = replace(realisations([0, 0, 0]), u_repeated_mk=np.full(5, 0.6))
    expected_mk = np.hypot(0.6, 0.1 / np.sqrt(3))
    assert u_mk(fit_model("its90:TPW-Zn", points), 231.928) == pytest.approx(expected_mk, rel=1e-3)


def test_an_r_tpw_that_moved_during_the_calibration_says_so():
    waters_ohm = np.array([25.5, 25.5002, 25.5004])
    t90_c = np.array([231.928, 419.527, 660.323])
    columns = {"r_tpw_ohm": waters_ohm, "u_r_tpw_ohm": 5e-6, "u_mk": 0.1}
    fit = fit_model("its90:7", points_of(t90_c=t90_c, r_ohm=waters_ohm * sprt_w(t90_c), **columns))
    assert np.sqrt(fit.uncertainty.covariance[0, 0]) == pytest.approx(2e-4, rel=1e-3)
    assert "R(TPW) moved by 3.93 mK" in " ".join(FitResult(fit).notes)


def test_a_slip_among_repeated_fixed_points_is_named():
    fit = fit_model("its90:TPW-Zn", realisations([0, 10, 0, 0]), drop_outliers=True)
    assert np.flatnonzero(fit.outliers).tolist() == [3]
    assert FitResult(fit).thermometer.t90_c(25.5 * sprt_w(231.928)) == pytest.approx(
        231.928, abs=1e-6
    )


def test_a_poor_equation_shows_as_misfit():
    fit = fit_model("cvd", el_matarawy("3489", u_mk=np.full(11, 2.0)))
    # poly-5 follows these points within 1 mK, and so shows where CVD goes wrong between them.
    t90_c, close = np.linspace(-40, 600, 65), fit_model("poly-5", el_matarawy("3489")).solution
    errors_mk = 1000 * (fit.solution.curves[0].t90_c(close.curves[0].r_ohm(t90_c)) - t90_c)
    assert np.interp(t90_c, *fit.uncertainty.misfit_mk.T) == pytest.approx(abs(errors_mk), abs=3)
    assert (abs(fit.solution.residual_mk) < 2 * u_mk(fit, fit.solution.points.t90_c)).all()


def test_an_exact_fit_invents_no_uncertainty():
    three = points_of(t90_c=BATH_C[::2], r_ohm=iec60751.r_ohm(BATH_C[::2]))
    terms = FitResult(fit_model("cvd", three)).thermometer.convert(110.0).terms
    assert terms["calibration"] is None
    assert fit_model("cvd", replace(three, u_common_mk=np.zeros(3))).uncertainty.covariance is None
    stated = fit_model("cvd", replace(three, u_mk=np.array([1.0, 2, 3])))
    thermometer = FitResult(stated).thermometer
    terms = thermometer.convert(three.r_ohm).terms
    assert terms["calibration"] == pytest.approx([1, 2, 3])
    # The curve passes through the points, so there the equation has no error to speak of.
    assert u_mk(stated, BATH_C[::2]) == pytest.approx([1, 2, 3], rel=0.01)


@pytest.mark.parametrize(("given", "expected"), [(2.43, 2.43), (2, 2), (None, 2), (273.15, 2)])
def test_a_reference_of_few_degrees_of_freedom_passes_its_k_on(given, expected):
    # GUM table G.2 gives 2.43 for 7 degrees of freedom.
    columns = fixed_points("TPW", "Sn", "Zn") | {"u_mk": [0.01] * 3, "u_common_mk": [3] * 3}
    result = daq.fit(columns | {"k": [given] * 3}, "its90:TPW-Zn")
    converted = result.thermometer.convert(columns["r_ohm"][1])
    assert combine(converted.terms, converted.dof).k == pytest.approx(expected, abs=0.01)
    assert fixed_point_ratios(result.fit)[0].k == pytest.approx(expected, abs=0.01)
