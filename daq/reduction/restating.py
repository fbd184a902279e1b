"""A reading as it would have been under other settings, worked out without its raw samples."""

from functools import lru_cache
from math import sqrt

from daq.records import Reading
from daq.reduction.cells import CELL_ONLY_TERMS
from daq.reduction.reduce import Measured, reading_of
from daq.reduction.resistance import SHARED, UNEVEN, resistor_term, u_resistor_ohm
from daq.reduction.sharing import STALE, UNSTEADY
from daq.settings.chain import Chain

_MEASURED = ("noise", SHARED, "resolution", "instrument", "resistor", "self_heating", UNEVEN)


def restate(reading: Reading, chain: Chain) -> Reading | None:
    """The reading under a corrected resistor, calibration or cell, with its budget.

    The terms that rest on the samples stay as they were in ohms, and k does not fall. The result is
    None where the change needs the raw samples, or leaves no temperature.
    """
    if not (reading.settings and reading.ok and reading.r_ohm):
        return None
    old, time_s = Chain.from_text(reading.settings), reading.time_s
    if _method(old) != _method(chain) or (chain.thermometer and not old.thermometer):
        return None
    factor = 1.0
    if old.resistor and chain.resistor:
        if old.resistor.serial not in (None, chain.resistor.serial):
            return None  # another resistor, and not a corrected value
        factor = float(chain.resistor.ohm_at(time_s) / old.resistor.ohm_at(time_s))
    r_ohm = reading.r_ohm * factor
    scale = mk_per_ohm = 1.0
    if old.thermometer and chain.thermometer:
        mk_per_ohm = float(chain.thermometer.convert(r_ohm).mk_per_ohm)
        scale = factor * mk_per_ohm / float(old.thermometer.convert(reading.r_ohm).mk_per_ohm)
    terms_mk = {name: u and u * scale for name, u in reading.budget.items() if name in _MEASURED}
    resistor = resistor_term(chain, time_s, r_ohm).items()
    u_old, u_new = (u_resistor_ohm(each, time_s, r_ohm) or 0.0 for each in (old, chain))
    variance = ((reading.u_systematic_ohm or 0.0) * factor) ** 2 - u_old**2 + u_new**2
    flags, rise_mk = reading.flags.split(","), reading.self_heating_mk
    measured = Measured(
        time_s=time_s,
        r_ohm=r_ohm,
        u_noise_ohm=reading.u_noise_ohm and reading.u_noise_ohm * factor,
        u_systematic_ohm=sqrt(max(variance, 0.0)),
        rise_mk=rise_mk and rise_mk * scale,
        terms_mk=terms_mk | {name: u and u * mk_per_ohm for name, u in resistor},
        dof={},
        flags={flag: flag in flags for flag in ("stray-sample", UNSTEADY, STALE)},
        drift_error_ohm=0.0,
    )
    new = reading_of(chain, measured, reading.clock_steps_s)
    if not new.ok:
        return None
    k = new.k and max(new.k, reading.k or 0.0)
    return new._replace(k=k, store_id=reading.store_id, seq=reading.seq, revision=reading.revision)


def outside_cells(reading: Reading) -> Reading:
    """The reading with every correction and term of a cell undone, as a bath needs it.

    It keeps its `settings`. Without them, as from a log, it tells the head but not the pressure.
    """
    flags = reading.flags.split(",")
    if reading.t90_c is None or not (
        reading.cell or reading.hydrostatic_mk or "ambiguous" in flags
    ):
        return reading
    if reading.settings and (bare := restate(reading, _without_cells(reading.settings))):
        return bare._replace(settings=reading.settings)
    budget = {name: u for name, u in reading.budget.items() if name not in CELL_ONLY_TERMS}
    cell_mk2 = sum((reading.budget.get(name) or 0.0) ** 2 for name in CELL_ONLY_TERMS)
    mended = None in reading.budget.values() and None not in budget.values()
    gone = ("ambiguous", "budget-incomplete") if mended else ("ambiguous",)
    return reading._replace(
        flags=",".join(flag for flag in flags if flag not in gone),
        t90_c=reading.t90_c + (reading.hydrostatic_mk or 0.0) / 1000,
        u_mk=reading.u_mk and sqrt(max(reading.u_mk**2 - cell_mk2, 0.0)),
        cell=None,
        hydrostatic_mk=None,
        budget=budget,
    )


@lru_cache(maxsize=256)
def _without_cells(settings: str) -> Chain:
    return Chain.from_text(settings).visiting(None, {})


def _method(chain: Chain) -> object:
    """The settings that went into the resistance in a way that cannot be undone."""
    return chain.resistor_name, chain.current_ma, chain.conditions.self_heating_mk_per_ma2
