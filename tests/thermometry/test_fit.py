"""Fits: the papers' figures, outliers and the choice of a model."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from daq.errors import InputError
from daq.evaluation.fits import FitResult, fit_points
from daq.thermometry import iec60751, reference
from daq.thermometry.explicit import CVD_MODELS, Cvd
from daq.thermometry.fitting.compare import best_points, compare, leave_one_out_mk
from daq.thermometry.fitting.fit import fit_model
from daq.thermometry.fitting.outliers import find_outliers
from daq.thermometry.fitting.plan import make_plan
from daq.thermometry.fitting.points import Points
from daq.thermometry.fitting.solution import solve
from daq.thermometry.fixed_points import POINTS_C
from tests.support.certificates import MSL, build
from tests.thermometry.samples import el_matarawy, fixed_points, points_of, sprt_w

pytestmark = pytest.mark.filterwarnings("error")
CLEAN = ("3489", "3493", "3487", "3375")


def residuals_mk(model, points):
    return fit_model(model, points).solution.residual_mk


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
            points = Points(t90_c, r_ohm, stated and np.full(9, stated))
            named = find_outliers(solve(make_plan("cvd", points), points))
            alarms += not slip_k and named.any()
            found += slip_k and named[3]
    assert alarms <= 9
    assert found >= 90


def test_dropping_an_end_point_shortens_the_span():
    points = el_matarawy("3489")
    slipped = replace(points, r_ohm=points.r_ohm + 0.02 * (points.t90_c == -40))
    fit = fit_model("its90:TPW-Al", slipped, drop_outliers=True)
    assert FitResult(fit).thermometer.span_c == (-25, 600)


def test_repeats_do_not_win_an_overfit_its_recommendation():
    random, t90_c = np.random.default_rng(5), np.array([-40, -20, 0, 30, 60, 100, 200, 400.0])
    for _ in range(5):
        true_c = np.repeat(t90_c + random.normal(0, 0.003, 8), 3) + random.normal(0, 2e-4, 24)
        points = Points(np.repeat(t90_c, 3), 100 * sprt_w(true_c, a=-0.0185))
        assert not compare(points).recommended.startswith("poly")


def test_a_fit_that_is_better_than_its_points_by_luck_is_not_recommended():
    # Three baths' offsets make steps, which a polynomial of order 7 happens to follow.
    t90_c = np.array([-39.98, -20, 0, 30.01, 59.98, 79.95, 120.05, 160, 200.01])
    true_c = t90_c + np.array([2, 2, 0, -1, -1, -1, 3, 3, 3]) / 1000
    r_ohm = 100 * sprt_w(true_c, a=-0.0185)
    r_ohm = np.polynomial.Polynomial.fit(t90_c, r_ohm, 7)(t90_c)
    assert compare(Points(t90_c, r_ohm)).recommended == "poly-7"
    assert compare(Points(t90_c, r_ohm, u_mk=np.full(9, 1.2))).recommended.startswith("its90")


def test_a_comparison_of_fixed_points_names_the_exact_solution():
    points = points_of(**fixed_points("TPW", "Ga", "In", "Sn", "Zn"))
    assert any("--model its90:TPW-Zn solves" in note for note in fit_points(points, None).notes)
    for exact in fit_points(points, "its90:TPW-Zn"), fit_points(el_matarawy("3489"), None):
        assert not any("solves" in note for note in exact.notes)


def test_four_temperatures_that_can_judge_only_a_parabola_are_sent_to_a_better_model():
    t90_c = np.array([-196.0, 0, 425, 660])
    points = Points(t90_c, 100 * sprt_w(t90_c, a=-0.0185))
    assert any("--model marcarino-3" in note for note in fit_points(points, None).notes)
    advised = fit_points(points, "marcarino-3").thermometer
    assert advised.t90_c(100 * sprt_w(200.0, a=-0.0185)) == pytest.approx(200, abs=0.01)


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


def test_a_comparison_of_many_models_makes_no_false_outliers():
    random, t90_c = np.random.default_rng(6), np.array([0.0, 90, 210, 320, 430])
    named = 0
    for _ in range(40):
        r_ohm = 100 * sprt_w(t90_c + random.normal(0, 0.002, 5), a=-0.019)
        named += compare(points_of(t90_c=t90_c, r_ohm=r_ohm, u_mk=2)).outliers.any()
    assert named <= 4


@pytest.mark.parametrize("model", ["cvd", "poly-2", "poly-3", "marcarino-2"])
def test_a_poor_model_neither_hides_the_slips_nor_makes_any(model):
    def named(serial):
        points = el_matarawy(serial)
        return points.t90_c[fit_model(model, points).outliers].tolist()

    assert [named(serial) for serial in CLEAN] == [[]] * 4
    assert (named("3523"), 300 in named("3504")) == ([-10], True)
