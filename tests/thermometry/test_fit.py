"""Fits: the papers' figures, outliers, uncertainty and the choice of a model."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from daq.errors import InputError
from daq.outputs.fit_summary import Result, fit_json
from daq.thermometry import iec60751, reference
from daq.thermometry.budget import combine
from daq.thermometry.explicit import CVD_MODELS, Cvd
from daq.thermometry.fitting.compare import best_points, compare, leave_one_out_mk
from daq.thermometry.fitting.fit import fit_model
from daq.thermometry.fitting.least_squares import estimator
from daq.thermometry.fitting.points import Points
from daq.thermometry.fixed_points import POINTS_C
from tests.support.certificates import MSL, build
from tests.thermometry.samples import el_matarawy, fixed_points, sprt_w

pytestmark = pytest.mark.filterwarnings("error")
CLEAN = ("3489", "3493", "3487", "3375")
BATH_C = np.array([0.0, 50, 100, 150, 200])


def points_of(**columns):
    length = len(columns["t90_c"])
    return Points(**{k: np.broadcast_to(np.array(v, float), length) for k, v in columns.items()})


def residuals_mk(model, points):
    return fit_model(model, points).solution.residual_mk


def u_mk(fit, t90_c):
    thermometer = Result(fit).thermometer()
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
    points = el_matarawy("3489")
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
    assert (uncertainty.dof, uncertainty.misfit_mk) == (None, 0)


def test_residuals_of_3489():
    points = el_matarawy("3489")
    for model, rms_mk in {"cvd": 15.3, "poly-3": 17.0, "poly-4": 2.1, "poly-5": 0.6}.items():
        assert np.sqrt(np.mean(residuals_mk(model, points) ** 2)) == pytest.approx(rms_mk, abs=0.06)
    for model, largest_mk in {"cvd": 24.9, "marcarino-2": 10.8, "marcarino-3": 2.9}.items():
        assert abs(residuals_mk(model, points)).max() == pytest.approx(largest_mk, abs=0.06)


# Marcarino's eq. 3 with the sign of γ as printed: t - f(t) where ours is t + f(t).
AS_PRINTED = tuple(2 * (i == 1) - c for i, c in enumerate(CVD_MODELS["marcarino-3"]))


@pytest.mark.parametrize(
    ("correction", "largest_mk"),
    list(zip([*CVD_MODELS.values(), AS_PRINTED], [73, 22, 2.6, 143], strict=True)),
)
def test_marcarino_against_the_reference_function(correction, largest_mk):
    t90_c = np.linspace(0, 655, 656)
    # The paper holds R0, and fits only A and B.
    line, square = (Cvd([1, *ab, 0], correction).r_ohm(t90_c) - 1 for ab in ([1, 0], [0, 1]))
    wr, dwr_per_k = reference.ratio(t90_c, 0.0)
    design, rise = np.stack([line, square], axis=1), wr / wr[0] - 1
    left_mk = 1000 * (design @ np.linalg.lstsq(design, rise)[0] - rise) / dwr_per_k
    assert abs(left_mk).max() == pytest.approx(largest_mk, rel=0.025)


@pytest.mark.parametrize("serial", CLEAN)
def test_ranking_of_el_matarawys_table(serial):
    comparison = compare(el_matarawy(serial))
    sfe_mk = {c.solution.plan.name: c.sfe_mk for c in comparison.ranking}
    expected = {
        "its90:TPW-Al": (0.5, 1.4),
        "poly-5": (0.85, 1.3),
        "poly-4": (2.4, 2.8),
        "cvd": (18, 19.5),
        "poly-3": (20.5, 21.5),
    }
    for model, (low, high) in expected.items():
        assert low < sfe_mk[model] < high
    assert [model for model in sfe_mk if model in expected][2:] == ["poly-4", "cvd", "poly-3"]
    loo_mk = {c.solution.plan.name: c.loo_mk for c in comparison.ranking}
    assert sfe_mk["poly-8"] < sfe_mk["poly-5"] and loo_mk["poly-8"] > 10 * loo_mk["poly-5"]
    assert comparison.recommended.startswith("its90:")
    assert not comparison.outliers.any()


def test_thermometer_012_scatters_about_cvd():
    t90_c = [
        -69.883,
        -39.892,
        -20.366,
        -10.349,
        0,
        49.978,
        100.441,
        150.075,
        250.093,
        345.86,
        443.494,
    ]
    r_ohm = [
        72.321,
        84.271,
        91.982,
        95.921,
        99.975,
        119.376,
        138.603,
        157.29,
        194.135,
        228.221,
        261.717,
    ]
    assert abs(residuals_mk("cvd", points_of(t90_c=t90_c, r_ohm=r_ohm))[6:]).max() > 100


@pytest.mark.parametrize("model", ["its90:TPW-Al", "poly-5"])
def test_the_slips_are_named_and_no_sound_point(model):
    def named(serial):
        fit = fit_model(model, el_matarawy(serial), drop_outliers=True)
        t90_c, residual_mk = fit.solution.points.t90_c, fit.solution.residual_mk
        return dict(zip(t90_c[fit.outliers], residual_mk[fit.outliers], strict=True))

    assert [named(serial) for serial in CLEAN] == [{}] * 4
    assert named("3523") == {-10: pytest.approx(-10, abs=1)}
    # Behind its gross slip, 3504 has a small one: at -40 °C its W is 10 mK above all the others'.
    slips = named("3504")
    assert slips.pop(300) == pytest.approx(-586, abs=5)
    assert list(slips) == [-40]
    assert slips[-40] > 5


def test_of_two_explanations_the_smaller_slip_is_named():
    fit = fit_model("its90:Hg-Ga,TPW-Al", el_matarawy("3523"))
    assert fit.solution.points.t90_c[fit.outliers] == [-10]
    assert fit.solution.kept.all()


def test_a_slip_does_not_choose_the_model():
    comparison = compare(el_matarawy("3504"))
    assert comparison.recommended.startswith("its90:")
    assert comparison.outliers[7]


@pytest.mark.parametrize("stated", [None, 3.0])
def test_false_alarms_are_rare_and_slips_are_found(stated):
    random, t90_c = np.random.default_rng(3), np.linspace(0, 400, 9)
    alarms = found = 0
    for _ in range(100):
        errors_k = random.normal(0, 0.003, 9)
        for slip_k in 0, 0.03:
            r_ohm = iec60751.r_ohm(t90_c + errors_k + slip_k * (t90_c == 150))
            named = fit_model("cvd", Points(t90_c, r_ohm, stated and np.full(9, stated))).outliers
            alarms += not slip_k and named.any()
            found += slip_k and named[3]
    assert alarms <= 9
    assert found >= 90


def test_dropping_an_end_point_shortens_the_span():
    points = el_matarawy("3489")
    slipped = replace(points, r_ohm=points.r_ohm + 0.02 * (points.t90_c == -40))
    fit = fit_model("its90:TPW-Al", slipped, drop_outliers=True)
    assert Result(fit).thermometer().span_c == (-25, 600)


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
    covered, sizes = [], []
    for _ in range(150):
        errors_k = random.normal(0, 0.002, 5) + random.normal(0, 0.004)
        columns = {"u_common_mk": 4} | ({"u_mk": 2} if states_u else {})
        points = points_of(t90_c=BATH_C + errors_k, r_ohm=iec60751.r_ohm(BATH_C), **columns)
        converted = (
            Result(fit_model("cvd", points)).thermometer().convert(iec60751.r_ohm(between_c))
        )
        u, _, k = combine(converted.terms, converted.dof)
        covered.append(1000 * abs(converted.t90_c - between_c) < k * u)
        sizes.append(u)
    assert 0.93 < np.mean(covered) < 0.99
    assert np.median(sizes) < 1.05 * np.hypot(2, 4)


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
    converted = Result(fit).thermometer().convert(120.0)
    # GUM H.3.2 gives n - p, and its table G.2 gives 13.97 for that.
    assert combine(converted.terms, converted.dof)[1:] == pytest.approx((1, 13.97), rel=1e-3)


def test_a_repeat_says_nothing_of_the_equation():
    t90_c = np.array([0.002, 200, 400, 0.004])
    points = points_of(t90_c=t90_c, r_ohm=100 * sprt_w(t90_c), u_mk=1)
    assert Result(fit_model("cvd", points)).thermometer().convert(130.0).terms["model"] is None
    assert fit_model("cvd", replace(points, u_mk=None)).uncertainty.covariance is None


def test_repeats_that_share_their_error_do_not_average_it_down():
    once = el_matarawy("3489")
    thrice = Points(np.repeat(once.t90_c, 3), np.repeat(once.r_ohm, 3))
    first, second = (fit_model("poly-4", points) for points in (once, thrice))
    assert second.uncertainty.covariance == pytest.approx(
        first.uncertainty.covariance, rel=1e-6, abs=0
    )
    assert second.uncertainty[2:] == pytest.approx(first.uncertainty[2:])
    assert leave_one_out_mk(second.solution) == pytest.approx(leave_one_out_mk(first.solution))
    ranked = [{c.solution.plan.name for c in compare(points).ranking} for points in (once, thrice)]
    assert ranked[0] == ranked[1]


def test_repeats_do_not_win_an_overfit_its_recommendation():
    random, t90_c = np.random.default_rng(5), np.array([-40, -20, 0, 30, 60, 100, 200, 400.0])
    for _ in range(5):
        true_c = np.repeat(t90_c + random.normal(0, 0.003, 8), 3) + random.normal(0, 2e-4, 24)
        points = Points(np.repeat(t90_c, 3), 100 * sprt_w(true_c, a=-0.0185))
        assert not compare(points).recommended.startswith("poly")


def realisations(tin_mk):
    t90_c = np.array([0.01, 419.527, *[231.928] * len(tin_mk)])
    r_ohm = 25.5 * sprt_w(t90_c + np.array([0, 0, *tin_mk]) / 1000)
    return points_of(t90_c=t90_c, r_ohm=r_ohm, u_mk=0.1)


def test_fixed_points_that_disagree_give_the_uncertainty_of_their_mean():
    fit = fit_model("its90:TPW-Zn", realisations([-2, 2]))
    assert u_mk(fit, 231.928) == pytest.approx(2, rel=1e-3)  # s / sqrt(n), GUM 4.2.3
    assert (fit.uncertainty.dof, fit.outliers.any()) == (pytest.approx(1, abs=0.01), False)
    assert "231.928 °C differ by 4.00 mK" in " ".join(fit_json(Result(fit))["notes"])
    sound = fit_model("its90:TPW-Zn", realisations([-0.05, 0.05]))
    assert u_mk(sound, 231.928) == pytest.approx(0.1 / np.sqrt(2), rel=1e-3)
    assert "differ" not in " ".join(fit_json(Result(sound))["notes"])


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
    assert "R(TPW) moved by 3.93 mK" in " ".join(fit_json(Result(fit))["notes"])


def test_a_slip_among_repeated_fixed_points_is_named():
    fit = fit_model("its90:TPW-Zn", realisations([0, 10, 0, 0]), drop_outliers=True)
    assert np.flatnonzero(fit.outliers).tolist() == [3]
    assert Result(fit).thermometer().t90_c(25.5 * sprt_w(231.928)) == pytest.approx(
        231.928, abs=1e-6
    )


def test_a_poor_equation_shows_as_misfit():
    fit = fit_model("cvd", el_matarawy("3489", u_mk=np.full(11, 2.0)))
    assert fit.uncertainty.misfit_mk == pytest.approx(19, abs=0.5)
    assert (abs(fit.solution.residual_mk) < 2 * u_mk(fit, fit.solution.points.t90_c)).all()


def test_an_exact_fit_invents_no_uncertainty():
    three = points_of(t90_c=BATH_C[::2], r_ohm=iec60751.r_ohm(BATH_C[::2]))
    terms = Result(fit_model("cvd", three)).thermometer().convert(110.0).terms
    assert (terms["calibration"], terms["model"]) == (None, None)
    assert fit_model("cvd", replace(three, u_common_mk=np.zeros(3))).uncertainty.covariance is None
    stated = fit_model("cvd", replace(three, u_mk=np.array([1.0, 2, 3])))
    assert u_mk(stated, BATH_C[::2]) == pytest.approx([1, 2, 3])
    assert stated.uncertainty.misfit_mk is None


def test_redundant_fixed_points_check_the_solution_without_moving_it():
    every = points_of(**fixed_points("TPW", "Ga", "In", "Sn", "Zn"))
    solution = fit_model("its90:TPW-Zn", every).solution
    assert solution.used.tolist() == [True, False, False, True, True]
    assert abs(solution.residual_mk[solution.used]).max() < 0.002 < abs(solution.residual_mk[2])
    assert fit_model("its90:TPW-Zn", every, least_squares=True).solution.used.all()


def test_r_tpw_given_holds_and_free_is_found():
    t90_c = np.array([-30.0, 50, 100, 200, 300, 400])
    keys = {"subrange": 8, "a": -0.0195, "b": -1e-4, "valid_c": [-30, 400]}
    r_ohm = build(MSL, r_tpw_ohm=100.02, range=[keys]).r_ohm(t90_c)
    free = fit_model("its90:8", points_of(t90_c=t90_c, r_ohm=r_ohm)).solution
    assert free.parameters == pytest.approx([100.02, -0.0195, -1e-4], rel=1e-8)
    given = fit_model("its90:8", points_of(t90_c=t90_c, r_ohm=r_ohm, r_tpw_ohm=100.021)).solution
    assert (given.parameters[0], given.dof, free.dof) == (100.021, 4, 3)


# Moiseeva and Pokhodun, Table 2: measured less calculated, in mK. Model 0 at gold and copper;
# then what must follow for ΔW1 at silver, and for ΔW2 at silver and gold.
@pytest.mark.parametrize(
    ("w_ag", "gold", "copper", "follows"),
    [
        (4.285530, 5.6, -12.9, [-3.1, 6.5, 17.3]),
        (4.285072, 0.9, -3.9, [-0.5, 1.9, 4.5]),
        (4.285088, 1.9, -3.2, [-1.1, 1.6, 4.8]),
        (4.285396, -2.3, -5.5, [1.3, 2.8, 2.6]),
        (4.285798, 0.3, -3.7, [-0.1, 1.8, 3.6]),
        (4.285698, 6.1, -11.8, [-3.4, 5.9, 16.8]),  # printed as -1.2
        (4.285645, 1.3, -2.4, [-0.7, 1.2, 3.5]),  # printed as 2.2
    ],
)
def test_moiseevas_table_2(w_ag, gold, copper, follows):
    w = {"Sn": 1.89257, "Zn": 2.56852, "Al": 3.3754, "Ag": w_ag}
    base = build(MSL, model="moiseeva-0", r_tpw_ohm=1, range=[{"subrange": "TPW-Cu", "w": w}])
    w |= {"Au": base.r_ohm(1064.18 + gold / 1000), "Cu": base.r_ohm(1084.62 + copper / 1000)}
    points = points_of(t90_c=[POINTS_C[p] for p in w], r_ohm=list(w.values()), r_tpw_ohm=1)
    zero, first, second = (residuals_mk(f"moiseeva-{n}", points) for n in range(3))
    assert zero == pytest.approx([0, 0, 0, 0, gold, copper], abs=1e-5)
    assert [first[3], second[3], second[4]] == pytest.approx(follows, abs=0.11)
    assert residuals_mk("moiseeva-3", points)[4] == pytest.approx(0, abs=1e-5)
    assert residuals_mk("moiseeva-3:TPW-Cu", points)[5] == pytest.approx(0, abs=1e-5)


def test_leave_one_out_is_what_refitting_gives():
    points = el_matarawy("3489")
    errors_mk = []
    for i in range(1, 10):
        curve = fit_model("poly-5", points.only(np.arange(11) != i)).solution.curves[0]
        errors_mk.append(1000 * (curve.t90_c(points.r_ohm[i]) - points.t90_c[i]))
    found_mk = leave_one_out_mk(fit_model("poly-5", points).solution)
    assert found_mk == pytest.approx(np.sqrt(np.mean(np.square(errors_mk))), rel=1e-4)


def test_best_points_are_what_trying_them_all_gives():
    points = el_matarawy("3489")
    x = points.t90_c / 600

    def rms_mk(chosen):
        series = np.polyfit(x[list(chosen)], points.r_ohm[list(chosen)], 4)
        miss_k = (points.r_ohm - np.polyval(series, x)) / np.polyval(np.polyder(series), x) * 600
        return 1000 * np.sqrt(np.mean(miss_k**2))

    expected = min(combinations(range(11), 5), key=rms_mk)
    selection = best_points(fit_model("poly-4", points), 5)
    assert tuple(np.flatnonzero(selection.chosen)) == expected
    assert selection.rms_mk == pytest.approx(rms_mk(expected), rel=1e-3)


def test_best_points_among_too_many_to_try():
    t90_c = np.linspace(0, 600, 61)
    fit = fit_model("cvd", points_of(t90_c=t90_c, r_ohm=100 * sprt_w(t90_c)))
    selection = best_points(fit, 5)
    assert (selection.chosen.sum(), selection.exhaustive) == (5, False)
    assert selection.rms_mk < 1.02 * np.sqrt(np.mean(fit.solution.residual_mk**2))


def test_ninth_order_keeps_its_digits_on_a_short_span_far_from_zero():
    t90_c = np.linspace(600, 650, 30)
    assert (
        abs(residuals_mk("poly-9", points_of(t90_c=t90_c, r_ohm=25 * sprt_w(t90_c)))).max() < 1e-6
    )


def test_a_fit_that_turns_back_is_refused():
    t90_c = np.array([0, 2, 4, 6, 200, 400.0])
    points = points_of(
        t90_c=t90_c, r_ohm=iec60751.r_ohm(t90_c) + np.array([0, 1, -1, 0, 0, 0]) / 100
    )
    with pytest.raises(InputError, match="not monotonic"):
        fit_model("poly-5", points)
