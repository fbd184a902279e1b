"""A log gives the results of the record that it came from, by the command and from Python."""

import json
import math

import pandas as pd
import pytest

import daq
from daq.records import Cycle, Sample
from daq.reduction.reduce import reduce
from daq.service.monitoring import Monitoring
from daq.settings.station import load_station
from daq.store.writer import Entry, Writer
from tests.evaluation.cell_lab import W_PER_K, Lab


def plateaus(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["plateaus"]


class OneCurrentLab(Lab):
    def measure(self, times_s, ohms):
        station = load_station(self.path)
        monitoring, chain = Monitoring(station), station.plans["sprt"].chain
        cycles = [
            Cycle("sprt", self.now_s + t, [Sample(i, 1.0, r_ohm / 100) for i in range(3)])
            for t, r_ohm in zip(times_s, ohms, strict=True)
        ]
        entries = [Entry(cycle, reduce(chain, cycle)) for cycle in cycles]
        with Writer(self.store, "lab") as writer:
            writer.append(entries, [e for _, reading in entries for e in monitoring.feed(reading)])


@pytest.fixture
def lab(tmp_path):
    """A water point at 1 mA with a certificate for zero power, and 30 mK for the immersion."""
    lab = OneCurrentLab(tmp_path)
    text = lab.path.read_text().replace("1.0, 1.414", "1.0").replace("= 0.03", "= 30.0")
    lab.path.write_text(text.replace("isotope_correction_mk = 0.05", ""))
    lab.water(0.0)
    return lab


@pytest.mark.parametrize("options", [[], ["--budget"], ["--revision", "all"]])
def test_an_export_keeps_its_flags_and_its_uncertainty(t90daq, lab, tmp_path, options):
    [stored] = plateaus(t90daq("plateau", lab.path, "--json"))
    assert "self-heating-uncorrected" in stored["flags"]
    (tmp_path / "export.csv").write_text(t90daq("export", lab.path, *options).stdout)
    [alone] = plateaus(t90daq("plateau", "export.csv", "--fixed-point", "TPW", "--json"))
    [known] = plateaus(t90daq("plateau", lab.path, "--input", "export.csv", "--json"))
    [framed] = daq.plateaus(pd.read_csv("export.csv", parse_dates=["time"]), "TPW")
    for logged in alone, known, framed:
        assert set(stored["flags"].split(",")) <= set(logged["flags"].split(","))
        # Only the station knows the cell's own 0.04 mK for isotopes. Without it they are unstated.
        assert logged["budget"]["isotope"] == (0.04 if logged is known else None)
        expanded_mk = math.hypot(logged["expanded_mk"], 0 if logged is known else 2 * 0.04)
        assert 60 <= stored["expanded_mk"] <= expanded_mk * (1 + 1e-9) < 60.1
        assert (logged["serial"], logged["start"]) == (stored["serial"], stored["start"])
        assert logged["t90_c"] == pytest.approx(stored["t90_c"], abs=1e-7)
        assert logged["r_ohm"] == pytest.approx(stored["r_ohm"], abs=1e-8)
    if "--budget" in options:
        assert known["budget"] | {"evaluation": 0} == stored["budget"] | {"evaluation": 0}


def test_an_export_that_is_converted_again_keeps_what_spoke_of_its_resistances(
    t90daq, lab, tmp_path
):
    [stored] = plateaus(t90daq("plateau", lab.path, "--json"))
    (tmp_path / "export.csv").write_text(t90daq("export", lab.path, "--budget").stdout)
    lab.file.write_text(lab.file.read_text().replace("25.5 ", "25.5000255 "))
    [again] = daq.plateaus("export.csv", "TPW", thermometer=lab.file, depth_m=0.25)
    assert again["offset_mk"] - stored["offset_mk"] == pytest.approx(-1e-3 / W_PER_K, abs=1e-4)
    assert "self-heating-uncorrected" in again["flags"]
    assert again["budget"]["immersion"] == 30


def test_a_freeze_that_was_corrected_for_its_cell_says_why_it_has_no_resistance(caplog):
    seconds = range(0, 7200, 60)
    frame = pd.DataFrame({"time": seconds, "t90_c": 419.527, "r_ohm": 65.5, "cell": "zinc"})
    [freeze] = daq.plateaus(frame, "Zn", kind="freeze")
    assert freeze["r_ohm"] is None
    assert "what pressure they were corrected for" in caplog.text
