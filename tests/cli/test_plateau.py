"""`plateau` on logs."""

import json

import numpy as np
import pytest

from daq.records import utc_text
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
        ("time,t90_c,current_ma\n0,1,1\n1,1,1.4", ["--fixed-point", "Zn"], "several currents"),
    ],
)
def test_bad_input_names_its_cause(t90daq, tmp_path, text, options, cause):
    (tmp_path / "log.csv").write_text(text)
    done = t90daq("plateau", "log.csv", *options)
    assert done.returncode == 2
    assert cause in done.stderr
