"""A reading as it would have been under settings that were put right since."""

from daq.records import Reading
from daq.settings.chain import Chain


def restated(reading: Reading, settings: str) -> Reading | None:
    """Under another resistor value, calibration or cell. None if that takes its raw samples."""
    if not (reading.settings and settings and reading.r_ohm):
        return None
    old, new = Chain.from_text(reading.settings), Chain.from_text(settings)
    heating = {chain.conditions.self_heating_mk_per_ma2 for chain in (old, new)}
    if len(heating) > 1 or old.resistor_name != new.resistor_name:
        return None
    r_ohm = reading.r_ohm
    if old.resistor and new.resistor:
        r_ohm *= float(new.resistor.ohm_at(reading.time_s) / old.resistor.ohm_at(reading.time_s))
    reading = reading._replace(r_ohm=r_ohm, settings=settings, cell=None, hydrostatic_mk=None)
    if not (thermometer := new.thermometer):
        return reading
    t90_c = thermometer.t90_c(r_ohm)
    w = reading.w and r_ohm / thermometer.r_tpw_ohm
    reading = reading._replace(t90_c=t90_c, w=w, calibration=thermometer.calibration)
    for name, cell in new.cells.items():
        if cell.claims(t90_c):
            surface_c = t90_c - sum(cell.corrections_mk) / 1000
            return reading._replace(
                t90_c=surface_c, cell=name, hydrostatic_mk=cell.corrections_mk[0]
            )
    return reading if t90_c == t90_c else None
