"""Thermometer files: what loads, and what is refused with which cause."""

import json
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import daq
from daq.errors import InputError
from tests.support.certificates import ISOTECH, MSL, PALENCAR, PT100, build, changed, with_range
from tests.thermometry.samples import TABLES

SPRT = with_range(MSL, w=None, u_w=None, a=-2.1234567e-4, b=-1.2345678e-5)
POLY = TABLES["poly-3"]
# Its R(TPW) is 80 µΩ above the mean of Palenčár's three, at 0.0989 Ω/K.
GALLIUM = {"subrange": "TPW-Ga", "r_ohm": {"Ga": 27.73}, "r_tpw_ohm": 24.8002733}

REFUSED = [
    (changed(MSL, r_tpw_ohm=None, r0_ohm=25.4776), "takes r_tpw_ohm, not R0"),
    (changed(PT100, r_tpw_ohm=100.0039), "takes r0_ohm"),
    (changed(with_range(SPRT, r_tpw_ohm=100.0039), r_tpw_ohm=100), "nominal value or R0"),
    (changed(MSL, r_tpw_ohm=None), "r_tpw_ohm: this key is required"),
    (changed(MSL, current_ma=None), "current_ma: this key is required"),
    (changed(MSL, model="ITS-90"), "model: .*did you mean 'its90'"),
    (changed(MSL, u_tpw_k=1), "u_tpw_k: unknown key; did you mean 'u_tpw_mk'"),
    (changed(MSL, valid_c=[0, 400]), "valid_c: unknown key"),
    (changed(MSL, range=MSL["range"][0]), "double brackets"),
    (changed(MSL, serial="a\x1b[2J"), "printable"),
    (changed(MSL, date="2026-01-02", due="2025-01-02"), "before the date"),
    (changed(MSL, due="next May"), "no date"),
    (changed(MSL, u_calibration_mk=2), "give only one"),
    (changed(MSL, model="moiseeva-1"), "needs a range with subrange TPW-Au"),
    (with_range(MSL, subrange="TPW-Cu"), "use a moiseeva model"),
    (with_range(MSL, subrange=12), "subrange: '12' is unknown"),
    (with_range(SPRT, c=1e-6), "c is a coefficient of another sub-range: TPW-Zn takes a, b"),
    (with_range(SPRT, c1=1e-6), "c1 is a coefficient of another sub-range"),
    (with_range(SPRT, a=None, a7=-2e-4), r"a7 is a coefficient of sub-range 7 \(TPW-Al\)"),
    (with_range(SPRT, a8=-2e-4), "given twice"),
    (with_range(SPRT, b=None), "needs the coefficient b"),
    (with_range(SPRT, a=None, b=None), "give w, or the coefficients a, b"),
    (with_range(SPRT, a=-2.12), "no platinum thermometer"),
    (with_range(SPRT, a=3.9083e-3, b=-5.775e-7), "no platinum thermometer"),
    (with_range(SPRT, b=-1.2e-2), "no platinum thermometer"),
    (with_range(SPRT, w=MSL["range"][0]["w"]), "contradict the listed W values"),
    (with_range(MSL, w={"Sn": 2.5689173, "Zn": 1.8924658}), r"no platinum .* W\(Sn\)"),
    (with_range(MSL, w={"Sn": 1.8924658}), "w: TPW-Zn needs Zn"),
    (with_range(MSL, w={"In": 1.6095688, "Zn": 2.5689173}), "'In' is not a point of TPW-Zn"),
    (with_range(MSL, u_w={"Sn": 1e-6}), "u_w: TPW-Zn needs Zn"),
    (with_range(MSL, u_w={"Sn": 1.5, "Zn": 1.7}), "check its unit"),
    (with_range(MSL, u_w={"TPW": 0, "Sn": 0, "Zn": 0}), "u_tpw_mk"),
    (with_range(MSL, u_w=None, expanded_mk={"Sn": 1, "Zn": 1}), "expanded_mk needs k"),
    (with_range(MSL, covariance=[[0, 0], [0, 0]]), "u_w or covariance, but not both"),
    (with_range(MSL, t90_c={"Sn": 505.078}), "more than 1 K"),
    (with_range(MSL, correlation={"Sn,Al": 0.5}), "two of Sn, Zn"),
    (with_range(PALENCAR, u_r_tpw_ohm=None), "u_r_ohm needs u_r_tpw_ohm"),
    (with_range(PALENCAR, correlation={"Sn,Zn": 1, "Zn,Al": 1, "Sn,Al": -1}), "negative variance"),
    (with_range(SPRT, covariance=[[1e-12, 0], [1e-13, 1e-12]]), "not symmetric"),
    (with_range(SPRT, covariance=[[-1e-12, 0], [0, 1e-12]]), "variance of a is negative"),
    (with_range(SPRT, covariance=[[1e-12]]), "2 rows of 2, for a, b"),
    (with_range(SPRT, covariance=[[0, 1e-13], [1e-13, 1e-12]]), "impossible"),
    (
        changed(ISOTECH, range=[ISOTECH["range"][0], ISOTECH["range"][1] | {"valid_c": [99, 600]}]),
        "none covers 29.7646 to 99",
    ),
    (changed(PT100, b=5.775e-7), "no platinum thermometer has B"),
    (changed(PT100, a=0.39083), "no platinum thermometer has A"),
    (changed(PT100, c=-4.183e-8), "no platinum thermometer has C"),
    (changed(PT100, a=None, b=None, c=None, alpha=0.00385, delta=0.109, beta=1.5), "each other"),
    (changed(PT100, c=None), "c: this key is required below 0 °C"),
    (changed(PT100, alpha=0.00385), "not both"),
    (changed(PT100, valid_c=[850, -200]), "lower first"),
    (changed(PT100, valid_c=[73, 1234]), "should lie within"),
    (changed(PT100, u_calibration_mk=[[0, 1], [0, 2]]), "listed twice"),
    (changed(PT100, u_calibration_mk={"-38": {"8": 5}}), "in quotes"),
    (changed(PT100, u_misfit_mk=-1), "negative"),
    (changed(POLY, coefficients_ohm=[100, 0.39, -5e-4, 0]), "not monotonic.* near 390"),
    (changed(POLY, coefficients_ohm=[100, 0, 0, 0]), "not monotonic"),
    (changed(POLY, coefficients_ohm=[100, 3.9083e-3, -5.775e-7, 0]), "has this slope"),
    (changed(POLY, coefficients_ohm=[100, 0.39083, 5.775e-5, 0], valid_c=[0, 200]), "this curve"),
    (changed(PT100, b=-5.775e-8, valid_c=[0, 100]), "has B = -5.775e-08"),
    (
        changed(PALENCAR, range=[*PALENCAR["range"], GALLIUM]),
        "own values are 0.81 mK apart",
    ),
    (changed(POLY, model="poly-4"), "poly-4 takes 5"),
    (changed(TABLES["iec60751"], tolerance_class="D"), "choose from AA"),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("table", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_refused(table, cause):
    with pytest.raises(InputError, match=rf"^t\.toml: .*{cause}"):
        build(table)


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        (MSL, "W(Ga) = 1.118045"),
        (changed(TABLES["industrial"], r_tpw_ohm=100), "looks like a nominal R0"),
        (with_range(SPRT, b=-1.2e-3), "lost sign, digit or exponent"),
        (with_range(SPRT, a=3e-4), "lost sign, digit or exponent"),
        (with_range(SPRT, subrange=6, a=-5e-4, b=-5e-5, c=0, d=0), "W(Ag) = 4.28"),
        (with_range(SPRT, covariance=[[1e-10, -9.9e-11], [-9.9e-11, 1e-10]]), "only 2 digits"),
        (changed(PT100, c=4.183e-12), "C = 4.183e-12"),
        (changed(PT100, c=-4.183e-11, valid_c=[-80, 200]), "C = -4.183e-11"),
        (changed(PT100, c=4.183e-12, valid_c=[-80, 200]), "C = 4.183e-12 is far"),
        (changed(POLY, coefficients_ohm=[100, 0.39083, 5.775e-5, 0], valid_c=[0, 100]), "shape"),
        (changed(PT100, model="marcarino-3"), "-75 to 655"),
    ],
)
def test_warned(table, warning):
    assert any(warning in sentence for sentence in build(table).warnings)


def test_sound_files_have_no_warnings():
    assert [build(t).warnings for t in (SPRT, PALENCAR, PT100, TABLES["joined"])] == [()] * 4
    iec_60751 = changed(POLY, coefficients_ohm=[100, 0.39083, -5.775e-5, 0], valid_c=[0, 850])
    assert build(iec_60751).warnings == ()


def test_of_coefficients_and_ratios_the_more_finely_printed_count():
    exact = build(SPRT)
    w = {"Sn": exact.r_ohm(231.928) / 25.47864, "Zn": exact.r_ohm(419.527) / 25.47864}
    rough_ratios = with_range(SPRT, w={point: round(value, 5) for point, value in w.items()})
    rough_coefficients = with_range(SPRT, w=w, a=-2.12e-4, b=-1.23e-5)
    for table in rough_ratios, rough_coefficients:
        assert build(table).t90_c(60.0) == pytest.approx(exact.t90_c(60.0), abs=1e-9)
    with pytest.raises(InputError, match=r"\+0\.27 mK at Sn"):
        build(with_range(SPRT, w=w | {"Sn": w["Sn"] + 1e-6}))


def test_the_digest_follows_the_content_alone(tmp_path):
    text = (
        "# From the certificate, 0.01 °C\r\n"
        "model = 'its90'\r\nserial = 1234\r\nu_tpw_mk = 1\r\ncurrent_ma = 0.0\r\n"
        "extrapolate_k = 25\r\nu_r_tpw_ohm = 1e-5\r\nr_tpw_ohm = 25.478640\r\n[[range]]\r\n"
        "u_w = { Zn = 1.2e-5, Sn = 7.4e-6 }\r\nw = { Sn = 1.8924658, Zn = 2.5689173 }\r\n"
        "subrange = 8\r\n"
    )
    (path := tmp_path / "t.toml").write_bytes(text.encode("utf-16"))
    # Stored readings carry this figure, so no release may change it.
    assert daq.load_thermometer(path).calibration == build(MSL).calibration == "1234@912119"
    assert build(MSL, r_tpw_ohm=25.47865).calibration != "1234@912119"


def test_a_table_kept_as_json_builds_the_same():
    table = changed(PALENCAR, date=date(2026, 1, 2), due=date(2027, 1, 2), certificate="T/77")
    first, again = build(table), build(json.loads(json.dumps(table, default=str)))
    assert (again.calibration, again.due) == (first.calibration, date(2027, 1, 2))
    assert again.convert(70.0) == first.convert(70.0)


def places(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from places(inner, (*path, key))


SOUND = [*TABLES.values(), PALENCAR, ISOTECH]
ODD = st.sampled_from([0, -1, 1, 1e-300, 1e8, 1e300, 10**400, "", "x", True, [], {}, [[]], {"": 1}])


@pytest.mark.filterwarnings("error")
@settings(max_examples=400)
@given(st.data())
def test_one_wrong_value_loads_or_is_refused_but_never_crashes(data):
    table = json.loads(json.dumps(data.draw(st.sampled_from(SOUND))))
    *path, last = data.draw(st.sampled_from(list(places(table))[1:]))
    inner = table
    for step in path:
        inner = inner[step]
    inner[last] = data.draw(ODD)
    try:
        thermometer = build(table)
    except InputError as error:
        assert str(error).startswith("t.toml: ")
    else:
        t90_c = sum(thermometer.span_c) / 2
        assert thermometer.convert(thermometer.r_ohm(t90_c)).t90_c == pytest.approx(t90_c, abs=1e-6)
