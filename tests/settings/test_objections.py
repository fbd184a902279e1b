"""Coefficients that are odd by their effect, and the flag that then follows every value."""

import numpy as np
import pytest

import daq
from tests.support.certificates import MSL, PT100, build, changed, with_range
from tests.thermometry.samples import TABLES, platinum_ohm

SPRT = with_range(MSL, w=None, u_w=None, a=-2.1e-4, b=-1.2e-5)
CALLENDAR = changed(PT100, a=None, b=None, c=None, alpha=0.00385, delta=1.5, beta=0.11)


@pytest.mark.parametrize(
    ("table", "effect"),
    [
        (changed(CALLENDAR, delta=0.11, beta=1.5, valid_c=[35, 42]), "242 mK"),
        (changed(PT100, b=5.775e-7, valid_c=[-5, 10]), "30 mK"),
        (changed(PT100, b=-6.775e-7, valid_c=[0, 400]), "shape of platinum by"),
        (changed(PT100, a=4.0983e-3, valid_c=[0, 50]), "2431 mK"),
        (changed(PT100, c=4.183e-12, valid_c=[-60, 100]), "74 mK"),
        (with_range(SPRT, b=-1.2e-3), "mK"),
        (with_range(SPRT, a=3e-4), "mK"),
    ],
)
def test_a_slip_that_matters_flags_every_value(table, effect):
    thermometer = build(table)
    assert effect in thermometer.warnings[0]
    r_ohm = thermometer.r_ohm([*thermometer.span_c, np.nan])
    assert thermometer.convert(r_ohm).flags["implausible"].tolist() == [True, True, False]


@pytest.mark.parametrize(
    "table",
    [
        changed(PT100, b=0, valid_c=[-2, 5]),
        changed(PT100, c=0, valid_c=[-30, 100]),
        changed(PT100, a=3.9155e-3, b=-6.469e-7, valid_c=[0, 60]),  # PTB's example
        MSL,
        *TABLES.values(),
    ],
)
def test_what_is_sound_or_hardly_matters_does_not(table):
    assert "implausible" not in build(table).flags


def test_a_coefficient_that_a_short_span_leaves_open_is_excused():
    t90_c = np.array([18.0, 23, 28])
    table = {"t90_c": t90_c, "r_ohm": platinum_ohm(t90_c + np.array([0, -0.003, 0]))}
    assert daq.fit(table, "cvd").thermometer.flags == ("implausible",)
    assert daq.fit(table | {"u_mk": [2] * 3}, "cvd").thermometer.flags == ()


def test_a_readouts_zeros_are_no_coefficients():
    listed = with_range(SPRT, c=0, d=0.0, a7=0, c1=0)
    assert build(listed).t90_c(50.0) == build(SPRT).t90_c(50.0)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"flags": ["a,b"]}, "one flag"), ({"u_hysteresis_mk": 3}, "needs u_misfit_mk")],
)
def test_refused(keys, cause):
    with pytest.raises(daq.InputError, match=cause):
        build(PT100, **keys)
