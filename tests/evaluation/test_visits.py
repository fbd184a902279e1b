"""`visit` and `points --void`, on a record and with no daemon."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from daq.errors import InputError
from daq.evaluation import declaring
from daq.records import utc_text
from daq.settings.station import load_station
from tests.evaluation.laboratory import (
    OHM_PER_MK,
    START_S,
    WATER_C,
    Laboratory,
    pt100_ohm,
    sprt_ohm,
    zinc_c,
)

NEAR_OHM = 0.03 * OHM_PER_MK
R_TPW_OHM = {"A": 25.41, "B": 25.58, "1234": 25.5}


def test_thermometers_that_take_turns_each_get_their_value(lab, ask, t90daq):
    for serial, r_tpw_ohm in R_TPW_OHM.items():
        lab.stay(0.005, 900, r_tpw_ohm)  # pre-cooling
        period = lab.water(r_tpw_ohm=r_tpw_ohm)
        [visit] = ask("visit", "water", "--serial", serial, *period, "--by", "the night shift")
        [result] = visit["results"]
        assert result["r_ohm"] == pytest.approx(r_tpw_ohm, abs=NEAR_OHM)
        assert (
            (result["t90_c"] is None) == ("uncalibrated" in result["flags"]) == (serial != "1234")
        )
    expected = [(serial, number) for number, serial in enumerate(R_TPW_OHM, 1)]
    assert [(row["serial"], row["visit"]) for row in ask("points")] == expected
    assert [chart["serial"] for chart in ask("tpw")] == list(R_TPW_OHM)
    assert [e.data["visit"] for e in lab.events("plateau-ended") if e.data["visit"]] == [1, 2, 3]
    assert "Visit 2: B on sprt in cell/water" in t90daq("visit", "station.toml", "--list").stdout


def test_a_visit_hides_what_was_detected_until_it_is_voided(lab, ask):
    period = lab.water()
    detected = ask("plateau")
    ask("visit", "water", "--serial", "typo", *period)
    assert [(result["serial"], result["visit"]) for result in ask("plateau")] == [("typo", 1)]
    ask("visit", "--void", "1", "--note", "a wrong serial")
    assert ask("plateau") == detected
    assert ask("visit", "--list")[0]["voided"] == "a wrong serial"
    ask("visit", "water", *period)
    assert [(result["serial"], result["visit"]) for result in ask("plateau")] == [("1234", 2)]


def test_the_next_visit_ends_one_that_has_no_end_even_if_it_is_voided(lab, ask):
    for serial in "AB":
        start = lab.now
        lab.water(r_tpw_ohm=R_TPW_OHM[serial], leave=False)
        ask("visit", "water", "--serial", serial, "--from", start)
    first, second = ask("visit", "--list")
    assert (first["to"], second["to"], second["ongoing"]) == (second["from"], None, True)
    assert [row["r_ohm"] for row in ask("points")] == pytest.approx([25.41, 25.58], abs=NEAR_OHM)
    [ended] = ask("visit", "water", "--end", "--to", lab.now)
    assert (ended["to"], ended["results"][0]["ongoing"]) == (lab.now, False)
    ask("visit", "--void", "2", "--note", "cracked")
    assert ask("visit", "--list")[0] == first


def test_two_water_cells_share_a_channel_and_the_visit_says_which(tmp_path, ask, t90daq):
    deep = {"fixed_point": "TPW", "channel": "sprt", "depth_m": 0.35}
    lab = Laboratory(tmp_path, cell={"deep": deep})
    period = lab.water(shift_mk=-0.073)
    done = t90daq("points", "station.toml")
    assert (done.returncode, "t90daq visit STATION deep --from" in done.stderr) == (2, True)
    ask("visit", "deep", *period)
    [point] = ask("points")
    assert (point["source"], point["r_ohm"]) == ("cell/deep", pytest.approx(25.5, abs=NEAR_OHM))
    assert "ambiguous" not in point["flags"]


def test_a_visit_on_another_channel_follows_a_corrected_cell(lab, ask, t90daq):
    period = lab.stay(WATER_C, r_tpw_ohm=100.0, channel="unit")
    [visit] = ask("visit", "water", "--channel", "unit", *period)
    assert visit["results"][0]["r_ohm"] == pytest.approx(100.0, abs=4 * NEAR_OHM)
    lab.edit(cell={"water": {"depth_m": 0.75}})
    assert t90daq("reprocess", "station.toml").returncode == 0
    [point] = ask("points")
    assert point["r_ohm"] == pytest.approx(100 * (1 + 0.365e-3 * 0.00398853), abs=4 * NEAR_OHM)
    assert (point["serial"], "revised" in point["flags"]) == ("PT-1", True)


def test_a_monitoring_thermometer_corrects_a_visit_for_the_fall(lab, ask, t90daq):
    def visitor(s):
        return sprt_ohm(zinc_c(s) if 8400 <= s < 10_200 else 25.0, 100.0)

    lab.measure(15_000, sprt=lambda s: sprt_ohm(zinc_c(s)), unit=visitor)
    period = "--from", utc_text(START_S + 8400), "--to", utc_text(START_S + 10_200)
    [visit] = ask("visit", "zinc", "--channel", "unit", "--kind", "freeze", *period)
    [result], ohm_per_mk = visit["results"], 100 * 0.00349537e-3
    # By then the freeze had fallen by 0.6 mK.
    assert result["r_ohm"] == pytest.approx(sprt_ohm(419.527, 100.0), abs=0.06 * ohm_per_mk)
    assert "liquidus-unknown" not in result["flags"]
    withdraw(t90daq, ask("points", "--cell", "zinc", "--serial", "1234")[0])
    [alone] = ask("points", "--cell", "zinc")
    assert "liquidus-unknown" in alone["flags"]
    assert alone["r_ohm"] == pytest.approx(result["r_ohm"] - 0.6 * ohm_per_mk, abs=0.2 * ohm_per_mk)


def test_a_visit_says_which_bath_it_was_and_which_unit(tmp_path, ask, t90daq):
    lab = Laboratory(tmp_path, bath={"ice": {"references": ["sprt"], "units": ["unit"]}})
    period = lab.bath(200)
    assert t90daq("points", "station.toml").stderr.count("is ambiguous") == 2
    ask("visit", "oil", *period)
    [point] = ask("points")
    assert (point["source"], point["visit"], point["serial"]) == ("bath/oil", 1, "PT-1")
    assert point["r_ohm"] == pytest.approx(pt100_ohm(point["t90_c"]), abs=2e-4)
    ask("visit", "oil", "--channel", "unit", "--serial", "PT-2", *period)
    [renamed] = ask("points")
    assert (renamed["serial"], renamed["r_ohm"]) == ("PT-2", pytest.approx(point["r_ohm"]))


def test_a_bath_at_the_water_point_is_no_water_value_once_that_is_said(lab, ask):
    period = lab.bath(0.01, 2400)
    lab.room()
    ask("visit", "oil", *period)
    [point] = ask("points")
    assert (point["source"], point["t90_c"]) == ("bath/oil", pytest.approx(0.01, abs=1e-4))
    assert ask("tpw") == []


def test_a_withdrawn_point_is_gone_by_every_route_and_after_a_revision(lab, ask, t90daq):
    lab.water()
    lab.bath(50)
    lab.water(shift_mk=3)
    kept, bath, water = ask("points")
    for point in (water, bath):
        options = "--void", point["time"][:19], "--serial", point["serial"], "--note", "dropped"
        assert t90daq("points", "station.toml", *options).returncode == 0
    assert ask("points") == [kept]
    assert t90daq("reprocess", "station.toml").returncode == 0
    assert len(ask("points")) == len(ask("plateau")) == len(ask("tpw")[0]["history"]) == 1
    assert [event.data["note"] for event in lab.events("point-voided")] == ["dropped"] * 2
    assert [event.data["start"] for event in lab.events("plateau-revised")] == [
        ask("plateau")[0]["start"]
    ]
    [revised] = (e.data for e in lab.events("bath-point-revised") if e.data["end"] == bath["time"])
    assert [unit["status"] for unit in revised["units"]] == ["withdrawn"]


def test_reevaluating_applies_the_present_settings_to_visits_too(lab, ask):
    ask("visit", "water", *lab.water())
    ask("visit", "oil", "--channel", "unit", "--serial", "PT-2", *lab.bath(50))
    stored = ask("points")
    lab.edit(cell={"water": {"impurity_correction_mk": 1.0}}, bath={"oil": {"u_uniformity_mk": 8}})
    water, bath = ask("points", "--reevaluate")
    assert water["r_ohm"] == pytest.approx(25.5 + OHM_PER_MK, abs=NEAR_OHM)
    assert (bath["serial"], bath["u_source_mk"]) == ("PT-2", pytest.approx(8))
    assert ask("points") == stored


def test_a_shift_far_within_its_uncertainty_is_charted_beside_zero(tmp_path, t90daq):
    Laboratory(tmp_path, cell={"water": {"u_impurity_mk": 0.5}}).water(shift_mk=0.07)
    chart = t90daq("tpw", "station.toml").stdout
    assert "| o" in chart


def withdraw(t90daq, point, *options):
    done = t90daq("points", "station.toml", "--void", point["time"], *options, "--note", "dropped")
    assert done.returncode == 0, done.stderr


def test_a_withdrawn_unit_stays_out_under_another_serial_or_soak(lab, ask, t90daq):
    period = lab.bath(50, 3600)
    kept = lab.bath(80, 3600)
    ask("visit", "oil", "--channel", "unit", "--serial", "typo", *period)
    withdraw(t90daq, ask("points")[0], "--serial", "typo")
    ask("visit", "--void", "1", "--note", "a wrong serial")
    assert [round(row["t90_c"]) for row in ask("points")] == [80]
    ask("visit", "oil", "--channel", "unit", "--serial", "PT-2", *period)
    assert [round(row["t90_c"]) for row in ask("points")] == [80]
    lab.edit(bath={"oil": {"soak_s": 2000}})
    [point] = ask("points", "--reevaluate")
    assert point["time"] > kept[1]


def test_the_reason_for_withdrawing_a_whole_point_is_in_the_report(lab, ask, t90daq):
    lab.bath(50)
    lab.bath(80)
    withdraw(t90daq, ask("points")[0])
    assert t90daq("report", "station.toml", "--bath", "oil", "-o", "oil.html").returncode == 0
    assert "was withdrawn: dropped" in (lab.folder / "oil.html").read_text(encoding="utf-8")


def test_voiding_a_visit_does_not_bring_back_its_withdrawn_readings(lab, ask, t90daq):
    lab.water()
    ask("visit", "water", *(period := lab.water(shift_mk=1)))
    kept, spoilt = ask("points")
    withdraw(t90daq, spoilt)
    ask("visit", "--void", "1", "--note", "a stuck mantle")
    assert ask("points") == [kept]
    ask("visit", "water", *period)
    assert [row["visit"] for row in ask("points")] == [None, 2]


def test_a_unit_that_was_elsewhere_is_published_as_that(lab, ask):
    ohms = {"sprt": lambda s: sprt_ohm(0.3), "unit": lambda s: sprt_ohm(WATER_C, 100.0)}
    ask("visit", "water", "--channel", "unit", *lab.measure(1800, **ohms))
    [revised] = lab.events("bath-point-revised")
    assert [unit["status"] for unit in revised.data["units"]] == ["elsewhere"]


DAY = "2026-01-01T"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("visit watr", "no cell or bath 'watr'; did you mean 'water'"),
        (f"visit zinc --from {DAY}00:10 --to {DAY}00:40", "would overlap visit 1"),
        (f"visit oil --from {DAY}00:20", "would overlap visit 1"),
        (f"visit water --from {DAY}03:00 --to {DAY}02:00", "but start only at"),
        (f"visit water --from {DAY}05:00 --to {DAY}06:00", "holds no readings"),
        (f"visit zinc --from {DAY}00:31 --to {DAY}00:59", "would give no result"),
        ("visit water --end", "no visit to cell/water is going on"),
        ("visit --void 7 --note x", "there is no visit 7"),
        ("visit --void 1", "needs the reason"),
        ("visit water --channel sprtt", "did you mean 'sprt'"),
        ("visit zinc --kind triple", "Zn is no triple point"),
        ("visit oil --serial X", "needs the --channel"),
        ("visit water --from noon", "is no time"),
        ("visit water --list", "--list does not go with PLACE"),
        (f"points --void {DAY}09:00 --note x", "no point has the time"),
    ],
)
def test_a_bad_declaration_names_its_cause_and_changes_nothing(lab, ask, t90daq, words, cause):
    ask("visit", "water", *lab.water())
    before, (command, *options) = lab.events(), words.split()
    done = t90daq(command, "station.toml", *options)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert lab.events() == before


def test_a_visit_can_be_declared_before_the_first_run(tmp_path, t90daq):
    lab = Laboratory(tmp_path)
    past = t90daq("visit", lab.path, "water", "--from", f"{DAY}00:00", "--to", f"{DAY}01:00")
    assert (past.returncode, lab.store.exists()) == (2, False)
    done = t90daq("visit", lab.path, "water", "--from", utc_text(time.time() + 3600), "--json")
    assert json.loads(done.stdout)["visits"][0]["problem"] == "it has not begun"


def test_of_two_declarations_at_once_only_one_is_stored(lab):
    lab.water()
    keys = dict.fromkeys(("kind", "serial", "channel", "by", "note"))
    visit = declaring.Declaration(
        load_station(lab.path), "water", from_s=START_S, to_s=START_S + 1800, **keys
    )

    def overtaken(reader):
        events = visit(reader)
        with ThreadPoolExecutor() as other:
            other.submit(declaring.commit, lab.store, visit).result()
        return events

    with pytest.raises(InputError, match="would overlap visit 1"):
        declaring.commit(lab.store, overtaken)
    assert len(lab.events("visit-declared")) == 1


def test_a_visit_that_was_ice_is_flagged_and_so_is_what_rests_on_it(lab, ask, t90daq):
    lab.zinc()
    period = lab.stay(0.0)
    lab.room()
    said = t90daq("points", "station.toml").stderr
    assert "It is -9.8" in said and "too far for a sound water value" in said
    [visit] = ask("visit", "water", *period)
    assert "off-point" in visit["results"][0]["flags"]
    assert "off-point" in lab.events("plateau-ended")[-1].message
    assert "water-off-point" in ask("points")[0]["flags"]
    assert "off-point" in t90daq("tpw", "station.toml").stdout


@pytest.mark.parametrize("serial", ["1234", "guest"])
def test_a_visit_that_holds_only_the_precooling_is_flagged(lab, ask, t90daq, serial):
    for shift_mk in (-1.0, 0.0, 0.1):
        ask("visit", "water", "--serial", serial, *lab.water(shift_mk, leave=False))
    assert ["off-point" in row["flags"] for row in ask("points")] == [True, False, False]


def test_a_visit_that_was_never_ended_says_what_it_hides(lab, ask, t90daq):
    _, start, _, end = lab.water()
    ask("visit", "water", "--from", start)
    lab.zinc()
    for command in ("points",), ("plateau",), ("visit", "--list"):
        said = t90daq(command[0], "station.toml", *command[1:]).stderr
        assert "Visit 1 to cell/water hides what was found in cell/zinc" in said
    ask("visit", "cell/water", "--end", "--to", end)
    assert [row["source"] for row in ask("points")] == ["cell/water", "cell/zinc"]
    assert "hides" not in t90daq("points", "station.toml").stderr


def test_the_daemon_does_not_evaluate_a_visit_that_is_going_on(lab, ask, monkeypatch):
    ask("visit", "water", "--from", lab.water(leave=False)[1])
    monkeypatch.setattr("daq.evaluation.results.evaluate_visit", None)
    assert declaring.commit(lab.store).all == []
