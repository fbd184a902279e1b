from dataclasses import replace

import numpy as np
import pytest

from daq.reduction import outside_cells, restate
from daq.reduction.reduce import reduce, reduce_many
from daq.settings.chain import Chain
from tests.reduction.cycles import START_S, cycle_of
from tests.reduction.test_reduce import ZINC_HEAD_K, sprt

GAS = {"pressure_pa": 80_000, "u_pressure_pa": 1000, "u_depth_m": 0.01, "u_immersion_mk": 0.3}


def close(table):
    return {k: pytest.approx(x, rel=1e-10) if isinstance(x, float) else x for k, x in table.items()}


def noisy(chain, t90_c):
    return cycle_of(chain, lambda s, ma: sprt(t90_c)(s, ma) + 3e-8 * np.sin(s * s))


@pytest.mark.parametrize("channel", [{}, {"thermometer": None}], ids=["calibrated", "not"])
@pytest.mark.parametrize(
    "change",
    [
        {"resistor": {"rs100": {"ohm": 100.003, "u_ppm": 2}}},
        {"certificate": {"r_tpw_ohm": 25.4787, "u_drift_mk": 0.4}},
        {"cell": {"zinc": {"depth_m": 0.1, **GAS}}},
    ],
    ids=["resistor", "certificate", "cell"],
)
def test_a_restated_reading_is_what_its_samples_would_give(chain_of, channel, change):
    old = chain_of(channel={"sprt": channel})
    new = chain_of(channel={"sprt": channel}, **change)
    cycle = noisy(old, 419.527)
    restated, wanted = restate(reduce(old, cycle)._replace(seq=7), new), reduce(new, cycle)
    assert restated.budget == close(wanted.budget)
    assert restated.k == pytest.approx(wanted.k, abs=0.01)
    same = {"budget": None, "k": None, "seq": 7}
    assert restated._replace(**same)._asdict() == close(wanted._replace(**same)._asdict())


def test_a_change_that_needs_the_samples_is_not_restated(chain_of):
    chain, bare = chain_of(), chain_of(channel={"sprt": {"thermometer": None}})
    reading = reduce(chain, noisy(chain, 100))
    assert restate(reading, chain_of(certificate={"current_ma": 1})) is None
    assert restate(reading, chain_of(resistor={"rs100": {"ohm": 150}})).t90_c > 250
    assert restate(reading, chain_of(resistor={"rs100": {"ohm": 300}})) is None
    assert restate(reading._replace(settings=""), chain) is None
    first, second = (chain_of(resistor={"rs100": {"serial": serial}}) for serial in "AB")
    assert restate(restate(reading, first), second) is None
    assert restate(reduce(bare, noisy(bare, 100)), chain) is None


def test_outside_cells_neither_head_nor_pressure_is_corrected(chain_of):
    chain = chain_of(cell={"zinc": GAS}, channel={"sprt": {"u_immersion_mk": 0.1}})
    inside = reduce(chain, cycle_of(chain, sprt(419.5)))
    bath = outside_cells(inside)
    assert bath.t90_c == pytest.approx(419.5, abs=1e-7)
    assert (bath.cell, bath.hydrostatic_mk, bath.settings) == (None, None, chain.text)
    assert bath.budget["immersion"] == 0.1
    assert outside_cells(bath) == bath

    logged = outside_cells(inside._replace(settings=""))
    assert logged.t90_c == pytest.approx(inside.t90_c + ZINC_HEAD_K, abs=1e-9)
    assert not {"head", "pressure"} & (bath.budget.keys() | logged.budget.keys())
    assert logged.u_mk**2 == pytest.approx(inside.u_mk**2 - 0.027**2 - 0.043**2)


def test_a_reading_that_two_cells_claim_gets_the_correction_of_neither(chain_of):
    one = chain_of(cell={"zinc": GAS})
    spare = one.cells["zinc"].model_copy(update={"depth_m": 0.1, "near_k": 0.1})
    chain = replace(one, cells={**one.cells, "spare": spare})
    cycles = [cycle_of(chain, sprt(t90_c)) for t90_c in (419.527, 419.2, 100)]
    both, first, none = readings = [reduce(chain, cycle) for cycle in cycles]
    assert both.t90_c == pytest.approx(419.527, abs=1e-7)
    assert (both.cell, both.hydrostatic_mk, both.budget["head"]) == (None, None, None)
    assert ["ambiguous" in each.flags for each in readings] == [True, False, False]
    assert (first.cell, "head" in none.budget) == ("zinc", False)
    raw = np.array([cycle.samples for cycle in cycles])
    assert reduce_many(chain, np.full(3, START_S), raw, [0.0] * 3) == readings
    assert "ambiguous" not in outside_cells(both).flags
    assert restate(both, chain.visiting(None, {"spare": spare})).cell == "spare"


def test_a_visitor_is_uncalibrated_and_has_none_of_the_own_thermometers_figures(chain_of):
    keys = {"currents_ma": [1], "self_heating_mk_per_ma2": 1.4, "u_immersion_mk": 0.2}
    chain = chain_of(channel={"sprt": keys})
    assert chain.visiting(chain.serial, chain.cells) == chain
    guest = Chain.from_text(chain.visiting("G-1", {}).text)
    reading = reduce(guest, cycle_of(guest, sprt(100)))
    assert (guest.serial, reading.flags, reading.current_ma) == ("G-1", "uncalibrated", 1)
    assert reading.budget["immersion"] == 0.2

    bare = chain_of(channel={"sprt": {"thermometer": None, "serial": "A", "nominal_ohm": 25.5}})
    assert (bare.visiting("A", {}).nominal_ohm, bare.visiting("B", {}).nominal_ohm) == (25.5, None)
