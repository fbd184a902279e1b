import csv
import io
import json

import pytest

from tests.evaluation.runs import HOSTILE, SET_POINTS_C, UNITS, copied


def rows(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["points"]


def test_the_table_goes_straight_into_fit(t90daq, night, tmp_path):
    done = t90daq("points", night)
    assert done.stderr == "14 of 14 points are flagged budget-incomplete\n"
    serials = [row["serial"] for row in csv.DictReader(io.StringIO(done.stdout))]
    assert serials[:3] == ["PT-101", f"'{HOSTILE}", "c"]
    (tmp_path / "points.csv").write_text(done.stdout, encoding="utf-8")
    fits = t90daq("fit", "points.csv", "--model", "cvd", "--json").stdout.splitlines()
    assert [json.loads(fit)["serial"] for fit in fits] == ["PT-101", HOSTILE, "c"]
    assert all(json.loads(fit)["sfe_mk"] < 1 for fit in fits)


def test_choosing_by_serial_time_and_source(t90daq, night):
    found = rows(t90daq("points", night, "--json", "--serial", "PT-101", "--bath", "oil"))
    assert [row["t90_c"] for row in found] == pytest.approx(SET_POINTS_C, abs=1e-3)
    for row in found:
        assert row["r_ohm"] == pytest.approx(UNITS["a"].r_ohm(row["t90_c"]), abs=3e-4)
    period = "--from", found[1]["time"], "--to", found[3]["time"]
    assert rows(t90daq("points", night, "--json", "--serial", "PT-101", *period)) == found[1:3]


def test_a_plateau_keeps_its_water_point_when_that_is_not_chosen(t90daq, cells):
    zinc, water = rows(t90daq("points", cells, "--json"))
    assert (zinc["t90_c"], water["t90_c"], zinc["r_tpw_ohm"]) == (419.527, 0.01, water["r_ohm"])
    assert rows(t90daq("points", cells, "--json", "--to", water["time"])) == [zinc]
    assert rows(t90daq("points", cells, "--json", "--cell", "zinc")) == [zinc]


@pytest.mark.parametrize("record", ["night", "cells"])
def test_reevaluating_with_the_same_settings_gives_the_same_points(t90daq, request, record):
    station = request.getfixturevalue(record)
    stored, again = (rows(t90daq("points", station, "--json", *o)) for o in ([], ["--reevaluate"]))
    assert again == stored


def test_reevaluating_takes_todays_limits_but_the_serials_of_the_time(t90daq, night, tmp_path):
    station = copied(night, tmp_path, "u_uniformity_mk = 1.5", "u_uniformity_mk = 30")
    station.write_text(station.read_text(encoding="utf-8").replace("PT-101", "next"), "utf-8")
    first = rows(t90daq("points", station, "--json", "--reevaluate"))[0]
    assert (first["serial"], round(first["u_common_mk"])) == ("PT-101", 30)
    assert rows(t90daq("points", station, "--json"))[0]["u_common_mk"] < 2


def test_an_exported_log_gives_the_same_points(t90daq, night, tmp_path):
    (tmp_path / "log.csv").write_text(t90daq("export", night).stdout, encoding="utf-8")
    stored = rows(t90daq("points", night, "--json"))
    logged = rows(t90daq("points", night, "--json", "--input", "log.csv"))
    keys = ("serial", "t90_c", "r_ohm", "current_ma", "time")
    assert [[row[k] for k in keys] for row in logged] == [[row[k] for k in keys] for row in stored]
    for new, old in zip(logged, stored, strict=True):
        assert new["u_common_mk"] == pytest.approx(old["u_common_mk"], rel=0.1)


@pytest.mark.parametrize("today", ['serial = "PT-999"', 'thermometer = "sprt.toml"'])
def test_an_export_keeps_its_serials_when_a_unit_has_been_swapped(t90daq, night, tmp_path, today):
    station = copied(night, tmp_path, 'serial = "PT-101"\nnominal_ohm = 100.0', today)
    certificate = tmp_path / "sprt.toml"
    certificate.write_text(certificate.read_text().replace('serial = "', 'serial = "NEW-'))
    (tmp_path / "log.csv").write_text(t90daq("export", night).stdout, encoding="utf-8")
    stored = rows(t90daq("points", night, "--json"))
    logged = rows(t90daq("points", station, "--json", "--input", "log.csv"))
    keys = ("serial", "t90_c", "r_ohm", "time")
    assert [[row[k] for k in keys] for row in logged] == [[row[k] for k in keys] for row in stored]


def test_reprocessed_points_are_revised_and_say_so(t90daq, night, tmp_path):
    station = copied(night, tmp_path, "\nohm = 100.0", "\nohm = 100.001")
    before = rows(t90daq("points", station, "--json"))[0]
    assert t90daq("reprocess", station).returncode == 0
    for options in ([], ["--reevaluate"]):
        done = t90daq("points", station, "--json", *options)
        assert "14 of 14 points are flagged revised" in done.stderr
        after = rows(done)[0]
        assert after["r_ohm"] / before["r_ohm"] == pytest.approx(1.00001, abs=1e-9)
        assert after["time"] == before["time"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--bath", "oli"], "did you mean 'bath/oil'"),
        (["--serial", "PT101"], "did you mean 'PT-101'"),
        (["--from", "2030-01-01"], "no point in this period"),
        (["--from", "dusk"], "is no time"),
        (["--reevaluate", "--cell", "zinc"], "no [cell.zinc]"),
        (["--input", "other.csv"], "no reading of a reference (sprt)"),
    ],
)
def test_bad_input_names_its_cause(t90daq, night, tmp_path, options, cause):
    (tmp_path / "other.csv").write_text("time,channel,t90_c,r_ohm\n2027-01-01T00:00Z,x,1,100\n")
    done = t90daq("points", night, *options)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
