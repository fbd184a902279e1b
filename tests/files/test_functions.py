"""What a meter's function or a header's last letter shows to be no resistance stays none."""

import pytest

from daq.errors import InputError
from daq.files.columns import R_OHM, RATIO, T90_C


def either(header, *kinds):
    return [tuple(kind.with_gaps().named(header) for kind in kinds or (R_OHM, RATIO))]


@pytest.mark.parametrize(
    "text",
    [
        "n,Function,Reading\n1,TEMP,150.0\n",
        "n,Mode,PRT\n1,VDC,150.0\n",
        'n,Meas. function,PRT\n1,"VOLT:DC",150.0\n',
        "Function: Temperature\nn,range,Reading\n1,auto,150.0\n",
        "Function,DCV\n\nn,range,Value\n1,auto,150.0\n",
        "1,TEMP,150.0\n2,TEMP,150.0\n",
    ],
)
def test_another_function_is_refused_until_it_is_passed_over(read, text):
    with pytest.raises(InputError, match=r"the meter's function is .* unit=none"):
        read(text, either("3"))
    assert read(text, either("3"), "unit=none")[0] == (150, None)


@pytest.mark.parametrize("header", ["Reading", "R", "Value (ohm)"])
def test_only_the_rows_of_a_resistance_function_are_resistances(read, header):
    text = f"Mode,{header}\nFRES,110.5\nTEMP,150.0\n,150.1\nVDC,120.0\n4W Ohms,110.6\n"
    assert [row[0] for row in read(text, either(header))] == [110.5, None, None, None, 110.6]


def test_one_column_gives_both_quantities_where_both_are_wanted(read):
    text = "Function,Reading\nFRES,110.5\nTEMP,150.0\nZERO,0.1\n"
    assert read(text, either(None, R_OHM, T90_C)) == [(110.5, None), (None, 150), (None, None)]


@pytest.mark.parametrize(
    "text",
    [
        "Mode,n,R\nTEMP,1,110.5\nTEMP,2,110.6\n",
        "Mode,n,PRT\nAuto,1,110.5\nHold,2,110.6\n",
        "Mode,n,PRT\nResistance,1,110.5\nFast,2,110.6\n",
        "Mode,T,R\nTEMP,27.0,110.5\nFRES,27.2,110.6\n",
    ],
)
def test_a_mode_that_is_about_something_else_leaves_resistances_alone(read, text):
    assert read(text, either("3")) == [(110.5, None), (110.6, None)]


@pytest.mark.parametrize("header", ["PRT3_C", "PRT3 K", "bath-f", "Probe_V"])
def test_a_last_letter_that_may_be_a_unit_needs_an_option(read, header):
    text = f"n,{header}\n1,150.0\n"
    with pytest.raises(InputError, match="--read-as r_ohm:ohm"):
        read(text, either(header))
    assert read(text, either(header), "r_ohm:ohm") == [(150, None)]
    assert read(text, either(header, RATIO)) == [(150,)]


@pytest.mark.parametrize("header", ["n,Channel C", "PRT_A,PRT_C", "n,R_C", "n,PRT C\n,ohm"])
def test_a_last_letter_that_cannot_be_a_unit_needs_none(read, header):
    assert read(f"{header}\n1,150.0\n", either("2")) == [(150, None)]


def test_the_standard_resistor_is_not_taken_for_the_thermometer(read):
    with pytest.raises(InputError, match="no column r_ohm"):
        read("Reading,Reference resistor (Ohm)\n1.385,100.0\n", either(None))
