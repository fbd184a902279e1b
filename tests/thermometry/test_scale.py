"""The reference function, the sub-ranges and the other equations, against published figures."""

import numpy as np
import pytest

from daq.errors import InputError
from daq.thermometry import FIXED_POINTS, iec60751, reference
from daq.thermometry.deviation import solve_coefficients
from daq.thermometry.fixed_points import POINTS_C
from daq.thermometry.non_uniqueness import non_uniqueness_mk
from daq.thermometry.real import horner
from daq.thermometry.subranges import SUBRANGES
from tests.support.certificates import ISOTECH, ISOTECH_POINTS, PT100, build, with_range

BARE = {"serial": "x", "model": "its90", "current_ma": 0, "r_tpw_ohm": 1.0}

# ITS-90, Table 1.
TABLE_1 = {
    "H2": 0.00119007, "Ne": 0.00844974, "O2": 0.09171804, "Ar": 0.21585975, "Hg": 0.84414211,
    "TPW": 1.0, "Ga": 1.11813889, "In": 1.60980185, "Sn": 1.89279768, "Zn": 2.56891730,
    "Al": 3.37600860, "Ag": 4.28642053,
}  # fmt: skip
# From G. Szklarz's PrecisionThermometryFramework.
TWELVE_DECIMALS = {
    "H2": 0.001190068069, "H2_17": 0.002296459022, "H2_20": 0.004235355538, "Ne": 0.008449736237,
    "O2": 0.091718040322, "Ar": 0.215859751998, "Hg": 0.844142105150, "Ga": 1.118138892507,
    "In": 1.609801848113, "Sn": 1.892797680730, "Zn": 2.568917297742, "Al": 3.376008599409,
}  # fmt: skip


def one_range(subrange, **keys):
    return build(BARE, range=[{"subrange": subrange, **keys}])


@pytest.mark.parametrize(("table", "within"), [(TABLE_1, 5e-9), (TWELVE_DECIMALS, 1e-12)])
def test_reference_function(table, within):
    found = {point: reference.ratio(POINTS_C[point])[0] for point in table}
    assert found == pytest.approx(table, abs=within, rel=0)


def test_slopes_agree_with_the_cct():
    slopes = {"H2": 0.00024065, "Ar": 0.00434159, "TPW": 0.00398853, "Ag": 0.00284086}
    assert {p: FIXED_POINTS[p].dwr_per_k for p in slopes} == pytest.approx(slopes, abs=1e-8)


def test_gold_and_copper_continue_the_forward_function():
    for point, wr in ("Au", 4.57154847), ("Cu", 4.62712956):
        assert FIXED_POINTS[point].wr == pytest.approx(wr, abs=5e-9)
        assert reference.temperature(wr)[0] == pytest.approx(POINTS_C[point], abs=2e-6)


@pytest.mark.parametrize("joint_c", [0.0, 0.01])
def test_the_inverse_is_exact_everywhere(joint_c):
    t90_c = np.append(np.linspace(*reference.LIMITS_C, 50_001), [-1e-9, 0, 0.01 - 1e-9, 0.01])
    back_c, _ = reference.temperature(reference.ratio(t90_c, joint_c)[0], joint_c)
    assert abs(back_c - t90_c).max() < 1e-10


def test_the_scales_own_inverses_are_only_a_start():
    def upper_c(wr):
        return horner(reference._D, (wr - 2.64) / 1.64)

    def lower_c(wr):
        return 273.16 * horner(reference._B, (wr ** (1 / 6) - 0.65) / 0.35) - 273.15

    for inverse, span_c, largest_mk in (
        (lower_c, (-259.3467, 0), 0.096),
        (upper_c, (0.01, 961.78), 0.134),
    ):
        t90_c = np.linspace(*span_c, 5000)
        errors_mk = 1000 * (inverse(reference.ratio(t90_c)[0]) - t90_c)
        assert abs(errors_mk).max() == pytest.approx(largest_mk, abs=5e-4)
    # The examples of the MSL guide and of Palenčár, then gold and copper.
    for exact_c, printed_c, within in (321.067007, 321.067054, 1e-6), (514.017791, 514.01782, 5e-6):
        assert upper_c(reference.ratio(exact_c)[0]) == pytest.approx(printed_c, abs=within)
    for point, off_k in (FIXED_POINTS["Au"], 0.023), (FIXED_POINTS["Cu"], 0.042):
        assert abs(upper_c(point.wr) - point.t90_c) == pytest.approx(off_k, abs=5e-4)


def test_isotech_certificate():
    thermometer = build(ISOTECH)
    for t90_c, r_ohm in ISOTECH_POINTS.items():
        assert thermometer.t90_c(r_ohm) == pytest.approx(t90_c, abs=1e-8, rel=0)
    beyond = thermometer.convert(20.410617)
    assert beyond.t90_c == pytest.approx(-50, abs=1e-5)
    assert beyond.flags["extrapolated"]
    assert thermometer.warnings == ()


def test_isotech_coefficients_agree_with_its_printed_ratios():
    w = {"Sn": 1.8925127, "Zn": 2.5684113, "Al": 3.3752260}
    table = ISOTECH | {"range": ISOTECH["range"][1:]}
    thermometer = build(with_range(table, w=w, t90_c={"Sn": 231.927, "Al": 660.32}))
    assert thermometer.t90_c(86.217653) == pytest.approx(660.32, abs=1e-8, rel=0)
    with pytest.raises(InputError, match=r"-1\.00 mK at Sn, -2\.99 mK at Al"):
        build(with_range(table, w=w))


# A made-up thermometer, worked in extended precision and by a second implementation.
CRYOGENIC_W = {
    "H2": 0.001363975675367191, "H2_17": 0.00246140222621378, "H2_20": 0.004393672638976641,
    "Ne": 0.008602025727482312, "O2": 0.09184801710246486, "Ar": 0.2159712653461432,
    "Hg": 0.8441651917137426,
}  # fmt: skip
CRYOGENIC = {
    "H2-TPW": (
        [-1.5e-4, -1.2e-5, -6e-7, -2e-7, -3e-8, -2e-9, -6e-11],
        {15: 0.0016894737226637, 22: 0.0058478149684547, 30: 0.01706380083371}
        | {70: 0.1563684871924, 150: 0.49847009562897},
    ),
    "Ne-TPW": (
        [
            -1.38957018489e-4,
            -1.68838846905e-5,
            -1.12437555235e-5,
            -2.22288263642e-6,
            -2.59620524497e-7,
        ],
        {30: 0.017063576474423, 40: 0.041604140038948, 70: 0.15636851834918, 150: 0.49847000682019},
    ),
    "O2-TPW": (
        [-0.000150003335683, -1.28010584196e-5, 7.55780303526e-7],
        {60: 0.11443058512787, 70: 0.15636847693384, 150: 0.49847010197183},
    ),
}


@pytest.mark.parametrize("name", CRYOGENIC)
def test_cryogenic_subranges(name):
    (coefficients, rows), subrange = CRYOGENIC[name], SUBRANGES[name]
    by_coefficients = one_range(name, **dict(zip(subrange.coefficients, coefficients, strict=True)))
    by_ratios = one_range(name, w={point: CRYOGENIC_W[point] for point in subrange.points})
    assert by_ratios.ranges[0].curve.coefficients == pytest.approx(coefficients, rel=1e-6)
    for thermometer in by_coefficients, by_ratios:
        assert thermometer.t90_c(list(rows.values())) + 273.15 == pytest.approx(
            list(rows), abs=1e-8
        )


def test_argon_subrange_follows_the_msl_interpolating_functions():
    w_ar, w_hg, w = 0.21599, 0.8441938, 0.5
    f_hg = (w - 1) * np.log(w / w_ar) / ((w_hg - 1) * np.log(w_hg / w_ar))
    f_ar = (w - 1) * np.log(w / w_hg) / ((w_ar - 1) * np.log(w_ar / w_hg))
    wr = 1 - f_hg - f_ar + f_hg * TWELVE_DECIMALS["Hg"] + f_ar * TWELVE_DECIMALS["Ar"]
    t90_c = one_range("Ar-TPW", w={"Ar": w_ar, "Hg": w_hg}).t90_c(w)
    assert reference.ratio(t90_c)[0] == pytest.approx(wr, abs=1e-11)


# A Polish certificate for thermometer 1114, as kept in P. Pirog's PRT_calculations.
POLISH = {"a": -2.6051787e-04, "b": 3.0380417e-05, "c": -9.4374361e-06, "d": 6.2026291e-06}
POLISH_W = {"Sn": 1.89259628, "Zn": 2.56855103, "Al": 3.37543469, "Ag": 4.28556295}


def test_silver_term_counts_from_the_thermometers_own_aluminium_ratio():
    for listed in {}, {"w": {"Al": POLISH_W["Al"], "Ag": POLISH_W["Ag"]}}:
        thermometer = one_range(6, **POLISH, **listed)
        for point in "Al", "Ag":
            assert thermometer.t90_c(POLISH_W[point]) == pytest.approx(POINTS_C[point], abs=1e-5)


def test_certificates_that_contradict_themselves_are_refused():
    with pytest.raises(InputError, match=r"contradict.* \+3\.67 mK at Sn, \+1\.16 mK at Zn, more"):
        one_range(6, **POLISH, w=POLISH_W)
    # The example in the README of ELOWRO's ITS-90-SPRT-Calibration-Data-Format.
    resistances = {"r_ohm": {"Sn": 188.9427, "Zn": 256.6981}, "r_tpw_ohm": 100.0135}
    with pytest.raises(InputError, match=r"contradict.* -90[78]\.\d+ mK at Sn, -49[78]\.\d+ mK"):
        one_range(8, a=-2.0786366e-04, b=-8.8309895e-05, **resistances)


def interpolating_functions(subrange, w_points, w):
    """f_i is how much of a deviation at point i reaches `w`."""
    w_points = np.array(w_points)
    terms = subrange.terms(w, np.inf)
    units = np.eye(len(w_points))
    return [solve_coefficients(subrange, w_points, w_points - unit) @ terms for unit in units]


def test_refit_and_interpolating_functions_of_1114():
    w = {point: POLISH_W[point] for point in ("Sn", "Zn", "Al")}
    expected = [-0.000213715375446413, -1.43251789292556e-05, 1.0884977044838e-06]
    assert one_range(7, w=w).ranges[0].curve.coefficients == pytest.approx(
        expected, rel=1e-8, abs=0
    )
    f = interpolating_functions(SUBRANGES["TPW-Al"], list(w.values()), POLISH_W["Ag"])
    expected = [-1.1243868046141061, 5.738774746755786, -8.364150613942167, 4.749762671800487]
    assert [1 - sum(f), *f] == pytest.approx(expected, abs=1e-12, rel=0)


def test_msl_interpolating_functions():
    f = interpolating_functions(SUBRANGES["TPW-Zn"], [1.8924658, 2.5689173], 56.53462 / 25.47864)
    assert f == pytest.approx([0.706687, 0.374914], abs=1e-6)


# IEC 60751:2008, Table 1, as quoted by MSL's msl-equipment.
IEC_TABLE = {
    -200: 18.52, -190: 22.83, -185: 24.97, -180: 27.10, -177: 28.37, -170: 31.34, -163: 34.28,
    -160: 35.54, -156: 37.22, -146: 41.39, -140: 43.88, -135: 45.94, -130: 48.00, -127: 49.24,
    -119: 52.52, -107: 57.41, -100: 60.26, -92: 63.49, -84: 66.72, -77: 69.53, -63: 75.13,
    -55: 78.32, -46: 81.89, -39: 84.67, -27: 89.40, -20: 92.16, -15: 94.12, -11: 95.69, -7: 97.26,
    -1: 99.61, 0: 100.00, 100: 138.51, 172: 165.51, 203: 176.96, 330: 222.68, 361: 233.56,
    380: 240.18, 409: 250.19, 432: 258.06, 449: 263.84, 455: 265.87, 493: 278.64, 604: 314.99,
    658: 332.16, 718: 350.84, 805: 377.19, 822: 382.24, 850: 390.48,
}  # fmt: skip
# From L. Bacelar's tuscan.
IEC_FOUR_DECIMALS = {-200: 18.5201, -100: 60.2558, 0: 100.0, 400: 247.0920, 850: 390.4811}
NOMINAL = {"serial": "n", "model": "iec60751", "current_ma": 1}


@pytest.mark.parametrize(("table", "within"), [(IEC_TABLE, 0.005), (IEC_FOUR_DECIMALS, 5e-5)])
def test_iec_60751(table, within):
    for r_ohm in build(PT100).r_ohm, build(NOMINAL).r_ohm, iec60751.r_ohm:
        found = r_ohm(np.array(list(table), dtype=float))
        assert found == pytest.approx(list(table.values()), abs=within, rel=0)


def test_cvd_below_zero_is_the_root_of_the_quartic():
    a, b, c = PT100["a"], PT100["b"], PT100["c"]
    for r_ohm in 18.6, 60.0, 99.9999:
        roots = np.roots([c, -100 * c, b, a, 1 - r_ohm / 100])
        assert abs(roots - build(PT100).t90_c(r_ohm)).min() < 1e-10


def test_callendars_constants_give_the_same_curve():
    keys = {"alpha": 0.00385055, "delta": 1.499786, "beta": 0.108634}
    thermometer = build(PT100, a=None, b=None, c=None, **keys)
    assert thermometer.r_ohm([-200, 850]) == pytest.approx([18.5201, 390.4811], abs=1e-4)


def test_a_tolerance_class_gives_span_and_uncertainty():
    film = build(NOMINAL, tolerance_class="a", element="film", r0_ohm=1000)
    assert film.span_c == (-30, 300)
    assert film.convert(1385.055).terms["calibration"] == pytest.approx(350 / 3**0.5)
    assert iec60751.tolerance_k("B", -100.0) == pytest.approx(0.8)
    assert build(NOMINAL).convert(100.0).terms == {"calibration": None, "drift": None}


def test_non_uniqueness_type_1_at_its_peak():
    type_3 = 1.5e-5 * 93.15 * (231.928 - 93.15)
    both = non_uniqueness_mk(SUBRANGES["TPW-Zn"])(93.15)
    assert (both**2 - type_3**2) ** 0.5 == pytest.approx(0.48, rel=0.02)


@pytest.mark.parametrize(
    ("subrange", "low", "high", "type_1", "type_3"),
    [
        ("H2-TPW", "Ne", "O2", 0.270, 0.135),
        ("H2-TPW", "O2", "Ar", 0.038, 0.062),
        ("H2-TPW", "Ar", "Hg", 0.100, 0.144),
        ("Ne-TPW", "O2", "Ar", 0.060, 0.062),
        ("Ne-TPW", "Ar", "Hg", 0.177, 0.144),
        ("O2-TPW", "O2", "Ar", 0.095, 0.062),
        ("O2-TPW", "Ar", "Hg", 0.115, 0.144),
        ("Ar-TPW", "Ar", "Hg", 0.209, 0.144),
        ("Ar-TPW", "Hg", "TPW", 0.010, 0.096),
        ("TPW-Ag", "Zn", "Al", 0, 0.435),
        ("TPW-Ag", "Al", "Ag", 0, 0.909),
    ],
)
def test_non_uniqueness_peaks_and_vanishes_at_the_points(subrange, low, high, type_1, type_3):
    t90_c = np.linspace(POINTS_C[low], POINTS_C[high] - 1e-9, 999)
    u_mk = non_uniqueness_mk(SUBRANGES[subrange])(t90_c)
    # The two types peak at somewhat different temperatures.
    assert 0.9 < u_mk.max() / np.hypot(type_1, type_3) < 1.005
    assert max(u_mk[0], u_mk[-1]) < 0.01
