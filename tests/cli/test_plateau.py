"""`plateau` and `points`, on logs and on a store."""

import json

import numpy as np
import pytest

from daq import load_thermometer
from daq.evaluation.points import plateau_points
from daq.records import Event, utc_text
from tests.evaluation.cell_lab import R_TPW_OHM, W_PER_K, Lab
from tests.monitors.plateau.curves import EPOCH_S, Pen
from tests.monitors.plateau.zinc import WR_ZN, WR_ZN_PER_K, cycle, log


def write_log(path, run, header="time,t90_c", line=lambda t, c: f"{utc_text(t)},{c:.6f}"):
    path.write_text("\n".join([header, *(line(r.time_s, r.t90_c) for r in run.readings())]))


def plateaus(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["plateaus"]


def test_a_log_gives_json_and_text(t90daq, tmp_path):
    write_log(tmp_path / "zinc.csv", log(cycle(), pace_s=30.0))
    found = plateaus(t90daq("plateau", "zinc.csv", "--fixed-point", "zn", "--json"))
    assert [result["kind"] for result in found] == ["melt", "freeze"]
    assert found[1]["t90_c"] == pytest.approx(419.531, abs=5e-5)
    assert found[0]["start"].startswith("2026-01-01T00:0")
    assert found[0]["start"].endswith("Z")
    done = t90daq("plateau", "zinc.csv", "--fixed-point", "Zn", "--depth-m", "0.2")
    assert "Maximum" in done.stdout
    assert "419.5304" in done.stdout  # 0.54 mK of head lower
    assert "Unstated, so not in U: measurement" in done.stdout


def test_rows_that_the_log_calls_faulty_are_left_out(t90daq, tmp_path):
    t90_c = np.random.default_rng(1).normal([0.01, 0.0103] * 100, 2e-5)
    rows = [f"{10 * i},{c:.6f},{'Unbalanced' if i % 2 else 'Good'}" for i, c in enumerate(t90_c)]
    (tmp_path / "water.csv").write_text("\n".join(["time,t90_c,status", *rows]))
    [found] = plateaus(t90daq("plateau", "water.csv", "--fixed-point", "TPW", "--json"))
    assert found["t90_c"] == pytest.approx(0.01, abs=1e-5)


def test_an_export_is_not_corrected_twice_and_its_newest_revision_counts(t90daq, tmp_path):
    def line(t, c):
        return f"{utc_text(t)},{c + 0.005:.6f},0,0.5\n{utc_text(t)},{c:.6f},1,0.5"

    header = "time,t90_c,revision,hydrostatic_mk"
    write_log(tmp_path / "all.csv", log(cycle(), pace_s=30.0), header, line)
    command = "plateau", "all.csv", "--fixed-point", "Zn", "--json"
    assert plateaus(t90daq(*command))[1]["t90_c"] == pytest.approx(419.531, abs=5e-5)
    assert "corrected for head already" in t90daq(*command, "--depth-m", "0.2").stderr


def test_a_named_period_bears_times_that_have_lost_their_seconds(t90daq, tmp_path):
    run = log(Pen(0.002).hold(3600))
    write_log(tmp_path / "m.csv", run, line=lambda t, c: f"{utc_text(t)[:16]},{c:.6f}")
    done = t90daq("plateau", "m.csv", "--fixed-point", "Zn", "--json", "--kind", "freeze")
    assert plateaus(done)[0]["offset_mk"] == pytest.approx(2, abs=0.05)
    assert "repeat the time of another" in done.stderr


def test_a_cell_that_was_edited_since_needs_its_readings_reprocessed(t90daq, tmp_path):
    lab = Lab(tmp_path)
    lab.zinc()
    before = plateaus(t90daq("plateau", lab.path, "--json"))[1]
    lab.path.write_text(lab.path.read_text() + "pressure_pa = 91325\n")
    for command in ("plateau", lab.path), ("points", lab.path, "--reevaluate"):
        assert "other values of pressure_pa" in t90daq(*command).stderr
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
    if "depth_m = 0.2\n" not in edits:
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
    tin = f"1234,231.928,{R_TPW_OHM * 1.89279768},0.01,0.1,0,{R_TPW_OHM},1e-6,0,,,\n"
    (tmp_path / "points.csv").write_text(table + tin)
    assert t90daq("fit", "points.csv", "--model", "its90:TPW-Zn", "-o", "new.toml").returncode == 0
    converted = load_thermometer(tmp_path / "new.toml").convert(R_TPW_OHM * WR_ZN)
    assert converted.terms["calibration"] > 0.6


def test_a_log_of_seconds_and_ohms_newest_first_with_a_period(t90daq, tmp_path):
    run = log(cycle(), pace_s=30.0)
    run = run._replace(t=run.t[::-1], y=run.y[::-1])

    def line(t, c):
        return f"{t - EPOCH_S:.1f},{25.5 * (WR_ZN + WR_ZN_PER_K * (c - 419.531)):.7f}"

    write_log(tmp_path / "r.csv", run, "elapsed / s,r_ohm", line)
    command = ("plateau", "r.csv", "--fixed-point", "Zn", "--nominal-ohm", "25.5", "--json")
    assert len(plateaus(t90daq(*command))) == 2
    (result,) = plateaus(t90daq(*command, "--from", "6300", "--to", "9000"))
    assert result["r_ohm"] == pytest.approx(25.5 * WR_ZN, abs=6e-6)
    assert 6300 <= result["start"] < result["end"] < 9000
    assert "period-named" in result["flags"]


def test_a_steady_furnace_gives_nothing_but_a_hint(t90daq, tmp_path):
    write_log(tmp_path / "flat.csv", log(Pen(0.002).hold(3600), pace_s=60.0))
    done = t90daq("plateau", "flat.csv", "--fixed-point", "Zn", "--json")
    assert plateaus(done) == []
    assert "--from" in done.stderr
    done = t90daq("plateau", "flat.csv", "--fixed-point", "Zn", "--json", "--kind", "freeze")
    assert plateaus(done)[0]["offset_mk"] == pytest.approx(2, abs=0.03)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("time,t90_c\n0,1", [], "--fixed-point"),
        ("time,t90_c\n0,1", ["--fixed-point", "Zinc"], "did you mean 'Zn'"),
        ("time,t90_c\n0,1", ["--fixed-point", "Zn", "--depth-m", "-1"], "depth_m"),
        ("time,t90_c\n0,1", ["--fixed-point", "Zn", "--from", "noon"], "give a number"),
        ("time,t90_c\n0,1", ["--fixed-point", "Zn", "--from", "5"], "no readings in that period"),
        ("time,t90_c,channel\n0,1,a\n1,1,b", ["--fixed-point", "Zn"], "--channel among 'a', 'b'"),
        ("time,r_ohm,current_ma\n0,1,1\n1,1,1.4", ["--fixed-point", "Zn"], "several currents"),
    ],
)
def test_bad_input_names_its_cause(t90daq, tmp_path, text, options, cause):
    (tmp_path / "log.csv").write_text(text)
    done = t90daq("plateau", "log.csv", *options)
    assert done.returncode == 2
    assert cause in done.stderr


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


def test_a_resistance_that_fits_two_cells_gives_no_point():
    def event(point):
        data = {"fixed_point": point, "channel": "x", "flags": "nominal-assumed"}
        return Event(0.0, "plateau-ended", "", "", data | {"start": "1", "end": "2"})

    assert plateau_points([event("Hg"), event("Ar")]) == []
