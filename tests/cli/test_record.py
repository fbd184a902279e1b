"""export, reprocess, republish and backup."""

import csv
import io
import json

import pytest

from daq.records import Event
from daq.store.writer import Writer
from tests.support import records, stations
from tests.support.brokers import Subscriber
from tests.support.processes import free_port, wait_for

ADDRESSES = {"bridge": "tcp://127.0.0.1:1", "meter": "tcp://127.0.0.1:2"}
MINUTE = ("--from", "2026-01-01T00:01", "--to", "2026-01-01T01:02+01:00")


@pytest.fixture
def export(t90daq, tmp_path):
    """Of a store with 200 readings of each channel."""
    records.fill(stations.write_station(tmp_path, ADDRESSES), 200)

    def rows(*options, source="station.toml"):
        result = t90daq("export", source, "--format", "jsonl", *options)
        assert result.returncode == 0, result.stderr
        return [json.loads(line) for line in result.stdout.splitlines()]

    return rows


def table(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


def test_export_selects_by_channel_and_time_and_csv_keeps_every_digit(export, t90daq):
    assert len(export()) == 400
    chosen = export("--channel", "sprt", *MINUTE)
    assert [row["seq"] for row in chosen] == list(range(61, 121))
    as_csv = table(t90daq("export", "station.toml", "--channel", "sprt", *MINUTE))
    assert as_csv == [{k: "" if v is None else str(v) for k, v in row.items()} for row in chosen]


def test_the_raw_samples_give_the_reading_by_hand(export):
    samples = [row for row in export("--raw", "--channel", "sprt") if row["seq"] == 1]
    a, b, c, d, e, f = (row["ratio"] for row in samples)
    by_hand = (2 * (a + b + e + f) / 4 - (c + d) / 2) * stations.RS_OHM
    assert export("--channel", "sprt")[0]["r_ohm"] == pytest.approx(by_hand, rel=1e-13)
    assert export("--raw", "--channel", "pt100")[0]["r_ohm"] == pytest.approx(119.397, abs=1e-3)


def test_the_exported_budget_adds_up(export):
    row = export("--budget", "--channel", "sprt")[0]
    terms = [
        u
        for key, u in row.items()
        if key.startswith("u_") and key.endswith("_mk") and key != "u_mk"
    ]
    assert sum(u**2 for u in terms if u) == pytest.approx(row["u_mk"] ** 2)
    assert "drift" in row["unstated"].split(",")


def test_the_budgets_columns_stand_where_scripts_count_them(export, t90daq):
    header, first = t90daq("export", "station.toml", "--budget").stdout.splitlines()[:2]
    keys = header.split(",")
    assert keys[20:23] == ["calibration", "u_noise_ohm", "u_systematic_ohm"]
    assert keys[-2:] == ["unstated", "serial"]
    assert first.endswith(f",{export()[0]['serial']}")


def test_no_cell_is_a_formula(export, t90daq, tmp_path):
    stations.write(tmp_path / "sprt.toml", stations.SPRT | {"serial": "=1+1"})
    assert t90daq("reprocess", "station.toml", "--force").returncode == 0
    for options in ([], ["--raw"], ["--events"]):
        cells = [
            c for row in table(t90daq("export", "station.toml", *options)) for c in row.values()
        ]
        assert any("=" in cell for cell in cells)
        assert not any(cell.startswith("=") for cell in cells)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--channel", "sprd"], "did you mean 'sprt'"),
        (["--from", "01/02/2026"], "is no time"),
        (["--from", "2026-02-01", "--to", "2026-01-01"], "is not before"),
        (["--revision", "3"], "there is no '3'"),
    ],
)
def test_bad_options_are_named(export, t90daq, options, words):
    result = t90daq("export", "station.toml", *options)
    assert (result.returncode, result.stdout) == (2, "")
    assert words in result.stderr


def test_reprocessing_with_unchanged_settings_reproduces_every_bit(export, t90daq):
    before = export("--budget")
    assert t90daq("reprocess", "station.toml").returncode == 0
    assert export("--budget") == [row | {"revision": 1} for row in before]
    assert export("--budget", "--revision", "0") == before
    assert len(export("--revision", "all")) == 800


@pytest.mark.parametrize("what", ["r_tpw", "resistor"])
def test_a_correction_of_one_ppm_moves_the_period_and_keeps_the_originals(
    export, t90daq, tmp_path, what
):
    before = export("--channel", "sprt")
    if what == "r_tpw":
        stations.write(tmp_path / "sprt.toml", stations.SPRT | {"r_tpw_ohm": 25.47864 / (1 + 1e-6)})
    else:
        stations.write_station(
            tmp_path, ADDRESSES, resistor={"rs100": {"ohm": stations.RS_OHM * (1 + 1e-6)}}
        )
    done = json.loads(
        t90daq("reprocess", "station.toml", "--channel", "sprt", *MINUTE, "--json").stdout
    )
    after = export("--channel", "sprt")

    assert after[:60] + after[120:] == before[:60] + before[120:]
    assert export("--channel", "sprt", "--revision", "0") == before
    for old, new in zip(before[60:120], after[60:120], strict=True):
        assert (new["revision"], new["time"], new["status"]) == (1, old["time"], old["status"])
        assert (new["calibration"] != old["calibration"]) == (what == "r_tpw")
        if old["ok"]:  # W x 1e-6 over dWr/dT at zinc
            assert new["t90_c"] - old["t90_c"] == pytest.approx(2.5689e-6 / 0.00349537, rel=0.002)
    assert done["batches"][0]["calibration"] == after[60]["calibration"]
    told = [(event["kind"], event["data"]["revision"]) for event in export("--events")]
    assert told == [("reprocess-began", 1), ("reprocessed", 1)]


def test_another_thermometers_certificate_is_not_applied_unasked(export, t90daq, tmp_path):
    stations.write(tmp_path / "sprt.toml", stations.SPRT | {"serial": "999", "r_tpw_ohm": 25.5})
    result = t90daq("reprocess", "station.toml")
    assert "its thermometer was 1234 and is 999 now" in result.stderr
    assert {(row["channel"], row["revision"]) for row in export()} == {("sprt", 0), ("pt100", 1)}


def test_reprocessing_uses_the_currents_that_flowed_not_todays(export, t90daq, tmp_path):
    before = export("--channel", "sprt")
    stations.write_station(
        tmp_path, ADDRESSES, channel={"sprt": {"currents_ma": [0.5], "samples": 9}}
    )
    assert t90daq("reprocess", "station.toml").returncode == 0
    assert [row["t90_c"] for row in export("--channel", "sprt")] == [row["t90_c"] for row in before]


def test_an_uncertainty_that_cannot_be_applied_is_not_passed_over_in_silence(
    export, t90daq, tmp_path
):
    changes = {"instrument": {"bridge": {"u_ppm": 5}}, "channel": {"sprt": {"currents_ma": [0.5]}}}
    stations.write_station(tmp_path, ADDRESSES, **changes)
    assert "uncertainties stay as they were" in t90daq("reprocess", "station.toml").stderr


def test_a_cell_that_has_gone_since_still_counts_unless_forced(export, t90daq, tmp_path):
    stations.write_station(tmp_path, ADDRESSES, cell={"zinc": None})
    for options, head_mk in (([], pytest.approx(0.486)), (["--force"], None)):
        assert t90daq("reprocess", "station.toml", *options).returncode == 0
        assert export("--channel", "sprt")[0]["hydrostatic_mk"] == head_mk


def test_a_corrected_resistor_that_r_tpw_does_not_follow_is_warned_of(export, t90daq, tmp_path):
    stations.write_station(
        tmp_path, ADDRESSES, resistor={"rs100": {"ohm": stations.RS_OHM * 1.000003}}
    )
    stations.write(tmp_path / "sprt.toml", stations.SPRT | {"r_tpw_resistor": "rs100"})
    assert "unless r_tpw_ohm becomes 25.4787164" in t90daq("reprocess", "station.toml").stderr


def test_a_restored_backup_is_a_new_store(export, t90daq, tmp_path):
    old_id = export()[0]["store_id"]
    assert t90daq("backup", "station.toml", "no-such-folder/").returncode == 2
    assert t90daq("backup", "station.toml", "data/store-2.sqlite").returncode == 2
    assert t90daq("backup", "station.toml", "data/store-20260101.sqlite").returncode == 0
    assert export(source="data/store-20260101.sqlite")[0]["store_id"] == old_id
    for file in (tmp_path / "data").glob("store.sqlite*"):
        file.unlink()
    (tmp_path / "data/store-20260101.sqlite").rename(tmp_path / "data/store.sqlite")
    records.fill(tmp_path / "station.toml", 1)
    assert len(export()) == 402
    assert export()[-1]["store_id"] != old_id


def test_an_event_is_strict_json_whatever_was_stored(export, tmp_path):
    with Writer(tmp_path / "data/store.sqlite", "lab1") as writer:
        writer.append(events=[Event(0.0, "odd", "station", "Odd.", {"x": float("nan")})])
    assert export("--events")[0]["data"] == {"x": None}


def test_republish_resends_a_period(export, t90daq, tmp_path, mosquitto):
    stations.write_station(tmp_path, ADDRESSES, mqtt={"port": mosquitto.port})
    with Subscriber(mosquitto.port) as heard:
        assert t90daq("republish", "station.toml", *MINUTE).stdout.startswith("Sent 120 readings")
        assert heard.wait("/reading", 120) == export(*MINUTE)
        assert len(heard.messages) == 120
    stations.write_station(tmp_path, ADDRESSES, mqtt={"port": free_port()})
    assert t90daq("republish", "station.toml").returncode == 2


def test_backup_and_reprocess_work_while_the_daemon_runs(export, t90daq, tmp_path, spawn):
    with stations.served(stations.write_lab(tmp_path)) as (_, addresses):
        stations.write_station(tmp_path, addresses)
        daemon = spawn("run", "station.toml")
        wait_for(lambda: len(stations.stored(tmp_path)) > 410)
        assert t90daq("reprocess", "station.toml").returncode == 0
        assert t90daq("backup", "station.toml", "copy.sqlite").returncode == 0
        copied = export(source="copy.sqlite")
        wait_for(lambda: len(stations.stored(tmp_path)) > len(copied))
        assert daemon.stop() == 0
    assert len(copied) > 410
    assert export()[: len(copied)] == copied
    assert "cannot be written" not in daemon.stderr
    assert "exists already" in t90daq("backup", "station.toml", "copy.sqlite").stderr
    assert [path.name for path in tmp_path.glob("copy*")] == ["copy.sqlite"]
