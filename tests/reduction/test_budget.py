"""The whole chain's budget against GTC, and against the truth in simulated laboratories."""

import math
import random
from collections import defaultdict
from datetime import date

import GTC
import pytest

from daq.reduction.reduce import reduce
from tests.reduction.cycles import cycle_of
from tests.support import truth
from tests.support.stations import RS_OHM

STATION = {
    "resistor": {
        "rs100": {
            "u_ppm": 0.3,
            "reference_c": 20,
            "temperature_c": 20,
            "u_temperature_k": 0.05,
            "alpha_ppm_per_k": 2,
            "calibrated": date(2025, 1, 1),
            "drift_ppm_per_year": 0,
            "u_drift_ppm_per_year": 0.1,
        }
    },
    "instrument": {"bridge": {"u_offset_ratio": 1e-7, "u_current_ratio_percent": 1.0}},
    "channel": {"sprt": {"u_immersion_mk": 0.1, "u_medium_mk": 0.2, "u_extra_mk": {"emf": 0.03}}},
    "cell": {"zinc": {"u_pressure_pa": 2000}},
}


class Model:
    """Uncertain inputs, each filed under the term of the budget that it belongs to."""

    def __init__(self):
        self.inputs = defaultdict(list)

    def __call__(self, term, value, u, dof=math.inf):
        self.inputs[term].append(GTC.ureal(value, u, dof))
        return self.inputs[term][-1]

    def mean(self, samples):
        estimate = GTC.type_a.estimate([sample.value for sample in samples])
        return self("noise", estimate.x, estimate.u, estimate.df)

    def check(self, reading, t90_c):
        budget = {
            term: 1000 * math.hypot(*(GTC.component(t90_c, each) for each in inputs))
            for term, inputs in self.inputs.items()
        }
        assert reading.t90_c == pytest.approx(t90_c.x, abs=1e-6)
        assert reading.budget == pytest.approx(budget, rel=0.01, abs=1e-4)
        assert reading.u_mk == pytest.approx(1000 * t90_c.u, rel=0.01)
        assert reading.k == pytest.approx(GTC.rp.k_factor(t90_c.df, 95.45), rel=0.01)


def scatter(u):
    """Noise with no mean and no trend in a block of five, so that any estimator sees the same."""
    pattern = iter((1, -2, 2, -2, 1) * 3)
    return lambda: u * next(pattern)


@pytest.mark.parametrize("t90_c", [0.3, 100, 321, 419.527])
@pytest.mark.parametrize("certificate_ma", [0, 0.5])
@pytest.mark.parametrize(("cancels", "noise"), [(True, 3e-6), (False, 1e-7)])
def test_a_bridge_budget_agrees_with_gtc(chain_of, t90_c, certificate_ma, cancels, noise):
    certificate = {"u_drift_mk": 0.2, "u_tpw_mk": 0.1, "current_ma": certificate_ma}
    certificate["r_tpw_resistor"] = "rs100" if cancels else None
    chain = chain_of(
        certificate=certificate, **STATION | {"cell": {**STATION["cell"], "water": None}}
    )
    error = scatter(noise)
    cycle = cycle_of(chain, lambda s, ma: truth.r_ohm(t90_c + 2e-3 * ma**2) / RS_OHM + error() / ma)

    m = Model()
    step, bridge = 1e-7 / 12**0.5, m("instrument", 0, 1e-7)
    x1 = (m.mean(cycle.samples[:5]) + m.mean(cycle.samples[10:])) / 2 + m("resolution", 0, step)
    x2 = m.mean(cycle.samples[5:10]) + m("resolution", 0, step)
    x1, x2, second_ma = x1 + bridge, x2 + bridge, 2**0.5 * m("self_heating", 1, 0.01)
    ratio = x1 + (x2 - x1) * (certificate_ma**2 - 1) / (second_ma**2 - 1)
    value = m("resistor", 1, 0.3e-6)
    r_ohm = ratio * RS_OHM * value * (1 + 2e-6 * m("resistor", 0, 0.05) + m("resistor", 0, 0.1e-6))
    r_tpw_ohm = m("r_tpw", truth.R_TPW_OHM, 1e-5) * (1 + m("r_tpw", 0, 1e-4) * truth.wr_per_k(0.01))
    w = r_ohm / (r_tpw_ohm * value if cancels else r_tpw_ohm)
    wr = truth.interpolate(
        w, m("calibration", truth.W_SN, 7.4e-6), m("calibration", truth.W_ZN, 12e-6)
    )
    result = GTC.function.implicit(lambda t: truth.wr(t) - wr, -10, 500, 1e-12)
    for term, u_k in [
        *(("non_uniqueness", u) for u in truth.non_uniqueness_k(min(result.x, truth.ZN_C))),
        ("drift", 0.2e-3),
        ("immersion", 0.1e-3),
        ("emf", 0.03e-3),
        ("self_heating", 0.2e-3 if certificate_ma else 0),
    ]:
        result += m(term, 0, u_k)
    if t90_c == 419.527:
        result -= m("head", 0.18, 0.005) * 2.7e-3 + m("pressure", 0, 2000) * 4.3e-8
    m.check(reduce(chain, cycle), result)


def test_each_range_of_a_meter_brings_its_own_error(chain_of):
    certificate = {"current_ma": 0, "u_misfit_mk": 4, "u_drift_mk": 3}
    channel = {"currents_ma": [1, 0.1], "u_immersion_mk": 2}
    meter = {"u_current_ratio_percent": 5}
    chain = chain_of("pt100", certificate, channel={"pt100": channel}, instrument={"meter": meter})
    error = scatter(1e-3)
    cycle = cycle_of(chain, lambda s, ma: 119.4 + 0.01 * ma**2 + error() / ma)

    # The 8846A's one-year limits: 0.01 % of the reading and 0.001 % of the range.
    m = Model()
    x1 = (m.mean(cycle.samples[:5]) + m.mean(cycle.samples[10:])) / 2
    x1 += m("resolution", 0, 1e-3 / 12**0.5) + m("instrument", 0, (119.4e-4 + 0.01) / 3**0.5)
    x2 = m.mean(cycle.samples[5:10])
    x2 += m("resolution", 0, 1e-2 / 12**0.5) + m("instrument", 0, (119.4e-4 + 0.1) / 3**0.5)
    r_ohm = x1 + (x2 - x1) / (1 - (0.1 * m("self_heating", 1, 0.05)) ** 2)
    a, b = 3.9083e-3, -5.775e-7
    result = (GTC.sqrt(a * a + 4 * b * (r_ohm / 100 - 1)) - a) / (2 * b)
    for term, u_mk in {"calibration": 10, "model": 4, "drift": 3, "immersion": 2}.items():
        result += m(term, 0, u_mk / 1000)
    m.check(reduce(chain, cycle), result)


@pytest.mark.parametrize(("noise", "largest"), [(1e-7, "calibration"), (3e-5, "noise")])
def test_the_expanded_interval_covers_the_truth(chain_of, noise, largest):
    chain = chain_of(certificate={"u_drift_mk": 0.2, "u_tpw_mk": 0.1}, **STATION)
    readings, covered = [], 0
    for seed in range(1000):
        reading, true_c = _laboratory(chain, random.Random(seed), noise)
        covered += abs(reading.t90_c - true_c) * 1000 <= reading.k * reading.u_mk
        readings.append(reading)
    assert sum(max(r.budget, key=r.budget.get) == largest for r in readings) > 950
    print(f"covered {covered} of 1000")
    assert 930 <= covered <= 980


def _laboratory(chain, dice, noise):
    """One reading, with every error drawn from its stated uncertainty, and the true temperature."""

    def error(*uncertainties):
        return sum(dice.gauss(0, u) for u in uncertainties)

    in_zinc = dice.random() < 0.5
    true_c = 419.527 if in_zinc else dice.uniform(100, 400)
    sensor_c = true_c + error(0.2e-3, 0.1e-3, 0.03e-3, *truth.non_uniqueness_k(true_c))
    if in_zinc:
        sensor_c += (0.18 + error(0.005)) * 2.7e-3 + error(2000) * 4.3e-8
    w_sn, w_zn = truth.W_SN + error(7.4e-6), truth.W_ZN + error(12e-6)
    r_tpw_ohm = (truth.R_TPW_OHM + error(1e-5)) * (1 + error(1e-4) * truth.wr_per_k(0.01))
    rs_ohm = RS_OHM * (1 + error(0.3e-6, 2e-6 * 0.05, 0.1e-6))
    offset, second, k_per_s = error(1e-7), 1 + error(0.01), error(2e-5)
    ratio = r_tpw_ohm * truth.w_at(sensor_c, w_sn, w_zn) / rs_ohm
    per_k = r_tpw_ohm * truth.wr_per_k(sensor_c) / rs_ohm

    def shown(elapsed_s, ma):
        warming_k = 2e-3 * (ma if ma == 1 else ma * second) ** 2 + k_per_s * (elapsed_s - 76)
        return round(ratio + per_k * warming_k + offset + error(noise / ma), 7)

    return reduce(chain, cycle_of(chain, shown)), true_c
