"""A table of calibration points, for one thermometer or many."""

import logging
from collections.abc import Iterable, Sequence

import numpy as np

from daq.errors import InputError
from daq.files.columns import CURRENT_MA, R_OHM, R_TPW_OHM, SERIAL, T90_C, U_COMMON_MK, U_MK, Column
from daq.files.frames import TableLike
from daq.files.table import Row, Table
from daq.thermometry.fitting.points import Points
from daq.thermometry.plausibility import MATTHIESSEN_C
from daq.thermometry.real import Array
from daq.thermometry.reference import LIMITS_C, ratio

MAX_POINTS = 1000  # of one thermometer
MAX_ROWS = 100_000

_U_R_TPW_OHM = Column("u_r_tpw_ohm", unit="Ω", largest=10, aliases=("urtpw",))
_U_REPEATED_MK = Column("u_repeated_mk", unit="mK", largest=1000, aliases=("urepeated",))
_OPTIONAL = (U_MK, _U_REPEATED_MK, U_COMMON_MK, R_TPW_OHM, _U_R_TPW_OHM, CURRENT_MA, SERIAL)
# What a column's values must lie within: far beyond any platinum thermometer.
_BOUNDS = {
    "t90_c": LIMITS_C,
    "r_ohm": (1e-6, 1e6),
    "r_tpw_ohm": (1e-6, 1e6),
    "u_r_tpw_ohm": (0.0, 1e3),
    "u_mk": (0.0, 1e6),
    "u_repeated_mk": (0.0, 1e6),
    "u_common_mk": (0.0, 1e6),
    "current_ma": (0.0, 1e3),
}
_log = logging.getLogger(__name__)


def read_points(
    source: TableLike, read_as: Iterable[str] | None = None, serial: str | None = None
) -> list[Points]:
    """Each thermometer's points. `serial` picks one, or names that of a table without serials."""
    table = Table(source, [T90_C, R_OHM, *(column.optional() for column in _OPTIONAL)], read_as)
    groups: dict[str | None, list[Row]] = {}
    for count, row in enumerate(table, 1):
        for name, (low, high) in _BOUNDS.items():
            if (value := row.values[name]) is not None and not low <= value <= high:
                raise InputError(
                    f"{table.place(row.line)}: {name} should lie within {low:g} to {high:g}, "
                    f"not at {value:g}"
                )
        rows = groups.setdefault(row.values["serial"], [])
        rows.append(row)
        if len(rows) > MAX_POINTS or count > MAX_ROWS:
            raise InputError(
                f"{table.place(row.line)}: over the limit of {MAX_POINTS:,} points for a "
                f"thermometer, or of {MAX_ROWS:,} in all; average the readings at each temperature"
            )
    if None in groups and len(groups) > 1:
        raise InputError(
            f"{table.place(groups[None][0].line)}: no serial, though other rows have one"
        )
    if serial is not None:
        if None not in groups and serial not in groups:
            raise InputError(
                f"{table.name}: no serial {serial!r}; it has {', '.join(map(str, groups)):.200}"
            )
        groups = {serial: groups.get(serial) or groups[None]}
    return [_points(table, name, rows) for name, rows in groups.items()]


def _points(table: Table, serial: str | None, rows: Sequence[Row]) -> Points:
    def column(name: str) -> Array | None:
        gaps = [row for row in rows if row.values[name] is None]
        if gaps and len(gaps) < len(rows):
            raise InputError(
                f"{table.place(gaps[0].line)}: no {name}, though other points have one; "
                f"fill it in, or pass over the column with --read-as {name}=none"
            )
        return None if gaps else np.array([row.values[name] for row in rows])

    _check_platinum(table, rows)
    currents_ma = column("current_ma")
    if currents_ma is not None and np.ptp(currents_ma) > 0.01 * currents_ma.max():
        other = rows[int(abs(currents_ma - currents_ma[0]).argmax())]
        raise InputError(
            f"{table.place(other.line)}: {other.values['current_ma']:g} mA, but the first point is "
            f"at {currents_ma[0]:g} mA; one calibration refers to one current"
        )
    u_mk, u_repeated_mk = column("u_mk"), column("u_repeated_mk")
    if u_mk is None and u_repeated_mk is not None:
        raise InputError(f"{table.place(rows[0].line)}: u_repeated_mk needs a column u_mk")
    return Points(
        t90_c=np.array([row.values["t90_c"] for row in rows]),
        r_ohm=np.array([row.values["r_ohm"] for row in rows]),
        u_mk=u_mk,
        u_repeated_mk=u_repeated_mk,
        u_common_mk=column("u_common_mk"),
        r_tpw_ohm=_water(table, rows, "r_tpw_ohm"),
        u_r_tpw_ohm=_water(table, rows, "u_r_tpw_ohm"),
        current_ma=None if currents_ma is None else float(np.median(currents_ma)),
        serial=serial,
    )


def _check_platinum(table: Table, rows: Sequence[Row]) -> None:
    """A slip this gross would stop the fit before any outlier could be named."""
    warm = [row for row in rows if row.values["t90_c"] >= MATTHIESSEN_C]
    r_tpw_ohm = [row.values["r_ohm"] / ratio(row.values["t90_c"])[0] for row in warm]
    usual_ohm = np.median(r_tpw_ohm) if len(warm) > 2 else np.nan
    for row, own_ohm in zip(warm, r_tpw_ohm, strict=True):
        if abs(own_ohm / usual_ohm - 1) > 0.3:
            r_ohm, t90_c = row.values["r_ohm"], row.values["t90_c"]
            raise InputError(
                f"{table.place(row.line)}: {r_ohm:g} Ω at {t90_c:g} °C, where the other points "
                f"suggest about {r_ohm * usual_ohm / own_ohm:.3g} Ω"
            )


def _water(table: Table, rows: Sequence[Row], name: str) -> Array | None:
    """A point that no water point followed makes do with the last one above it, or the first."""
    last = next((row.values[name] for row in rows if row.values[name] is not None), None)
    if last is None:
        return None
    values = []
    for row in rows:
        if row.values[name] is None:
            _log.warning("%s: no %s, so taking %.10g", table.place(row.line), name, last)
        else:
            last = row.values[name]
        values.append(last)
    return np.array(values)
