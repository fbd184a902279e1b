"""`daq.fit` and `daq.compare`, which give what the command gives."""

import doctest
import math

import pytest

import daq
from daq.evaluation import fits
from tests.support.certificates import EL_MATARAWY_C, EL_MATARAWY_OHM

ONE = {"t90_c": EL_MATARAWY_C, "r_ohm": EL_MATARAWY_OHM["3489"]}
TWO = {
    "serial": ["3489"] * 11 + ["3523"] * 11,
    "t90_c": EL_MATARAWY_C * 2,
    "r_ohm": EL_MATARAWY_OHM["3489"] + EL_MATARAWY_OHM["3523"],
}


def test_the_examples_in_the_docstrings_run():
    failed, attempted = doctest.testmod(fits)
    assert (failed, attempted > 0) == (0, True)


def test_a_path_and_a_mapping_give_what_the_command_gives(lines, points_file):
    path = points_file(**TWO)
    (printed,) = lines("fit", path, "--compare", "--serial", 3523, "--drop-outliers")
    for table in path, str(path), TWO:
        assert fits.compare(table, serial="3523", drop_outliers=True) == printed["ranking"]
        fitted = fits.fit(table, printed["recommended"], serial="3523", drop_outliers=True)
        assert (fitted.sfe_mk, fitted.points) == (printed["sfe_mk"], printed["points"])


def test_of_several_thermometers_one_must_be_picked():
    with pytest.raises(daq.InputError, match="pick one with serial: 3489, 3523"):
        fits.fit(TWO, "cvd")


def test_only_saving_needs_the_current(tmp_path):
    fitted, path = fits.fit(ONE, "poly-5"), tmp_path / "mine.toml"
    assert math.isnan(fitted.thermometer.current_ma)
    with pytest.raises(daq.InputError, match="needs the current"):
        fitted.save(path)
    fitted.save(path, current_ma=1)
    saved = daq.load_thermometer(path)
    assert (saved.serial, saved.current_ma) == ("mine", 1)
    assert saved.convert(150.0) == fitted.thermometer.convert(150.0)
    named = fits.fit(ONE, "cvd", serial="A", current_ma=0)
    with pytest.raises(daq.InputError, match="exists already"):
        named.save(path)
    named.save(path, force=True)
    assert daq.load_thermometer(path).calibration == named.thermometer.calibration
