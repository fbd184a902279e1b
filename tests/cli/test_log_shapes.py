"""`plateau` and `points --input` take every shape of log. Values are IEC 60751's closed form."""

import json
from pathlib import Path

import pytest

from tests.cli.test_convert_log import RISE_K_PER_MA2, pt100_ohm

STATION = """
[station]
name = "lab"
[resistor.rs]
ohm = 99.999
[instrument.bridge]
driver = "isotech-microk"
address = "serial:///dev/ttyUSB0"
resistor = "rs"
[channel.ref]
instrument = "bridge"
input = 1
thermometer = "pt100.toml"
[channel.dut]
instrument = "bridge"
input = 2
serial = "D"
[bath.oil]
references = ["ref"]
units = ["dut"]
soak_s = 0
[cell.gallium]
fixed_point = "Ga"
channel = "ref"
depth_m = 0.2
"""
REF, DUT = pt100_ohm(80), pt100_ohm(80) + 0.02
MINUTES = range(14)


@pytest.fixture
def run(t90daq):
    def run(command, header, rows, *options):
        Path("pt100.toml").write_text('serial = "P"\nmodel = "iec60751"\ncurrent_ma = 0\n')
        Path("lab.toml").write_text(STATION)
        Path("log.csv").write_text("".join(f"{line}\n" for line in [header, *rows]))
        return t90daq(*command.split(), "log.csv", "--json", *options)

    return run


def stamp(minute):
    return f"2026-05-04 09:{minute:02}:00"


def wide(ref, dut):
    return [f"{stamp(minute)},{ref},{dut}" for minute in MINUTES]


def long(ref, dut):
    """One channel after the other, and newest first."""
    return [f"{stamp(minute)},{cells}" for cells in (ref, dut) for minute in reversed(MINUTES)]


@pytest.mark.parametrize(
    ("header", "rows", "options"),
    [
        ("time,ref,dut", wide(REF, DUT), []),
        ("time,ref (°C),dut (kΩ)", wide(80, DUT / 1000), []),
        ("time,ref,dut", wide(353.15, DUT), ["--read-as", "ref:K"]),
        ("time,ref ratio,dut ratio", wide(REF / 99.999, DUT / 99.999), []),
        ("time,ref,dut", wide(REF / 25, DUT / 25), ["--resistor-ohm", 25]),
        ("time,101 <ref> (OHM),102 <dut> (OHM)", wide(REF, DUT), []),
        ("", wide(DUT, REF), ["--read-as", "ref=3", "--read-as", "dut=2"]),
        ("time,channel,r_ohm", long(f"ref,{REF}", f"dut,{DUT}"), []),
        ("time,channel,t90_c,r_ohm", long(f"ref,,{REF}", f"dut,,{DUT}"), []),
        ("time,channel,ratio", long(f"ref,{REF / 99.999}", f"dut,{DUT / 99.999}"), []),
        ("time,channel,value,unit", long("ref,80,°C", f"dut,{DUT},Ohm"), []),
        ("time,Ch,x", long(f"1,{REF}", f"dut,{DUT}"), ["--column", "x", "--read-as", "ref=1"]),
    ],
)
def test_a_bath_gives_one_point_from_each_shape(run, header, rows, options):
    done = run("points lab.toml --input", header, rows, *options)
    assert done.returncode == 0, done.stderr
    [point] = json.loads(done.stdout)["points"]
    assert (point["t90_c"], point["r_ohm"]) == pytest.approx((80, DUT), abs=1e-8)
    assert point["time"].startswith("2026-05-04T09:1") and not point["time"].endswith("Z")
    assert "budget-incomplete" in point["flags"]
    assert done.stderr.count("time from column 1") == 1


def test_a_bath_at_two_currents_in_elapsed_time(run):
    rows = [
        f"{10 * n},{ma},{pt100_ohm(80 + RISE_K_PER_MA2 * ma**2)},{DUT + 1e-3 * ma**2}"
        for n, ma in enumerate([1, 0.5, 0.5, 0.5] * 30 + [1])
    ]
    done = run("points lab.toml --input", "time,current_ma,ref,dut", rows, "--from", 100)
    [point] = json.loads(done.stdout)["points"]
    assert (point["t90_c"], point["r_ohm"]) == pytest.approx((80, DUT), abs=1e-7)
    assert (point["current_ma"], 700 <= point["time"] < 1200) == (0, True)


@pytest.mark.parametrize(
    ("header", "rows", "said"),
    [
        ("time,ref,other", wide(REF, DUT), "no reading of dut"),
        ("time,a,b", wide(REF, DUT), "--read-as ref=COLUMN"),
        ("time,ref,dut", wide(1.3, 1.3), "14 out-of-range of ref"),
        ("time,ref (V),dut", wide(REF, DUT), "is in 'V'"),
        ("time,ref,dut", [f"{s % 300},{REF},{DUT}" for s in range(0, 900, 60)], "begins again"),
    ],
)
def test_a_log_without_a_point_says_why(run, header, rows, said):
    done = run("points lab.toml --input", header, rows)
    assert (done.returncode, said in done.stderr) == (2, True), done.stderr


MELT_C = 29.7646 - 0.2 * 1.2e-3  # ITS-90, Table 2: gallium is 1.2 mK colder for each metre


@pytest.mark.parametrize(
    ("command", "header", "per_ohm", "options"),
    [
        ("plateau lab.toml --input", "time,ratio", 1 / 99.999, []),
        ("plateau lab.toml --input", "time,ref", 1, []),
        ("plateau", "time,x", 1 / 25, ["--column", "x", "--resistor-ohm", 25]),
        ("plateau", "time,x", 1, ["--channel", "x", "--thermometer", "pt100.toml"]),
    ],
)
def test_a_plateau_from_ohms_or_ratios(run, command, header, per_ohm, options):
    ohms = (pt100_ohm(MELT_C + 1e-6 * (-1) ** n) for n in range(60))
    rows = [f"{30 * n},{ohm * per_ohm}" for n, ohm in enumerate(ohms)]
    own = ["--fixed-point", "Ga", "--depth-m", 0.2] * (command == "plateau")
    done = run(command, header, rows, *options, *own, "--kind", "melt")
    assert done.returncode == 0, done.stderr
    [melt] = json.loads(done.stdout)["plateaus"]
    assert melt["r_ohm"] == pytest.approx(pt100_ohm(29.7646), abs=4e-6)
    if "--resistor-ohm" not in options:
        assert (melt["serial"], melt["offset_mk"]) == ("P", pytest.approx(0, abs=0.005))


def test_temperatures_need_no_resistor_for_the_ratios_beside_them(run):
    rows = [f"{30 * n},{0.01 + 1e-6 * (-1) ** n},0.255" for n in range(60)]
    done = run("plateau", "time,t90_c,ratio", rows, "--fixed-point", "TPW", "--kind", "triple")
    assert json.loads(done.stdout)["plateaus"][0]["t90_c"] == pytest.approx(0.01, abs=1e-6)
