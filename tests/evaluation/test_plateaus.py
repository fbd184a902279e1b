"""The plateaus of a station's record, and their points."""

import json

import pytest

from daq import load_thermometer
from daq.evaluation.points import point_rows
from daq.store.writer import Writer
from tests.evaluation.cell_lab import R_TPW_OHM, W_PER_K, Lab
from tests.monitors.plateau.zinc import WR_ZN, WR_ZN_PER_K


def plateaus(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["plateaus"]


def plateau_points(events):
    return point_rows(events, lambda remark: None)


def test_a_cell_that_was_edited_since_needs_its_readings_reprocessed(t90daq, tmp_path):
    lab = Lab(tmp_path)
    lab.zinc()
    before = plateaus(t90daq("plateau", lab.path, "--json"))[1]
    lab.path.write_text(lab.path.read_text() + "pressure_pa = 91325\n")
    assert "other values of pressure_pa" in t90daq("plateau", lab.path).stderr
    refused = t90daq("points", lab.path, "--reevaluate")
    assert (refused.returncode, "other values of pressure_pa" in refused.stderr) == (2, True)
    assert t90daq("reprocess", lab.path).returncode == 0
    after = plateaus(t90daq("plateau", lab.path, "--json"))[1]
    # ITS-90, Table 2: 4.3e-8 K/Pa
    assert after["offset_mk"] - before["offset_mk"] == pytest.approx(0.43, abs=0.002)


def test_an_uncalibrated_channel_keeps_its_own_terms(t90daq, tmp_path):
    lab = Lab(tmp_path)
    own = "nominal_ohm = 25.5\nu_extra_mk = { oxidation = 5.0 }"
    lab.path.write_text(lab.path.read_text().replace('thermometer = "sprt.toml"', own))
    lab.zinc()
    (point,) = plateau_points(lab.events("plateau-ended"))
    assert point["u_repeated_mk"] == pytest.approx(5, abs=0.01)
    assert point["u_common_mk"] == pytest.approx(1e-3 * WR_ZN / WR_ZN_PER_K, rel=0.01)  # 1 ppm
    assert "state cell.zinc.u_depth_m" in t90daq("check", lab.path).stdout


ASSUMED = {"flags": "nominal-assumed"}
PPM_MK = 1e-3 * WR_ZN / WR_ZN_PER_K
SCALED = {"ohm = 100.0": "ohm = 100.0001", "25.5   #": "25.5000255   #"}


@pytest.mark.parametrize(
    ("edits", "moves_mk"),
    [
        ({"ohm = 100.0": "ohm = 100.0001"}, PPM_MK),
        ({"ohm = 100.0": "ohm = 99.9999"}, -PPM_MK),
        ({"25.5   #": "25.5000255   #"}, -PPM_MK),
        (SCALED, 0.0),
        ({"depth_m = 0.2\n": "depth_m = 0.3\npressure_pa = 91325\n"}, -0.27 + 0.43),
    ],
    ids=["resistor up", "resistor down", "r_tpw", "both", "cell"],
)
def test_settings_that_are_put_right_in_mid_freeze_count_for_all_of_it(
    t90daq, tmp_path, edits, moves_mk
):
    def edit():
        for path in (lab.path, lab.file):
            text = path.read_text()
            for old, new in edits.items():
                text = text.replace(old, new)
            path.write_text(text)

    lab = Lab(tmp_path)
    lab.zinc()
    lab.zinc(reload_at=(330, edit))
    _, before, _, after = (event.data for event in lab.events("plateau-ended"))
    assert after["offset_mk"] - before["offset_mk"] == pytest.approx(moves_mk, abs=0.003)
    assert after["duration_s"] == pytest.approx(before["duration_s"])
    assert after["complete"]
    again = plateaus(t90daq("plateau", lab.path, "--json"))[-1]
    assert (again["t90_c"], again["w"]) == pytest.approx((after["t90_c"], after["w"]), abs=1e-8)


def test_a_cell_that_is_taken_out_in_mid_freeze_gives_what_it_has(tmp_path):
    lab = Lab(tmp_path)
    lab.zinc(
        reload_at=(330, lambda: lab.path.write_text(lab.path.read_text().replace("zinc", "z")))
    )
    frozen = lab.events("plateau-ended")[1].data
    assert (frozen["cell"], frozen["kind"], frozen["complete"]) == ("zinc", "freeze", False)
    assert frozen["offset_mk"] == pytest.approx(0, abs=0.05)


def test_three_freezes_do_not_average_the_cells_impurity_down(t90daq, tmp_path):
    lab = Lab(tmp_path)
    lab.path.write_text(lab.path.read_text() + "u_impurity_mk = 0.6\n")
    for shift_mk in (0.0, 0.001, 0.002):
        lab.zinc()
        lab.water(shift_mk)
    table = t90daq("points", lab.path).stdout
    # A tin point, from the reference function, for the sub-range's other coefficient.
    tin = f"1234,231.928,{R_TPW_OHM * 1.89279768},0.01,0.1,0,{R_TPW_OHM},1e-6,0,,,,,\n"
    (tmp_path / "points.csv").write_text(table + tin)
    assert t90daq("fit", "points.csv", "--model", "its90:TPW-Zn", "-o", "new.toml").returncode == 0
    converted = load_thermometer(tmp_path / "new.toml").convert(R_TPW_OHM * WR_ZN)
    assert converted.terms["calibration"] > 0.6


def test_a_station_gives_the_same_offline_as_live_and_points_for_fit(t90daq, tmp_path):
    lab = Lab(tmp_path)
    lab.water(0.0)
    lab.zinc()
    lab.water(0.4)
    events = lab.events("plateau-ended")
    found = plateaus(t90daq("plateau", lab.path, "--json"))
    assert [result["fixed_point"] for result in found] == ["TPW", "Zn", "Zn", "TPW"]
    for offline, live in zip(found, events, strict=True):
        assert offline["t90_c"] == pytest.approx(live.data["t90_c"], abs=1e-6)

    before, zinc, after = plateau_points(events)
    assert (zinc["serial"], zinc["t90_c"], zinc["source"]) == ("1234", 419.527, "cell/zinc")
    assert zinc["r_ohm"] == pytest.approx(R_TPW_OHM * WR_ZN, abs=3e-6)
    assert zinc["r_tpw_ohm"] == after["r_ohm"] != before["r_ohm"] == before["r_tpw_ohm"]
    assert after["r_ohm"] == pytest.approx(R_TPW_OHM * (1 + W_PER_K * 4e-4), abs=2e-6)
    assert zinc["u_common_mk"] == pytest.approx(1e-3 * WR_ZN / WR_ZN_PER_K, rel=0.01)  # 1 ppm
    assert plateau_points(events[:-1])[1]["r_tpw_ohm"] is None
    assert "a period needs one cell" in t90daq("plateau", lab.path, "--kind", "melt").stderr


def test_a_resistance_that_fits_two_cells_gives_no_point(t90daq, tmp_path):
    lab = Lab(tmp_path)
    lab.water(0.0)
    [water] = lab.events("plateau-ended")
    twins = [
        water._replace(
            source=f"cell/{p}", data=water.data | {"fixed_point": p, "cell": p} | ASSUMED
        )
        for p in ("Hg", "Ar")
    ]
    with Writer(lab.store, "lab") as writer:
        writer.append(events=twins)
    done = t90daq("points", lab.path, "--json")
    assert [row["source"] for row in json.loads(done.stdout)["points"]] == ["cell/water"]
    assert done.stderr.count("is ambiguous") == 2
