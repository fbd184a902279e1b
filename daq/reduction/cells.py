"""The corrections and budget terms of a thermometer that sits in a fixed-point cell."""

from collections.abc import Collection
from math import nan
from typing import NamedTuple

from daq.settings.cell import Cell
from daq.thermometry.fixed_points import FIXED_POINTS
from daq.thermometry.real import Real, Truth, where
from daq.thermometry.robust import total

CELL_ONLY_TERMS = ("head", "pressure")  # a reading has these only while it is in such a cell


class Placed(NamedTuple):
    """A temperature after the corrections of the cell that claims it, if just one does."""

    t90_c: Real
    hydrostatic_mk: Real  # NaN outside a cell
    cell_number: Real  # counted from 1; 0 outside a cell
    ambiguous: Truth  # several cells claim it
    terms_mk: dict[str, Real]  # NaN where unstated; head and pressure are 0 outside a cell


def cell_terms(cell: Cell) -> dict[str, float | None]:
    """The terms, in mK, that a reading gains or changes while it belongs to this cell."""
    point = FIXED_POINTS[cell.fixed_point]
    terms = {"head": cell.u_depth_m and cell.u_depth_m * abs(point.head_mk_per_m)}
    if point.kind != "triple":
        u_pa = cell.u_pressure_pa
        terms["pressure"] = u_pa and u_pa * abs(point.pressure_k_per_pa) * 1000
    if cell.u_immersion_mk is not None:
        terms["immersion"] = cell.u_immersion_mk
    return terms


def place(cells: Collection[Cell], sensor_c: Real, terms_mk: dict[str, Real]) -> Placed:
    """Refer the sensor's temperature to the surface of its cell, at the standard pressure."""
    claims = [cell.claims(sensor_c) for cell in cells]
    claimants = total(claims)
    t90_c, terms = sensor_c, dict(terms_mk)
    hydrostatic_mk: Real = nan
    cell_number: Real = 0.0
    for number, (cell, claimed) in enumerate(zip(cells, claims, strict=True), 1):
        inside = claimed & (claimants == 1)
        head_mk, gas_mk = cell.corrections_mk
        t90_c = where(inside, sensor_c - (head_mk + gas_mk) / 1000, t90_c)
        hydrostatic_mk = where(inside, head_mk, hydrostatic_mk)
        cell_number = where(inside, number, cell_number)
        for name, u in cell_terms(cell).items():
            terms[name] = where(inside, nan if u is None else u, terms.get(name, 0.0))
    if cells:
        terms["head"] = where(claimants > 1, nan, terms["head"])
    return Placed(t90_c, hydrostatic_mk, cell_number, claimants > 1, terms)
