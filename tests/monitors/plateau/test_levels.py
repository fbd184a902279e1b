"""Levels that are not the cell's, or not all of its plateau: what the detector makes of them."""

import numpy as np
import pytest

from daq.monitors.plateau import CellMonitor, evaluate
from daq.outputs.text.plateau import plateau_text
from daq.records import Reading
from tests.evaluation.cell_lab import THERMOMETER, Lab
from tests.monitors.plateau.curves import EPOCH_S, Pen, cell
from tests.monitors.plateau.trial import seconds
from tests.monitors.plateau.zinc import C_K, LIQUIDUS_K, WR_ZN, WR_ZN_PER_K, freeze, log, melt

WR_HG, WR_HG_PER_K = 0.84414211, 0.00403680  # ITS-90, Table 1, and CCT/08-19, appendix B


def results(run):
    return evaluate(run.readings(), "cell", cell(run.point))


def flags(result):
    return set(result["flags"].split(","))


def precooled(bath_k, bath_s=2400, air_k=0.4, swing_k=0.0):
    pen = Pen(22.0).hold(300).settle(bath_k, 20, 400)
    pen.draw(bath_s, lambda t: bath_k + swing_k * np.sin(t / 90)).ramp(bath_k + air_k, 0.05)
    return pen.settle(0.0, 20, 1500)


@pytest.mark.parametrize("pace_s", [5.0, 120.0])
@pytest.mark.parametrize(
    ("bath_k", "bath_s", "air_k", "swing_k"),
    [(-0.01, 7200, 0.4, 0), (-0.004, 900, 0.4, 3e-4), (-0.001, 2400, 1e-4, 0), (0.005, 2400, 1, 0)],
    ids=["ice", "short wait", "no time in the air", "warm bath"],
)
def test_the_water_cell_is_told_from_the_bath_before_it(bath_k, bath_s, air_k, swing_k, pace_s):
    pen = precooled(bath_k, bath_s, air_k, swing_k).settle(22, 100, 600)
    bath, water = results(log(pen, "TPW", pace_s))
    assert bath["offset_mk"] == pytest.approx(1000 * bath_k, abs=0.3)
    assert "ambiguous" in flags(bath)
    assert water["offset_mk"] == pytest.approx(0, abs=0.05)
    assert flags(water) == {"budget-incomplete"}


def test_a_bath_that_the_thermometer_goes_back_to_is_not_the_cell_either():
    pen = precooled(-0.004).ramp(0.3, 0.05).settle(-0.004, 20, 3000)
    found = results(log(pen, "TPW", 30.0))
    assert ["ambiguous" in flags(result) for result in found] == [True, False, True]


@pytest.mark.parametrize("stay_s", [0, 200], ids=["ice alone", "too short a stay in the cell"])
def test_a_bath_is_ambiguous_without_a_second_level(stay_s):
    pen = Pen(22.0).settle(-0.005 if stay_s else -0.0102, 20, 3600)
    pen = pen.settle(0.0, 10, stay_s * 0.8) if stay_s else pen
    (result,) = results(log(pen.settle(22, 100, 600), "TPW"))
    assert "ambiguous" in flags(result)


def test_a_thermometer_that_comes_back_to_the_same_cell_has_one_plateau():
    pen = Pen(22.0).settle(0.0, 20, 2400).settle(22, 200, 120).settle(0.0, 20, 2400)
    (result,) = results(log(pen, "TPW"))
    assert result["duration_s"] > 4500
    assert result["offset_mk"] == pytest.approx(0, abs=0.01)


def test_a_thermometer_that_is_taken_out_too_soon_is_unsettled():
    pen = Pen(22.0).settle(8e-4, 15, 300).settle(0.0, 1200, 1500).settle(22, 100, 600)
    run = log(pen, "TPW", noise_k=15e-6)
    (result,) = results(run)
    assert "unsettled" in flags(result)
    (patient,) = evaluate(run.readings(), "cell", cell("TPW", max_drift_mk_per_h=5.0))
    assert "unsettled" not in flags(patient)


def test_a_bath_at_rest_is_no_mercury_point():
    pen = freeze(melt(Pen(-3.0)).settle(0.9, 300, 4 * 3600)).settle(-0.5, 300, 3 * 3600)
    run = log(pen, "Hg", 60.0)
    ohms = 25.4 * (WR_HG + WR_HG_PER_K * (run.y - LIQUIDUS_K))
    readings = [Reading("sprt", t, r_ohm=r) for t, r in zip(run.t, ohms.tolist(), strict=True)]
    found = evaluate(readings, "cell", cell("Hg"), nominal_ohm=25.5)
    assert [result["method"] for result in found] == ["liquidus", "maximum"]
    for result in found:
        assert result["r_ohm"] == pytest.approx(25.4 * WR_HG, abs=5e-6)
        assert "ambiguous" not in flags(result)


def inserted(from_k, liquid, lasts_s, whole_s=6 * 3600):
    """A thermometer goes into a freeze that has this fraction of liquid left."""

    def felt(t):
        left = np.maximum(liquid - t / whole_s, 0.002)
        return LIQUIDUS_K + C_K - C_K / left + from_k * np.exp(-t / 20)

    return Pen(from_k).hold(1500).draw(lasts_s, felt)


@pytest.mark.parametrize("pace_s", [10.0, 120.0])
@pytest.mark.parametrize("from_k", [-4.0, 3.0])
def test_a_running_freeze_is_never_a_melt_and_says_how_to_settle_it(from_k, pace_s):
    run = log(inserted(from_k, 0.6, 3000).settle(-397, 150, 1500), pace_s=pace_s)
    watcher = CellMonitor("zinc", cell("Zn"), serial=None, nominal_ohm=None)
    *_, event = [event for reading in run.readings() for event in watcher.feed(reading)]
    result = event.data
    assert result["kind"] in ("freeze", "undetermined")
    assert {"ambiguous", "liquidus-unknown"} <= flags(result)
    assert result["budget"]["liquidus"] is None
    assert result["offset_mk"] == pytest.approx(1000 * (LIQUIDUS_K + C_K - C_K / 0.53), abs=0.05)
    command = f"t90daq visit STATION zinc --from {result['start'][:19]}Z --to 2026-01-01T01:1"
    assert command in event.message
    assert command in plateau_text(result)
    of_a_log = plateau_text(result | {"cell": None, "start": 1650.5, "end": 4490.5})
    assert "--from 1650 --to 4491 --kind freeze" in of_a_log


def test_the_tail_of_a_freeze_is_ambiguous():
    (result,) = results(log(inserted(-200, 0.06, 1300).settle(-2, 300, 1800), "Sn", 30.0))
    assert "ambiguous" in flags(result)


@pytest.mark.parametrize("pace_s", [10.0, 120.0])
def test_a_freeze_is_found_though_the_thermometer_waits_elsewhere_during_the_rods(pace_s):
    run = log(freeze(Pen(3.0), 0.4, 6 * 3600, 0.002).settle(-3, 400, 1800), pace_s=pace_s)
    since_s = run.t - run.truths[0].start_s - 30
    away = (1 - np.exp(-since_s.clip(0, 420) / 20)) * np.exp(-(since_s - 420).clip(0) / 20)
    (result,) = results(run._replace(y=run.y + 2.5 * away))
    assert (result["kind"], flags(result)) == ("freeze", {"budget-incomplete"})
    assert result["offset_mk"] == pytest.approx(1000 * LIQUIDUS_K, abs=0.03)


def test_a_preheating_furnace_that_cooled_through_the_point_long_ago_is_no_supercool():
    pen = Pen(10.0).ramp(-5, 0.01).hold(1500)
    pen.y += inserted(-5, 0.3, 6500).settle(-3, 400, 1800).y
    (result,) = results(log(pen, pace_s=30.0))
    assert "ambiguous" in flags(result)


def test_a_wait_in_a_bath_below_the_mercury_point_is_no_supercool():
    pen = Pen(60.0).settle(-0.4, 30, 2400).settle(0.0, 20, 2 * 3600)
    (result,) = results(log(pen, "Hg", 30.0))
    assert result["method"] == "mean"
    assert "liquidus-unknown" in flags(result)


def test_a_flag_follows_from_any_reading_that_the_value_rests_on():
    readings = log(Pen(22.0).settle(0.0, 20, 3600), "TPW").readings()
    marks = {3: "extrapolated", 150: "ambiguous", 170: "unsteady,stray-sample"}
    readings = [r._replace(flags=marks.get(i, "")) for i, r in enumerate(readings)]
    (result,) = evaluate(readings, "cell", cell("TPW"))
    assert flags(result) == {"ambiguous", "budget-incomplete", "incomplete"}


def test_readings_whose_self_heating_is_stale_give_neither_value_nor_budget():
    run = log(Pen(22.0).settle(0.0, 20, 3600), "TPW")
    stale = {"flags": "self-heating-stale", "budget": {"self_heating_shared": 1.4}}
    readings = [r._replace(budget={"self_heating_shared": 0.04}) for r in run.readings()]
    readings[-60:] = [r._replace(t90_c=r.t90_c + 1e-4, **stale) for r in readings[-60:]]
    (result,) = evaluate(readings, "cell", cell("TPW"))
    assert result["offset_mk"] == pytest.approx(0, abs=0.008)
    assert result["budget"]["self_heating_shared"] == 0.04
    assert "self-heating-stale" not in flags(result)


def test_wander_widens_the_uncertainty():
    run = log(Pen(22.0).settle(0.0, 20, 3 * 3600), "TPW")
    (white,) = results(run)
    (wandering,) = results(run._replace(y=run.y + 6e-5 * np.sin(run.t / 700)))
    assert white["u_evaluation_mk"] < 2.5 * 0.04 / len(run.t) ** 0.5
    assert wandering["u_evaluation_mk"] > 5 * white["u_evaluation_mk"]


def test_a_recalled_melt_is_compared_with_the_freeze_that_follows():
    run = log(freeze(melt(Pen(-3.0)).settle(2, 200, 1500)).settle(-3, 400, 1800), pace_s=30.0)
    ohms = 25.5 * (WR_ZN + WR_ZN_PER_K * (run.y - 3e-4 * (run.t > 5000)))
    pairs = zip((run.t + EPOCH_S).tolist(), ohms.tolist(), strict=True)
    readings = [Reading("sprt", t, r_ohm=r_ohm) for t, r_ohm in pairs]
    melted, frozen = evaluate(readings, "cell", cell("Zn"))
    watcher = CellMonitor("cell", cell("Zn"), serial=None, nominal_ohm=None)
    watcher.recall(melted)
    assert watcher.view()["last_kind"] == "melt"
    later = [r for r in readings if r.time_s > EPOCH_S + seconds(melted["end"])]
    *_, event = [event for reading in later for event in watcher.feed(reading)]
    assert frozen["melt_minus_freeze_mk"] == pytest.approx(0.3, abs=0.05)
    assert event.data["melt_minus_freeze_mk"] == pytest.approx(0.3, abs=0.05)


def test_a_fitted_calibrations_few_degrees_of_freedom_raise_k(tmp_path):
    stated = "u_calibration_mk = 50.0\ndof_calibration = 3\n" + THERMOMETER
    lab = Lab(tmp_path, stated)
    lab.zinc()
    frozen = lab.events("plateau-ended")[1].data
    assert frozen["k"] == pytest.approx(3.31, abs=0.02)  # GUM, table G.2


def test_two_cells_of_one_point_on_an_uncalibrated_channel_are_ambiguous(tmp_path):
    lab = Lab(tmp_path)
    text = lab.path.read_text().replace('thermometer = "sprt.toml"', "nominal_ohm = 25.5")
    lab.path.write_text(text + '[cell.spare]\nfixed_point = "TPW"\nchannel = "sprt"\ndepth_m = 0.2')
    lab.water(0.0)
    found = [event.data for event in lab.events("plateau-ended")]
    assert {result["cell"] for result in found} == {"water", "spare"}
    assert all("ambiguous" in flags(result) for result in found)
