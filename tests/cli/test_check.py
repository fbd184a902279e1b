import json

import pytest

from daq.lab.lab import Lab
from drivers.clock import Clock
from tests.support import stations
from tests.support.processes import ROOT

ADDRESSES = {"bridge": "tcp://127.0.0.1:1", "meter": "tcp://127.0.0.1:2"}
SUBRANGE = {"subrange": "TPW-Zn"}
W = stations.SPRT["range"][0]


@pytest.fixture
def check(t90daq, tmp_path):
    def run(*options, certificate=None, **changes):
        stations.write_station(tmp_path, ADDRESSES, **changes)
        stations.write(tmp_path / "sprt.toml", stations.merged(stations.SPRT, certificate or {}))
        return t90daq("check", "station.toml", *options)

    return run


@pytest.mark.parametrize(
    ("certificate", "words"),
    [
        ({"r_tpw_ohm": None, "r0_ohm": 25.47763}, ["r0_ohm", "r_tpw_ohm"]),
        ({"range": [SUBRANGE | {"a7": -1e-4, "b7": 1e-5}]}, ["a7"]),
        ({"range": [SUBRANGE | {"a": -1e-4, "b": 1e-5, "c": 1e-6}]}, ["range[1]", "c"]),
        ({"range": [W | {"a": -1e-4, "b": 1e-5}]}, ["range[1]", "mK"]),
        ({"range": [SUBRANGE | {"a": -1.2, "b": 1e-5}]}, ["platinum"]),
        ({"range": [W | {"u_drift_mk": 1}]}, ["u_drift_mk", "above the first [[range]]"]),
        ({"r_tpw_ohm": "25.5"}, ["r_tpw_ohm", "without quotes"]),
        ({"current_ma": None}, ["current_ma", "required"]),
    ],
)
def test_a_mistake_in_a_certificate_is_named(check, certificate, words):
    result = check(certificate=certificate)
    assert result.returncode == 2
    assert all(word in result.stderr for word in ["sprt.toml", *words]), result.stderr


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"channel": {"sprt": {"currents_ma": [1, 1.7]}}}, ["channel.sprt", "1.7 mA"]),
        ({"channel": {"sprt": {"currents_ma": [10, 14.14]}}}, ["max_current_ma"]),
        ({"channel": {"pt100": {"currents_ma": [1, 1.414]}}}, ["channel.pt100", "1.414 mA"]),
        ({"resistor": {"rs100": {"ohm": 25}}}, ["ratio of 2.62", "1.3"]),
        ({"channel": {"pt100": {"range_ohm": 100, "max_c": 150}}}, ["channel.pt100", "120"]),
        ({"channel": {"sprt": {"setle_s": 3}}}, ["channel.sprt.setle_s", "'settle_s'"]),
        ({"instrument": {"bridge": {"bandwith_hz": 0.1}}}, ["bandwith_hz", "'bandwidth_hz'"]),
        ({"instrument": {"bridge": {"timeout": 3}}}, ["'timeout_s'"]),
        ({"instrument": {"bridge": {"gain": 7}}}, ["instrument.bridge.gain"]),
        ({"instrument": {"bridge": {"driver": "asl-f19"}}}, ["asl-f19", "asl-f18"]),
        ({"instrument": {"bridge": {"resistor": None}}}, ["standard resistor"]),
        ({"instrument": {"bridge": {"serial_number": "7"}}}, ["serial_number", "tells none"]),
        ({"instrument": {"bridge": {"resistor": "rs10"}}}, ["resistor.rs10", "'rs100'"]),
        ({"instrument": {"bridge": {"address": "tcp://"}}}, ["instrument.bridge", "tcp://"]),
        ({"instrument": {"meter": {"address": ADDRESSES["bridge"]}}}, ["this address too"]),
        ({"instrument": {"meter": {"resistor": "rs100"}}}, ["meter.resistor", "ohms"]),
        ({"channel": {"pt100": {"instrument": "bridge"}}}, ["channel.pt100.input: required"]),
        (
            {"channel": {"sprt": {"input": 1}, "pt100": {"instrument": "bridge", "input": 1}}},
            ["2 channels use input 1"],
        ),
        ({"channel": {"sprt": {"thermometer": "gone.toml"}}}, ["gone.toml", "channel.sprt"]),
        ({"channel": {"sprt": {"samples": True}}}, ["channel.sprt.samples"]),
        ({"channel": {"sprt": {"settle_s": float("nan")}}}, ["channel.sprt.settle_s"]),
        ({"channel": {"sprt": {"u_extra_mk": {"noise": 1}}}}, ["'noise' already"]),
        ({"channel": {"sprt": {"self_heating_mk_per_ma2": 1}}}, ["two currents measure"]),
        ({"channel": {"pt100": {"self_heating_every_s": 60}}}, ["channel.pt100", "two currents"]),
        ({"channel": {"sprt": {"self_heating_every_s": 0}}}, ["sprt.self_heating_every_s"]),
        ({"cell": {"water": {"pressure_pa": 1e5}}}, ["triple point"]),
        ({"cell": {"zinc": {"depth_m": 18}}}, ["cell.zinc.depth_m"]),
        ({"cell": {"zinc": {"pressure_pa": 101.3}}}, ["cell.zinc.pressure_pa"]),
        ({"resistor": {"rs100": {"alpha_ppm_per_k": 2}}}, ["reference_c"]),
        ({"bath": {"oil": {"references": ["sprt"], "units": ["dut"]}}}, ["channel.dut"]),
        ({"station": {"name": "lab/#"}}, ["station.name", "letters"]),
        ({"web": {"listen": "8090"}}, ["web.listen"]),
    ],
)
def test_a_mistake_in_a_station_is_named(check, changes, words):
    result = check(**changes)
    assert (result.returncode, result.stdout) == (2, "")
    assert all(word in result.stderr for word in ["station.toml", *words]), result.stderr


def test_it_names_the_key_of_each_unstated_term(check):
    sprt, _ = json.loads(check("--json").stdout)["channels"]
    assert sprt["unstated"] == {
        "instrument": "instrument.bridge.u_ppm or u_offset_ratio",
        "self_heating": "instrument.bridge.u_current_ratio_percent",
        "drift": "u_drift_mk in sprt.toml",
        "immersion": "channel.sprt.u_immersion_mk",
        "pressure": "cell.zinc.u_pressure_pa",
        "head": "cell.water.u_depth_m",
    }


@pytest.mark.parametrize("driver", ["fluke-8846a", "fluke-8864a"])
def test_it_says_what_a_meters_second_current_costs(check, driver):
    # One-year limits at 109.7 ohms, as rectangles, over 0.388 ohms a kelvin: 21 mΩ on the 1 kΩ
    # range and 111 mΩ on the 10 kΩ range, with steps of 1 and 10 mΩ.
    said = " ".join(check(instrument={"meter": {"driver": driver}}).stdout.split())
    assert "167.0 mK with two currents and 31.2 mK with one" in said
    assert "This channel uses one." in said


def test_it_warns_where_only_part_of_the_span_is_within_the_bridges_range(check):
    result = check(resistor={"rs100": {"ohm": 25}}, cell={"zinc": None})
    assert result.returncode == 0
    assert "Above 70 °C the ratio is beyond the bridge's range" in result.stdout


def test_it_says_when_the_resistor_cancels_and_when_a_file_is_no_station(check, t90daq):
    assert "rs100 is left out" in check(certificate={"r_tpw_resistor": "rs100"}).stdout
    assert "no station file" in t90daq("check", "sprt.toml").stderr


@pytest.mark.parametrize(
    ("serial", "against", "cancels", "advice"),
    [
        ("R/7", "R/7", True, "rs100 is left out"),
        (None, "rs100", True, "give it a serial"),
        ("R/7", "rs100", False, 'write r_tpw_resistor = "R/7" in sprt.toml'),
        ("R/8", "R/7", False, "this channel does not use"),
    ],
)
def test_only_the_same_resistor_cancels(check, serial, against, cancels, advice):
    changes = {
        "certificate": {"r_tpw_resistor": against},
        "resistor": {"rs100": {"serial": serial}},
    }
    sprt, _ = json.loads(check("--json", **changes).stdout)["channels"]
    # 0.1 ppm at the water point, where dW/dT is 0.003989 per kelvin.
    wanted_mk = 0 if cancels else 0.1e-3 / 0.003989
    assert sprt["budgets"][1]["budget"]["resistor"] == pytest.approx(wanted_mk, abs=1e-4)
    assert advice in " ".join(sprt["advice"])


def test_of_the_shipped_stations_only_the_sprts_own_resistor_cancels(lines):
    for example, cancels in (("plateau", True), ("bath", False)):
        [checked] = lines("check", ROOT / f"config/{example}.toml")
        assert (checked["channels"][0]["budgets"][0]["budget"]["resistor"] < 0.01) == cancels


def test_two_cells_of_one_point_each_have_their_budget_and_need_visits(check):
    spare = {"fixed_point": "TPW", "channel": "sprt", "depth_m": 0.2, "u_depth_m": 0.01}
    sprt, _ = json.loads(check("--json", cell={"spare": spare}).stdout)["channels"]
    heads = {trial["cell"]: trial["budget"]["head"] for trial in sprt["budgets"]}
    assert (heads["water"], heads["spare"]) == (None, pytest.approx(0.0073))
    assert "cell water or to cell spare" in sprt["advice"][0]
    assert "t90daq visit" in sprt["advice"][0]


def test_it_gives_the_timing_and_the_budget_of_a_shared_self_heating(check):
    keys = {"samples": 5, "settle_s": 30, "self_heating_every_s": 1800}
    bridge = {"bridge": {"cycle_s": 2}}
    said = " ".join(check(channel={"sprt": keys}, instrument=bridge).stdout.split())
    assert "about 10 s a reading both currents every 1800 s, which takes about 94 s" in said
    assert "self_heating_shared measured measured" in said
    said = check(channel={"sprt": keys | {"interval_s": 1800}}).stdout
    assert "every reading takes both currents" in said
    assert "State u_noise_ohm" in " ".join(
        check(channel={"sprt": keys | {"samples": 1}}).stdout.split()
    )


def test_a_store_that_could_not_be_kept_fails_the_check(check, tmp_path):
    absent = check(station={"create_store": False})
    assert (absent.returncode, "create_store = false" in absent.stderr) == (2, True)
    (tmp_path / "data").write_text("a file where the folder should be")
    blocked = check()
    assert (blocked.returncode, "data_dir cannot be written" in blocked.stderr) == (2, True)


def test_the_starter_station_is_complete_and_init_overwrites_nothing(t90daq, tmp_path):
    assert t90daq("init").returncode == 0
    assert "unstated" not in t90daq("check", "station.toml").stdout
    (tmp_path / "station.toml").write_text("mine")
    assert t90daq("init").returncode == 2
    assert (tmp_path / "station.toml").read_text() == "mine"


@pytest.mark.parametrize("example", ["plateau", "bath", "multimeter"])
def test_each_example_station_is_complete_and_has_its_simulator(t90daq, example):
    result = t90daq("check", ROOT / f"config/{example}.toml")
    assert result.returncode == 0, result.stderr
    assert "unstated" not in result.stdout
    simulated = {each.name for each in Lab(ROOT / "config/lab.toml", Clock()).simulators.values()}
    assert any(f"({driver})" in result.stdout for driver in simulated)


def test_a_budget_without_any_stated_term_has_no_total(check):
    certificate = dict.fromkeys(stations.SPRT) | stations.PT100 | {"u_calibration_mk": None}
    changes = {"resistor": {"rs100": {"u_ppm": None}}, "cell": None}
    bare = {"instrument": {"bridge": {"resolution_ratio": 0}}, "channel": {"sprt": {"max_c": 50}}}
    assert "combined unstated" in " ".join(
        check(certificate=certificate, **changes, **bare).stdout.split()
    )
