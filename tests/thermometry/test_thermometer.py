"""What every thermometer does, whatever its model."""

import math
import pickle

import numpy as np
import pytest

import daq
import daq.thermometry
from daq.thermometry.fixed_points import POINTS_C
from daq.thermometry.subranges import SUBRANGES
from tests.support.certificates import ISOTECH, MSL, PT100, build, write
from tests.thermometry.samples import TABLES, its90

pytestmark = pytest.mark.filterwarnings("error")
NONSENSE = [0.0, -0.0, -25.0, 5e-324, 1e308, -1e308, math.inf, -math.inf, math.nan]


@pytest.fixture(scope="module", params=TABLES)
def thermometer(request):
    return build(TABLES[request.param])


def numbers(conversion):
    columns = [*conversion[:3], *conversion.flags.values(), *conversion.terms.values()]
    return np.array([column for column in columns if column is not None], dtype=float)


def test_round_trips_close(thermometer):
    low, high = thermometer.span_c
    t90_c = np.append(np.linspace(low, high, 2001), np.clip([0, 0.005, 0.01], low, high))
    assert abs(thermometer.t90_c(thermometer.r_ohm(t90_c)) - t90_c).max() < 1e-9


def test_floats_and_arrays_agree_to_the_bit(thermometer):
    edges_ohm = np.array(thermometer.layout.edges_ohm)
    inside = np.geomspace(0.99 * edges_ohm[0], 1.01 * edges_ohm[-1], 150)
    r_ohm = np.concatenate([inside, edges_ohm, np.nextafter(edges_ohm, 0), NONSENSE])
    np.random.default_rng(1).shuffle(r_ohm)
    singly = np.array([numbers(thermometer.convert(r)) for r in r_ohm.tolist()]).T
    for part in slice(None), slice(None, None, -3), slice(7, 8):
        np.testing.assert_array_equal(numbers(thermometer.convert(r_ohm[part])), singly[:, part])
    t90_c = singly[0]
    np.testing.assert_array_equal(thermometer.t90_c(r_ohm), t90_c)
    np.testing.assert_array_equal(thermometer.r_ohm(t90_c), list(map(thermometer.r_ohm, t90_c)))


def test_the_slope_is_the_true_one(thermometer):
    t90_c = np.linspace(*thermometer.span_c, 9)[1:-1] + 0.123
    ohm_per_mk = (thermometer.r_ohm(t90_c + 5e-4) - thermometer.r_ohm(t90_c - 5e-4)) / 1.0
    converted = thermometer.convert(thermometer.r_ohm(t90_c))
    assert converted.mk_per_ohm * ohm_per_mk == pytest.approx(1, rel=2e-6)


def test_nonsense_has_no_temperature_and_the_usual_keys(thermometer):
    usual = thermometer.convert(thermometer.r_ohm(sum(thermometer.span_c) / 2))
    assert usual.terms.keys() == thermometer.keys.keys()
    for r_ohm in NONSENSE:
        converted = thermometer.convert(r_ohm)
        assert math.isnan(converted.t90_c)
        assert converted.terms.keys() == usual.terms.keys()
        assert converted.flags == dict.fromkeys(usual.flags, False)


def test_long_arrays_of_any_shape():
    thermometer = build(TABLES["joined"])
    r_ohm = np.random.default_rng(2).uniform(0, 120, (3, 11_111))
    t90_c = thermometer.t90_c(r_ohm)
    assert t90_c.shape == r_ohm.shape
    np.testing.assert_array_equal(t90_c[:, ::500], np.vectorize(thermometer.t90_c)(r_ohm[:, ::500]))
    assert thermometer.t90_c([]).shape == thermometer.convert(np.empty(0)).t90_c.shape == (0,)
    assert type(thermometer.t90_c(30)) is type(thermometer.r_ohm(np.float32(30))) is float


def test_past_the_span():
    thermometer = build(MSL)
    for beyond_k, extrapolated in (0.099, False), (0.101, True), (24.99, True):
        for t90_c in -beyond_k, 419.527 + beyond_k:
            converted = thermometer.convert(thermometer.r_ohm(t90_c))
            assert converted.t90_c == pytest.approx(t90_c, abs=1e-9)
            assert converted.flags["extrapolated"] is extrapolated
    assert np.isnan(thermometer.r_ohm([-25.01, 444.54])).all()
    far_ohm = build(MSL, extrapolate_k=100).r_ohm([-25.01, 444.54])
    assert np.isnan(thermometer.t90_c(far_ohm)).all()
    strict = build(MSL, extrapolate_k=0)
    assert np.isnan(strict.r_ohm([419.62, 419.63])).tolist() == [False, True]


def test_a_polynomial_is_not_followed_past_its_turn():
    # R peaks at 149.8 Ω and 146 °C, so 130 °C and 160 °C would nearly share a resistance.
    keys = {"model": "poly-9", "coefficients_ohm": [100, 39.083, -0.5775, *[0] * 6, -0.2]}
    thermometer = build(TABLES["poly-3"], **keys, scale_k=100, valid_c=[0, 100], extrapolate_k=100)
    assert thermometer.t90_c(thermometer.r_ohm(130)) == pytest.approx(130)
    assert math.isnan(thermometer.r_ohm(160))
    assert math.isnan(thermometer.t90_c(149.9))


def test_the_first_range_listed_wins_and_keeps_its_edge():
    lower, upper = (build(ISOTECH, range=[table]) for table in ISOTECH["range"])
    both, swapped = build(ISOTECH), build(ISOTECH, range=ISOTECH["range"][::-1])
    for t90_c, winner in (15, lower), (29.8, lower), (29.9, upper), (-5, lower):
        assert both.r_ohm(t90_c) == winner.r_ohm(t90_c)
        assert both.t90_c(winner.r_ohm(t90_c)) == pytest.approx(t90_c, abs=1e-9)
    assert swapped.r_ohm(15) == upper.r_ohm(15) != lower.r_ohm(15)
    assert swapped.r_ohm(-0.05) == lower.r_ohm(-0.05)


def test_unstated_terms_are_never_zero():
    assert build(PT100).convert(110.0).terms == dict.fromkeys(("calibration", "model", "drift"))
    assert build(PT100, u_drift_mk=0).convert(110.0).terms["drift"] == 0
    mixed = build(MSL, range=[*MSL["range"], {"subrange": 4, "a": -1e-4, "b": 1e-6}])
    assert np.isnan(mixed.convert(np.array([10, 30.0])).terms["calibration"]).tolist() == [1, 0]
    cold = its90(SUBRANGES["H2-TPW"])
    assert math.isnan(build(cold).convert(0.1).terms["non_uniqueness"])
    assert build(cold, u_non_uniqueness_mk=0.6).convert(0.1).terms["non_uniqueness"] == 0.6


def test_an_industrial_thermometer_in_the_its90_form_must_state_its_misfit():
    thermometer = build(TABLES["industrial"])
    assert thermometer.convert(40.0).terms["model"] is None
    assert "misses the ITS-90 criteria" in thermometer.warnings[0]
    assert "model" not in build(MSL).keys


@pytest.mark.parametrize("rows", [[[100, 8], [0, 4]], {"0": 4, "100.0": 8}])
def test_uncertainty_against_temperature(rows):
    thermometer = build(PT100, u_calibration_mk=rows)
    converted = thermometer.convert(thermometer.r_ohm([-50, 25, 400]))
    assert converted.terms["calibration"] == pytest.approx([4, 5, 8])


@pytest.mark.parametrize(
    ("model", "exact_c", "approximate_c", "limit_mk"),
    [
        ("moiseeva-0:TPW-Cu", 961.8, 1064.18, 6.1),
        ("moiseeva-0:TPW-Cu", 961.8, 1084.62, 13),
        ("moiseeva-1:TPW-Au", 660.35, 961.78, 3.5),
        ("moiseeva-2:TPW-Cu", 660.35, 1064.18, 17.3),
        ("moiseeva-3:TPW-Au", 660.35, 661, 15),
        ("moiseeva-4:TPW-Cu", 660.35, 961.78, 27),
        ("moiseeva-5:TPW-Au", None, 800, 25),
        ("moiseeva-6:TPW-Cu", None, 0.01, 5),
        ("moiseeva-7:TPW-Au", None, 180, 7),
        ("moiseeva-8:TPW-Cu", None, 961.78, 20),
    ],
)
def test_moiseeva_is_flagged_from_where_it_leaves_its90(model, exact_c, approximate_c, limit_mk):
    thermometer = build(TABLES[model])
    converted = thermometer.convert(thermometer.r_ohm(approximate_c))
    assert converted.flags["approximation"]
    assert converted.terms["model"] == pytest.approx(limit_mk / 3**0.5)
    if exact_c:
        converted = thermometer.convert(thermometer.r_ohm(exact_c))
        assert (converted.flags["approximation"], converted.terms["model"]) == (False, 0)
        assert build(TABLES["TPW-Ag"]).r_ohm(500) == pytest.approx(
            thermometer.r_ohm(500), abs=1e-11
        )


@pytest.mark.parametrize(
    ("number", "last"),
    [
        (3, lambda w, at: 2e-6 * max(w - at["Al"], 0) ** 3),
        (4, lambda w, at: 2e-6 * max(w - at["Al"], 0) ** 4),
        (5, lambda w, at: 2e-6 * max(w - at["Zn"], 0) ** 2),
        (7, lambda w, at: 2e-6 * (w - 1) ** 2),
    ],
)
def test_moiseevas_forms(number, last):
    coefficients = {"b": 0, "c": 0, "d": 2e-6} if number < 5 else {"b": 2e-6}
    keys = {"subrange": "TPW-Au", "a": -2e-4, **coefficients}
    thermometer = build(MSL, model=f"moiseeva-{number}", r_tpw_ohm=1, range=[keys])
    at = {point: thermometer.r_ohm(POINTS_C[point]) for point in ("Sn", "Zn", "Al", "Ag", "Au")}
    for point, w in at.items():
        wr = w + 2e-4 * (w - 1) - last(w, at)
        assert wr == pytest.approx(daq.thermometry.FIXED_POINTS[point].wr, abs=1e-13)


def test_public_api(tmp_path):
    thermometer = daq.load_thermometer(str(write(tmp_path / "t.toml", MSL)))
    assert isinstance(thermometer, daq.thermometry.Thermometer)
    copy = pickle.loads(pickle.dumps(thermometer))
    assert copy.convert(56.53462) == thermometer.convert(56.53462)
