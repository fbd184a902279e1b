"""`table`: its ends, its columns and its length."""

import numpy as np
import pytest

from tests.support.certificates import PT100, write


def test_it_holds_the_round_ends_that_a_bath_just_missed(lines, tmp_path):
    path = write(tmp_path / "t.toml", PT100, valid_c=[-39.997, 149.96])
    rows = lines("table", path, "--step", 10)
    assert [row["t90_c"] for row in rows] == list(range(-40, 160, 10))
    assert not any("extrapolated" in row["flags"] for row in rows)
    assert lines("table", path, "--step", 10, "--to", 149.96)[-1]["t90_c"] == 140


def test_w_and_the_expanded_uncertainty(t90daq, tmp_path):
    path = write(tmp_path / "t.toml", PT100, u_calibration_mk=3, u_misfit_mk=4)
    printed = t90daq("table", path, "--from", 100, "--to", 100, "--w", "--expanded").stdout
    *_, w, k_per_w, _, u_mk, k, expanded_mk = map(float, printed.splitlines()[-1].split())
    assert (w, k_per_w) == pytest.approx(np.array([138.5055 / 100.003908, 100.0039 / 0.37928]))
    assert (u_mk, k, expanded_mk) == (5, 2, 10)


def test_a_long_table_has_every_row_once_in_line(t90daq, tmp_path):
    path = write(tmp_path / "t.toml", PT100)
    _, _, *rows = t90daq("table", path, "--step", 0.5).stdout.splitlines()
    assert [float(row.split()[0]) for row in rows[1:]] == np.arange(-200, 850.5, 0.5).tolist()
    assert len(set(map(len, rows))) == 1
