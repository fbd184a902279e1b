"""Conversions and budgets. Each result is also checked against its baseline's."""

import math
import random
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import GTC
import numpy as np
import ptcal
from numpy.polynomial.polynomial import polyder, polyval

from benchmarks.figures import Figure, against, best_s
from daq import load_thermometer
from daq.records import Cycle
from daq.reduction.reduce import reduce, reduce_many
from daq.settings.station import load_station
from tests.reduction.cycles import cycle_of
from tests.support import stations, truth
from tests.support.processes import T90DAQ
from tests.support.stations import PT100, RS_OHM, SPRT

A, B = -2.1e-4, -1.3e-5  # of a usual SPRT's deviation function


def its90(folder: Path, scale: float) -> Iterator[Figure]:
    """1,000,000 exact ITS-90 conversions"""
    certificate = SPRT | {"range": [{"subrange": "TPW-Zn", "a": A, "b": B}]}
    sprt = load_thermometer(stations.write(folder / "sprt.toml", certificate))
    t90_c = np.random.default_rng(1).uniform(0.01, truth.ZN_C, round(1e6 * scale))
    r_ohm = sprt.r_ohm(t90_c)
    slope = polyder(truth.C) / 481

    def plain():
        w = r_ohm / truth.R_TPW_OHM
        wr = w - A * (w - 1) - B * (w - 1) ** 2
        start_c = polyval((wr - 2.64) / 1.64, ptcal.core.ITS90_D_REF)
        x = (start_c - 481) / 481
        return start_c - (polyval(x, truth.C) - wr) / polyval(x, slope)

    assert np.abs(sprt.t90_c(r_ohm) - plain()).max() < 1e-9
    ours_s, numpy_s = best_s(partial(sprt.t90_c, r_ohm), plain, rounds=15)
    yield Figure("time against NumPy", against(ours_s, numpy_s), ours_s / numpy_s, "×", "≤", 0.5)

    sensor = ptcal.PtSensor("1234", "ITS90", R_TPW=truth.R_TPW_OHM, a7=A, b7=B)
    ohms = r_ohm.tolist()
    (ptcal_s,) = best_s(lambda: [sensor.get_temperature(ohm) for ohm in ohms], rounds=1)
    yield Figure("faster than ptcal", against(ours_s, ptcal_s), ptcal_s / ours_s, "×", "≥", 300)


def cvd(folder: Path, scale: float) -> Iterator[Figure]:
    """1,000,000 CVD conversions from −200 to 850 °C, in random order"""
    wide = PT100 | {"valid_c": [-200, 850]}
    pt100 = load_thermometer(stations.write(folder / "pt100.toml", wide))
    r_ohm = pt100.r_ohm(np.random.default_rng(1).uniform(-200, 850, round(1e6 * scale)))
    coefficients = [PT100[key] for key in ("r0_ohm", "a", "b", "c")]
    theirs = partial(ptcal.solve_temp_from_r_cvd_iterative, r_ohm, *coefficients)
    assert np.abs(pt100.t90_c(r_ohm) - theirs()).max() < 1e-9
    ours_s, ptcal_s = best_s(partial(pt100.t90_c, r_ohm), theirs, rounds=7)
    yield Figure("faster than ptcal", against(ours_s, ptcal_s), ptcal_s / ours_s, "×", "≥", 10)


def budget(folder: Path, scale: float) -> Iterator[Figure]:
    """A reading of 3 × 5 samples in a zinc cell, with its whole budget"""
    path = stations.write_station(
        folder,
        {"bridge": "tcp://127.0.0.1:1"},
        instrument={"bridge": {"u_offset_ratio": 1e-7, "u_current_ratio_percent": 1.0}},
        channel={"sprt": {"u_immersion_mk": 0.1}},
        cell={"zinc": {"u_pressure_pa": 2000}, "water": None},
    )
    stations.write(folder / "sprt.toml", SPRT | {"u_drift_mk": 0.2})
    chain, dice = load_station(path).plans["sprt"].chain, random.Random(1)

    def shown(elapsed_s, ma):
        return truth.r_ohm(truth.ZN_C + 2e-3 * ma**2) / RS_OHM + dice.gauss(0, 1e-7)

    cycles = [cycle_of(chain, shown) for _ in range(200)]
    reading, (t90_c, u_mk, _, terms_mk) = reduce(chain, cycles[0]), _in_gtc(cycles[0])
    assert abs(reading.t90_c - t90_c) < 1e-6 and math.isclose(reading.u_mk, u_mk, rel_tol=0.01)
    assert not reading.flags and reading.budget.keys() == terms_mk.keys()

    many = cycles * 10  # as many as `reprocess` takes at once
    start_s = np.array([cycle.start_s for cycle in many])
    samples = np.array([cycle.samples for cycle in many])
    one_s, bulk_s, gtc_s = best_s(
        lambda: [reduce(chain, cycle) for cycle in cycles],
        lambda: reduce_many(chain, start_s, samples, [0.0] * len(many)),
        lambda: [_in_gtc(cycle) for cycle in cycles],
        rounds=15,
    )
    one_s, bulk_s, gtc_s = one_s / len(cycles), bulk_s / len(many), gtc_s / len(cycles)
    yield Figure("time against GTC", against(one_s, gtc_s), one_s / gtc_s, "×", "≤", 0.5)
    yield Figure("in bulk, faster than GTC", against(bulk_s, gtc_s), gtc_s / bulk_s, "×", "≥", 100)


def _in_gtc(cycle: Cycle) -> tuple[float, float, float, dict[str, float]]:
    """The temperature, u in mK, k and the terms in mK."""
    inputs: dict[str, list] = {}

    def known(term, number):
        inputs.setdefault(term, []).append(number)
        return number

    def stated(term, value, u):
        return known(term, GTC.ureal(value, u))

    blocks = [cycle.samples[start : start + 5] for start in (0, 5, 10)]
    before, x2, after = (known("noise", GTC.type_a.estimate([s.value for s in b])) for b in blocks)
    x1 = (before + after) / 2 + stated("resolution", 0, 1e-7 / 12**0.5)
    x2 += stated("resolution", 0, 1e-7 / 12**0.5)
    ratio = x1 - (x2 - x1) / (2 * stated("self_heating", 1, 0.01) ** 2 - 1)
    r_ohm = (ratio + stated("instrument", 0, 1e-7)) * stated("resistor", RS_OHM, RS_OHM * 1e-7)
    water = 1 + stated("r_tpw", 0, 1e-3) * truth.wr_per_k(0.01)
    wr = truth.interpolate(
        r_ohm / (stated("r_tpw", truth.R_TPW_OHM, 1e-5) * water),
        stated("calibration", truth.W_SN, 7.4e-6),
        stated("calibration", truth.W_ZN, 12e-6),
    )
    # Inverted in floats, which is several times quicker than GTC's own `implicit`.
    start_c = float(polyval((wr.x - 2.64) / 1.64, ptcal.core.ITS90_D_REF))
    t90_c = start_c + (wr - truth.wr(start_c)) / truth.wr_per_k(start_c)
    t90_c += stated("non_uniqueness", 0, math.hypot(*truth.non_uniqueness_k(start_c)))
    t90_c += stated("drift", 0, 0.2e-3) + stated("immersion", 0, 0.1e-3)
    t90_c -= stated("head", 0.18, 0.005) * 2.7e-3 + stated("pressure", 0, 2000) * 4.3e-8
    terms_mk = {
        term: 1000 * math.hypot(*(GTC.component(t90_c, number) for number in numbers))
        for term, numbers in inputs.items()
    }
    return t90_c.x, 1000 * t90_c.u, GTC.rp.k_factor(t90_c.df, 95.45), terms_mk


def convert(folder: Path, scale: float) -> Iterator[Figure]:
    """`t90daq convert` of one value"""
    path = stations.write(folder / "sprt.toml", SPRT)
    run = partial(subprocess.run, check=True, capture_output=True)
    ours_s, import_s = best_s(
        partial(run, [T90DAQ, "convert", path, "65.45"]),
        partial(run, [sys.executable, "-c", "import numpy; from pydantic import BaseModel"]),
        rounds=10,
    )
    what = "time against importing NumPy and pydantic"
    yield Figure(what, against(ours_s, import_s), ours_s / import_s, "×", "≤", 1.5)
