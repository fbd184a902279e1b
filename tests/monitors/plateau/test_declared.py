"""Visits, and plateaus that are valued again."""

import numpy as np
import pytest

from daq.errors import InputError
from daq.monitors.plateau import evaluate, evaluate_visit, period_of, revise
from daq.records import Reading
from tests.monitors.plateau.curves import EPOCH_S, Pen, cell
from tests.monitors.plateau.test_levels import flags, inserted, precooled
from tests.monitors.plateau.zinc import C_K, LIQUIDUS_K, cycle, freeze, log

W_PER_K = 0.00398853  # at the water point: CCT/08-19, appendix B


def visit(run, kind=None, **options):
    return evaluate_visit(run.readings(), "cell", cell(run.point), kind=kind, **options)


def test_a_visit_leaves_out_the_room_the_ice_and_the_settling():
    run = log(precooled(-0.01, 7200).settle(22, 100, 900), "TPW", 30.0)
    result = visit(run)
    assert result["offset_mk"] == pytest.approx(0, abs=0.02)
    assert flags(result) == {"budget-incomplete"}
    assert result.keys() == evaluate(run.readings(), "cell", cell("TPW"))[0].keys()


def test_a_visit_settles_a_level_that_might_have_been_ice():
    assert flags(visit(log(Pen(22.0).settle(-0.01, 20, 900), "TPW"))) == {"budget-incomplete"}


def test_a_visit_that_holds_two_levels_alike_does_not_guess():
    pen = Pen(22.0).settle(0.008, 20, 1500).settle(0.003, 20, 1500)
    assert "ambiguous" in flags(visit(log(pen, "TPW")))


def test_a_visit_that_never_settled_says_so():
    run = log(Pen(0.003).settle(0.0, 900, 1200), "TPW", noise_k=15e-6)
    assert "unsettled" in flags(visit(run))


@pytest.mark.parametrize("r_tpw_ohm", [24.3, 100.04, 0.2513])
def test_a_visitor_may_be_any_kind_of_thermometer(r_tpw_ohm):
    run = log(precooled(-0.01).settle(22, 100, 3000), "TPW", 30.0)
    pairs = zip(run.t.tolist(), (r_tpw_ohm * (1 + W_PER_K * run.y)).tolist(), strict=True)
    readings = [Reading("sprt", t, r_ohm=r_ohm) for t, r_ohm in pairs]
    result = evaluate_visit(readings, "cell", cell("TPW"), kind=None)
    assert result["r_ohm"] == pytest.approx(r_tpw_ohm, rel=3e-5 * W_PER_K)
    assert flags(result) == {"budget-incomplete", "uncalibrated"}


@pytest.mark.parametrize(
    ("first_s", "fault", "next_ohm", "ambiguous"),
    [(1500, True, 25.56, False), (1500, True, 65.0, False), (400, True, 25.56, True),
     (1500, False, 25.56, True)],
    ids=["in ice", "in a furnace", "perhaps the last visitor's level", "no change seen"],
)  # fmt: skip
def test_a_visit_that_runs_on_into_the_next_thermometers_time(first_s, fault, next_ohm, ambiguous):
    ohms = np.repeat([24.917, next_ohm], [first_s // 10, 240])
    ohms += np.random.default_rng(1).normal(0, 4e-6, len(ohms))
    readings = [Reading("sprt", 10.0 * i, r_ohm=r_ohm) for i, r_ohm in enumerate(ohms.tolist())]
    if fault:
        readings[first_s // 10] = Reading("sprt", first_s, "overload")
    result = evaluate_visit(readings, "cell", cell("TPW"), kind=None)
    assert ("ambiguous" in flags(result)) == ambiguous
    assert ambiguous or result["r_ohm"] == pytest.approx(24.917, abs=2e-6)


def test_a_visit_to_a_running_freeze_is_corrected_for_the_fall_if_another_followed_it():
    whole = log(freeze(Pen(2.0), duration_s=6 * 3600).settle(-3, 400, 900), pace_s=30.0)
    turn = log(inserted(-4, 0.4, 1800).settle(-397, 150, 600))
    turn = turn._replace(t=turn.t - 1500 + whole.truths[0].start_s + 0.6 * 6 * 3600)
    turn = turn._replace(y=turn.y + 0.02)  # another thermometer, with an error of its own
    alone = visit(turn, "freeze")
    then_k = LIQUIDUS_K + 0.02 + C_K - C_K / 0.355
    assert alone["offset_mk"] == pytest.approx(1000 * then_k, abs=0.03)
    assert (alone["kind"], alone["budget"]["liquidus"]) == ("freeze", None)
    assert "liquidus-unknown" in flags(alone)

    (followed,) = evaluate(whole.readings(), "cell", cell("Zn"))
    result = visit(turn, monitored=(followed, iter(whole.readings())))
    assert result["offset_mk"] == pytest.approx(1000 * (LIQUIDUS_K + 0.02), abs=0.03)
    assert (result["kind"], flags(result)) == ("freeze", {"budget-incomplete"})
    assert result["budget"]["liquidus"] == followed["u_evaluation_mk"]
    assert "liquidus-unknown" in flags(visit(turn, monitored=(followed, whole.readings()[:100])))


def test_a_kind_that_the_readings_do_not_show_is_not_guessed():
    assert visit(log(Pen(0.002).hold(1200)))["kind"] == "undetermined"
    assert visit(log(inserted(-4, 0.3, 4000)))["kind"] == "freeze"


def test_a_visit_that_covers_whole_plateaus_is_valued_as_the_detector_would():
    run = log(cycle(), pace_s=30.0)
    melted, frozen = evaluate(run.readings(), "cell", cell("Zn"))
    assert visit(run, "melt") == melted
    assert visit(run) == frozen | {"melt_minus_freeze_mk": None}


@pytest.mark.parametrize(
    ("pen", "kind", "cause"),
    [
        (Pen(0.0).hold(30), None, "3 good readings"),
        (Pen(-397.0).hold(900), None, r"-397\.0\d+ K from the Zn point"),
        (Pen(-3.0).ramp(3, 0.005), None, "too few readings keep to one level"),
        (freeze(Pen(2.0)), "melt", "show a freeze, not a melt"),
        (Pen(0.0).hold(900), "triple", "no triple point"),
    ],
)
def test_a_visit_without_a_result_gives_the_cause(pen, kind, cause):
    with pytest.raises(InputError, match=cause):
        visit(log(pen), kind)


@pytest.mark.parametrize(
    "run",
    [log(cycle()), log(precooled(-0.004), "TPW"), log(inserted(-4, 0.6, 3000))],
    ids=["zinc", "water", "running freeze"],
)
def test_a_revision_repeats_a_result_and_follows_a_shift_exactly(run):
    readings, here = run.readings(), cell(run.point)
    shifted = [r._replace(t90_c=r.t90_c + 0.0029) for r in readings]
    found = evaluate(readings, "cell", here)
    assert found
    for result in found:
        same, moved = (revise(result, each, here) for each in (readings, shifted))
        assert same["offset_mk"] == pytest.approx(result["offset_mk"], abs=0.003)
        assert moved["offset_mk"] - same["offset_mk"] == pytest.approx(2.9, abs=1e-4)
        assert same.keys() == result.keys()
        for key in "start", "end", "kind", "method", "complete", "flags", "nucleation":
            assert moved[key] == result[key]
        assert (same["inverse_f_slope_mk"] is None) == (result["inverse_f_slope_mk"] is None)
        with pytest.raises(InputError, match="do not cover"):
            revise(result, [r for r in readings if r.time_s < np.mean(period_of(result))], here)


def test_a_stored_result_that_spans_two_levels_is_revised_as_ambiguous():
    readings = log(precooled(-0.004), "TPW").readings()
    bath, water = evaluate(readings, "cell", cell("TPW"))
    merged = water | {"start": bath["start"]}
    assert period_of(merged)[0] < EPOCH_S + 600
    assert "ambiguous" in flags(revise(merged, readings, cell("TPW")))
