import math

import numpy as np
import pytest

from tests.monitors.bath.night import STATED, T0, Night, Unit, points, replay, steps


def result(night, readings=None, **settings):
    events = replay(night.monitor(**settings), readings or night.readings(5000))
    return points(events)[0]["units"][0]


@pytest.mark.parametrize("turn_s", [1, 120])
def test_drift_cancels_because_the_reference_is_interpolated(turn_s):
    unit = Unit()
    night = Night(lambda s: 80 + 8e-6 * s, {"dut": unit}, turn_s=turn_s)
    found = result(night)
    # Against the reading before it, the slow scan would be out by 0.96 mK, or 0.37 mΩ.
    assert found["r_ohm"] == pytest.approx(unit.r_ohm(found["t90_c"]), abs=1e-8)
    assert (found["error_mk"], found["current_ma"], found["status"]) == (None, 0.0, "ok")


def test_a_calibrated_unit_has_an_error_and_its_own_calibration_stays_out_of_the_budget():
    night = Night(lambda s: 80 + 8e-6 * s, turn_s=120)
    own = {"calibration": 30.0, "drift": None, "immersion": 0.7, "resistor": None, "oxide": 5.0}
    readings = [
        r if r.t90_c else r._replace(t90_c=night.t90_c(r.time_s - T0) + 0.012, budget=own)
        for r in night.readings(5000)
    ]
    found = result(night, readings, **STATED)
    assert found["error_mk"] == pytest.approx(12)
    assert {name: u for name, u in found["budget"].items() if name.startswith("unit_")} == {
        "unit_resistance": 0.0,
        "unit_resistor": None,
        "unit_extra_oxide": 5.0,
        "unit_immersion": 0.7,
    }


def test_the_budget_term_by_term():
    night = Night(
        lambda s: 100 + 0.002 * math.sin(2 * math.pi * s / 100),
        references=("p", "q"),
        turn_s=0.5,
        offsets_mk={"p": -1.5, "q": 1.5},
        terms_mk={"calibration": 2.0, "resolution": 0.3},
        u_systematic_ohm=379.28e-6,  # 1 mK, as a Pt100 has 0.37928 Ω/K at 100 °C
    )
    stated = {"u_uniformity_mk": 3.0, "u_uniformity_mk_per_k": 0.04, "u_immersion_mk": 0.5}
    found = result(night, night.readings(1300), **stated, u_extra_mk={"hysteresis": 4.0})
    expected = {
        "noise": 0,
        "stability": 2 / 2**0.5,
        "uniformity": 5,
        "disagreement": 1.5 / 3**0.5,
        "extra_hysteresis": 4,
        "reference_calibration": 2,
        "reference_resolution": 0.3,
        "unit_resistance": 1,
        "unit_immersion": 0.5,
        "settling": 0,
    }
    assert found["budget"] == pytest.approx(expected, abs=0.01)
    assert found["u_mk"] == pytest.approx((2 + 0.09) ** 0.5, abs=0.01)
    assert found["u_common_mk"] == pytest.approx((25 + 0.75 + 16 + 4 + 1 + 0.25) ** 0.5, abs=0.01)
    assert found["u_source_mk"] == pytest.approx((25 + 16 + 0.25) ** 0.5, abs=0.01)
    assert found["expanded_mk"] == pytest.approx(2 * 49.09**0.5, abs=0.01)
    assert found["flags"] == ""


def test_an_unstated_term_is_null_and_flagged_and_a_zero_is_stated():
    found = result(Night(steps(20), terms_mk={"drift": None}))
    unstated = [name for name, u in found["budget"].items() if u is None]
    assert unstated == ["uniformity", "reference_drift", "unit_immersion"]
    assert found["flags"] == "budget-incomplete"
    assert result(Night(steps(20)), u_uniformity_mk=0, u_immersion_mk=0)["flags"] == ""


def test_only_noise_averages_down(white_only):
    night = Night(steps(20), turn_s=0.5, noise_mk=5)
    found = result(night, night.readings(1300), **STATED, u_stability_mk=3.0)
    assert found["budget"]["noise"] == pytest.approx(5 * (2 / 600) ** 0.5, rel=0.2)
    assert found["budget"]["stability"] == 3
    assert found["u_common_mk"] == pytest.approx(5**0.5)


def test_scatter_counts_where_the_readings_state_no_noise(white_only):
    night = Night(steps(20), turn_s=0.5, noise_mk=5)
    readings = [r._replace(u_noise_ohm=None, budget={"noise": None}) for r in night.readings(1300)]
    assert result(night, readings)["budget"]["noise"] == pytest.approx(0.29, rel=0.3)


@pytest.mark.parametrize(("soak_s", "factor"), [(600.0, 2.5), (2400.0, 1.2)])
def test_the_allowance_for_unseen_wander_is_what_the_manual_says(soak_s, factor):
    noises_mk = []
    for seed in range(25):
        night = Night(steps(20), {n: Unit() for n in "abcd"}, turn_s=20, noise_mk=1, seed=seed)
        units = night.points(soak_s + 1900, soak_s=soak_s)[0]["units"]
        noises_mk += [unit["budget"]["noise"] for unit in units]
    standard_error_mk = (2 / 6) ** 0.5  # six readings of the unit, and six of the reference
    rms_mk = np.sqrt(np.mean(np.square(noises_mk)))
    assert rms_mk == pytest.approx(factor * standard_error_mk, rel=0.2)


@pytest.mark.parametrize(
    ("unit", "nominal_ohm", "offset_k", "flags"),
    [
        (Unit(), 100.0, -128, "far-off"),  # left in the room
        (Unit(0.0003), 100.0, 0, "far-off"),  # shorted
        (Unit(102.0), 100.0, 0, ""),  # on two wires
        (Unit(25.6, 3.986e-3), 25.0, 0, ""),  # an SPRT
        (Unit(10.0), None, 0, ""),  # nobody said what it is
    ],
)
def test_a_unit_that_cannot_be_its_nominal_sensor_is_flagged(unit, nominal_ohm, offset_k, flags):
    night = Night(steps(150), {"dut": unit}, turn_s=30, offsets_mk={"dut": 1000 * offset_k})
    found = result(night, night.readings(1400), nominal_ohm={"dut": nominal_ohm}, **STATED)
    assert found["flags"] == flags


@pytest.mark.parametrize(("indicated_c", "flags"), [(22.0, "far-off"), (29.0, "")])
def test_a_calibrated_unit_far_from_the_bath_is_flagged(indicated_c, flags):
    night = Night(steps(30), turn_s=30)
    readings = [r if r.t90_c else r._replace(t90_c=indicated_c) for r in night.readings(1400)]
    assert result(night, readings, **STATED)["flags"] == flags


def test_in_a_steady_drift_the_stability_term_covers_a_lag_of_half_a_window():
    mk_per_s, lag_s = 0.015, 300
    night = Night(
        lambda s: 80 + mk_per_s * s / 1000, offsets_mk={"dut": -mk_per_s * lag_s}, terms_mk={}
    )
    found = result(night, night.readings(1400), u_uniformity_mk=0.0, u_immersion_mk=0.0)
    assert found["budget"]["stability"] == pytest.approx(mk_per_s * 600 / 12**0.5, rel=0.05)
    assert found["expanded_mk"] > abs(found["nominal_error_mk"]) == pytest.approx(4.5, abs=0.01)


def test_in_a_log_a_cells_head_is_undone_and_its_pressure_is_unstated():
    night = Night(steps(29.7646))
    readings = [
        r._replace(t90_c=r.t90_c + 0.0002, hydrostatic_mk=-0.2, cell="ga") if r.t90_c else r
        for r in night.readings(2000)
    ]
    found = result(night, readings, **STATED)
    assert found["t90_c"] == pytest.approx(29.7646, abs=1e-9)
    assert found["flags"] == "budget-incomplete,reference-near-cell"
    assert found["budget"]["reference_pressure"] is None


def test_one_readings_uneven_drift_is_no_term_of_the_point():
    night = Night(steps(20), turn_s=30, terms_mk={"calibration": 2.0, "uneven_drift": 9.0})
    assert result(night, **STATED)["u_combined_mk"] == pytest.approx(5**0.5)


def test_a_short_circuit_without_a_status_stays_out_of_the_mean():
    night = Night(steps(0))
    readings = [r._replace(r_ohm=0.0) if r.time_s == T0 + 905 else r for r in night.readings(1300)]
    found = result(night, readings)
    assert (found["readings"], found["r_ohm"]) == (59, pytest.approx(100))


@pytest.mark.parametrize(("lag_mk", "tau_s"), [(30, 300), (40, 600), (150, 600), (3000, 180)])
def test_a_slow_unit_is_waited_for_and_what_it_has_still_to_go_is_within_its_u(lag_mk, tau_s):
    def lag_k(time_s):
        return lag_mk / 1000 * math.exp((T0 - time_s) / tau_s)

    night, unit = Night(steps(50), noise_mk=0.1, terms_mk={"calibration": 0.2}), Unit()
    readings = [
        r._replace(r_ohm=r.r_ohm - 0.385 * lag_k(r.time_s)) if r.r_ohm else r
        for r in night.readings(5000)
    ]
    found = result(night, readings, u_uniformity_mk=0.0, u_immersion_mk=0.0)
    error_mk = (unit.r_ohm(found["t90_c"]) - found["r_ohm"]) / 0.385e-3
    assert 0 < error_mk < found["expanded_mk"]
    assert found["flags"] == "", "it is waited for while it gets better"
    assert error_mk < 1000 * lag_k(T0 + 1200), "the window that ends the soak has more"


def test_a_unit_that_lags_is_flagged():
    night = Night(steps(20))
    readings = [
        r._replace(r_ohm=r.r_ohm + 1e-5 * (r.time_s - T0)) if r.r_ohm else r
        for r in night.readings(3000)
    ]
    assert result(night, readings, **STATED)["flags"] == "drifting"


# At 100 °C the tolerances are 270, 350, 800 and 1600 mK. U is 20 mK.
@pytest.mark.parametrize(
    ("error_mk", "verdicts", "best"),
    [
        (249, "pass pass pass pass", "AA"),
        (-251, "undecided pass pass pass", "A"),
        (289, "undecided pass pass pass", "A"),
        (291, "fail pass pass pass", "A"),
        (-900, "fail fail fail pass", "C"),
        (9000, "fail fail fail fail", None),
    ],
)
def test_class_verdicts_allow_for_the_uncertainty(error_mk, verdicts, best):
    night = Night(
        steps(100), {"dut": Unit(1000)}, offsets_mk={"dut": error_mk}, terms_mk={}, turn_s=60
    )
    found = result(night, u_uniformity_mk=10.0)
    assert (found["nominal_ohm"], found["class"]) == (1000, best)
    assert found["nominal_error_mk"] == pytest.approx(error_mk, abs=1e-3)
    assert " ".join(found["classes"].values()) == verdicts


def test_no_verdict_outside_a_classs_span_or_for_another_kind_of_sensor():
    cold = Night(steps(-40), turn_s=60)
    assert result(cold)["class"] == "AA"
    film = result(cold, element="film")
    assert film["classes"] == {"AA": None, "A": None, "B": "pass", "C": "pass"}
    pt25 = Night(steps(20), {"dut": Unit(25.0)}, turn_s=60)
    assert (result(pt25)["nominal_error_mk"], result(pt25)["class"]) == (None, None)
    assert result(pt25, nominal_ohm={"dut": 25.0})["class"] == "AA"


def test_a_calibrated_unit_is_judged_by_the_nominal_resistance_and_not_by_its_own():
    night = Night(steps(0), {"dut": Unit(100.1)}, turn_s=60)
    readings = [r._replace(calibration="7@a") for r in night.readings(5000)]
    found = result(night, readings, nominal_ohm={"dut": 100.1039})
    assert (found["nominal_ohm"], found["class"]) == (100, "B")


@pytest.mark.parametrize("turn_s", [4, 100])
def test_the_noise_term_is_the_real_scatter_of_points(turn_s, white_only):
    errors_mk, noises_mk, covered = [], [], []
    for seed in range(40):
        night = Night(steps(20), {n: Unit() for n in "abcd"}, turn_s=turn_s, noise_mk=2, seed=seed)
        night.terms_mk = {}
        for unit in night.points(1300 + 30 * turn_s)[0]["units"]:
            errors_mk.append(unit["nominal_error_mk"])
            noises_mk.append(unit["budget"]["noise"])
            covered.append(abs(errors_mk[-1]) <= unit["expanded_mk"])
    assert 0.85 < np.linalg.norm(noises_mk) / np.linalg.norm(errors_mk) < 1.3
    assert np.mean(covered) > 0.93


def with_unit_excess(night, excess_mk, end_s=5000):
    return [
        r._replace(r_ohm=r.r_ohm + 0.388e-3 * excess_mk(r.time_s - T0)) if r.r_ohm else r
        for r in night.readings(end_s)
    ]


def test_wander_during_the_soak_counts_though_the_window_is_quiet():
    night = Night(steps(20), noise_mk=0.5)
    readings = with_unit_excess(night, lambda s: 2 * math.sin(s * math.pi / 600) * (s < 2400))
    quiet, wandering = (result(night, each, soak_s=2400.0) for each in (None, readings))
    assert wandering["r_ohm"] == quiet["r_ohm"]
    assert wandering["budget"]["noise"] > 4 * quiet["budget"]["noise"]


def test_a_unit_that_settled_before_the_window_is_not_taken_to_wander():
    night = Night(steps(20), noise_mk=0.5)
    lagging = result(night, with_unit_excess(night, lambda s: -3000 * math.exp(-s / 50)))
    assert lagging["budget"]["noise"] < 2 * result(night)["budget"]["noise"]


def test_a_shared_self_heating_correction_does_not_average_down():
    terms_mk = {"self_heating_shared": 0.5}
    night = Night(steps(20), turn_s=1, terms_mk=terms_mk, u_systematic_ohm=0.5 * 0.3885e-3)
    own = {"self_heating_shared": 0.5}  # as a calibrated unit has it, besides in its ohms
    readings = [r if r.t90_c else r._replace(budget=own) for r in night.readings(1300)]
    found = result(night, readings, u_uniformity_mk=0.0, u_immersion_mk=0.0)
    assert found["u_combined_mk"] == pytest.approx(0.5 * 2**0.5, rel=1e-3)


def test_the_k_of_a_logged_reference_passes_into_the_point():
    night = Night(steps(20), terms_mk={"reading": 50.0})
    readings = [r._replace(k=3.31) if r.t90_c else r for r in night.readings(1300)]
    assert result(night, readings, **STATED)["k"] == pytest.approx(3.31, abs=0.01)


def test_a_reference_whose_calibration_lacked_a_term_flags_the_point():
    night = Night(steps(20))
    readings = [
        r._replace(flags="budget-incomplete") if r.t90_c else r for r in night.readings(1300)
    ]
    found = result(night, readings, **STATED)
    assert (found["flags"], found["budget"]["reference_other"]) == ("budget-incomplete", None)
