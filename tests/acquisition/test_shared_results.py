"""What plateaus and baths make of readings that share a self-heating, and step when it changes."""

import math
from functools import partial

import numpy as np
import pytest

from daq.monitors.station import run_monitors, watches_of
from tests.acquisition.bench import PACE, Bench
from tests.support import stations, truth

NOISE_OHM = 2e-5
# Of one cycle's X2 - X1: ten samples at I1, and five with half the variance. In mK near 0 °C.
SHARED_MK = NOISE_OHM * math.sqrt(1 / 10 + 1 / 2 / 5) / (truth.R_TPW_OHM * 3.989e-6)
UNCALIBRATED = {"thermometer": None, "nominal_ohm": 25.4776}
EXACT = {"instrument": {"bridge": {"resolution_ratio": 0}}, "resistor": {"rs100": {"u_ppm": 0}}}
QUIET = {"budget-incomplete", "uncalibrated", "stray-sample", ""}


def water(s):
    return (0.01 - 0.25 * 0.73e-3, 1.4) if 300 < s < 5000 else (20, 2)


def results(benches, kind):
    chains = [bench.plan.chain for bench in benches]
    readings = sorted((t.reading for b in benches for t in b.taken), key=lambda r: r.time_s)
    return [e.data for e in run_monitors(watches_of(chains), readings) if e.kind == kind]


async def water_plateau(folder, seed, channel):
    """Its error in mK, and the part of its u that the samples' noise can explain."""
    bench = Bench(folder, water, NOISE_OHM, seed=seed, channel=channel, **EXACT)
    await bench.run(5400)
    [result] = results([bench], "plateau-ended")
    assert set(result["flags"].split(",")) <= QUIET
    terms = ("evaluation", "self_heating_shared", "measurement")
    error_mk = (result["r_ohm"] - truth.r_ohm(0.01)) / (truth.R_TPW_OHM * 3.989e-6)
    return error_mk, math.hypot(*(result["budget"].get(term) or 0 for term in terms))


@pytest.mark.parametrize("channel", [{}, UNCALIBRATED], ids=["calibrated", "uncalibrated"])
async def test_a_plateau_stays_one_and_keeps_the_shared_term_whole(tmp_path, channel):
    error_mk, u_mk = await water_plateau(tmp_path, 0, channel)
    assert 0.6 * SHARED_MK < u_mk < 2 * SHARED_MK  # its 450 readings would leave a twentieth
    assert abs(error_mk) < 3 * u_mk


async def bath_point(folder, seed):
    """The same for a unit in a bath, where it and the reference are on a bridge each."""
    bridge = {"driver": "asl-f18", "address": "tcp://127.0.0.1:2", "resistor": "rs100"}
    station = stations.merged(EXACT, {"instrument": {"second": bridge | {"resolution_ratio": 0}}})
    station |= {
        "cell": None,
        "bath": {"oil": {"references": ["sprt"], "units": ["unit"], "soak_s": 1300}},
        "others": {"unit": PACE | {"instrument": "second", "nominal_ohm": 25.4776}},
    }
    benches = [
        Bench(folder, lambda s: (2, 1.4), NOISE_OHM, seed=2 * seed, **station),
        Bench(folder, lambda s: (2, 3), NOISE_OHM, seed=2 * seed + 1, name="unit", **station),
    ]
    for bench in benches:
        await bench.run(2400)
    [point] = results(benches, "bath-point")
    [unit] = point["units"]
    assert set(unit["flags"].split(",")) <= QUIET
    error_mk = (unit["r_ohm"] - truth.r_ohm(unit["t90_c"])) / (truth.R_TPW_OHM * 3.989e-6)
    # All but the reference's calibration, which is exact here.
    calibration = ("r_tpw", "calibration", "non_uniqueness")
    known = {n: u for n, u in unit["budget"].items() if u and not n.endswith(calibration)}
    return error_mk, math.hypot(*known.values())


async def test_a_bath_point_keeps_the_shared_terms_of_reference_and_unit(tmp_path):
    error_mk, u_mk = await bath_point(tmp_path, 0)
    assert 0.6 < u_mk / (math.sqrt(2) * SHARED_MK) < 2
    assert abs(error_mk) < 3 * u_mk


@pytest.mark.trial
@pytest.mark.parametrize("result", [partial(water_plateau, channel={}), bath_point])
async def test_results_cover_in_many_runs(tmp_path, result):
    errors_mk, u_mk = np.array([await result(tmp_path, seed) for seed in range(100)]).T
    print(f"covered in {np.mean(abs(errors_mk) < 2 * u_mk):.0%}")
    assert np.mean(abs(errors_mk) < 2 * u_mk) >= 0.9
