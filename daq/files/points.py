"""A table of calibration points, for one thermometer or many."""

import logging
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from daq.errors import InputError
from daq.files.columns import (
    CURRENT_MA,
    R_OHM,
    R_TPW_OHM,
    SERIAL,
    T90_C,
    TIME,
    U_COMMON_MK,
    U_MK,
    Column,
)
from daq.files.frames import Frame, TableLike
from daq.files.source import Source, rereadable
from daq.files.table import Row, Table
from daq.thermometry.budget import degrees_of_freedom
from daq.thermometry.fitting.points import Points
from daq.thermometry.plausibility import MATTHIESSEN_C
from daq.thermometry.real import Array
from daq.thermometry.reference import LIMITS_C, ratio

MAX_POINTS = 1000  # of one thermometer
MAX_ROWS = 100_000

_U_R_TPW_OHM = Column("u_r_tpw_ohm", unit="Ω", largest=10, aliases=("urtpw",))
_U_REPEATED_MK = Column("u_repeated_mk", unit="mK", largest=1000, aliases=("urepeated",))
_U_SOURCE_MK = Column("u_source_mk", unit="mK", largest=1000, aliases=("usource",))
_K = Column("k", largest=1000)
_W = Column("w", largest=10, aliases=("w wt wt90 w90 resistanceratiow ratiow",))
_OF_THE_TEMPERATURE = U_MK, _U_REPEATED_MK, U_COMMON_MK, _U_SOURCE_MK, CURRENT_MA, _K
_SHARED = [
    column.optional()
    for column in (*_OF_THE_TEMPERATURE, Column("source", "text"), Column("flags", "text"))
]
_OWN = [column.optional() for column in (R_TPW_OHM, _U_R_TPW_OHM, SERIAL)]
# A header such as "PRT A (Ω)", in a table of several thermometers side by side.
_IN_OHMS = re.compile(r"(.+?)[\s_]*[(\[/,_ ]\s*(?:in )?k?(?:Ω|ohms?)\s*[)\]]?", re.IGNORECASE)
_NO_THERMOMETER = re.compile(r"\b(u|unc\w*|sd|std\w*|standard|ref\w*|rs|r0|r?tpw)\b", re.IGNORECASE)
# What a column's values must lie within: far beyond any platinum thermometer.
_BOUNDS = {
    "t90_c": LIMITS_C,
    "r_ohm": (1e-6, 1e6),
    "r_tpw_ohm": (1e-6, 1e6),
    "u_r_tpw_ohm": (0.0, 1e3),
    "u_mk": (0.0, 1e6),
    "u_repeated_mk": (0.0, 1e6),
    "u_common_mk": (0.0, 1e6),
    "u_source_mk": (0.0, 1e6),
    "w": (1e-6, 10.0),
    "current_ma": (0.0, 1e3),
}
_log = logging.getLogger(__name__)


def read_points(
    source: TableLike,
    read_as: Iterable[str] | None = None,
    serial: str | None = None,
    r_tpw_ohm: float | None = None,
) -> list[Points]:
    """Each thermometer's points. `serial` picks one, or names that of a table without serials.

    `r_tpw_ohm` stands in for the column of that name, in a table of one thermometer.
    """
    opened, hints = rereadable(source), list(read_as or ())
    table, found = _open(opened, [hint for hint in hints if _subject(hint) != TIME.name])
    if r_tpw_ohm is not None and ("r_tpw_ohm" in table or not 1e-6 <= r_tpw_ohm <= 1e6):
        raise InputError("--r-tpw-ohm takes a resistance, and only in place of a column r_tpw_ohm")
    groups: dict[str | None, list[Row]] = {}
    for count, row in enumerate(found, 1):
        for name, (low, high) in _BOUNDS.items():
            if (value := row.values.get(name)) is not None and not low <= value <= high:
                raise InputError(
                    f"{table.place(row.line)}: {name} should lie within {low:g} to {high:g}, "
                    f"not at {value:g}"
                )
        rows = groups.setdefault(row.values["serial"], [])
        rows.append(row)
        if len(rows) > MAX_POINTS or count > MAX_ROWS:
            raise InputError(
                f"{table.place(row.line)}: over the limit of {MAX_POINTS:,} points for a "
                f"thermometer, or of {MAX_ROWS:,} in all. Average the readings at each "
                "temperature, or thin the table: every tenth row of a smooth one fits as well"
            )
    table.announce()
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
    if r_tpw_ohm is not None and len(groups) > 1:
        raise InputError(f"{table.name}: --r-tpw-ohm is one thermometer's; pick it with --serial")
    times_s = _times_s(opened, hints, table, [row for rows in groups.values() for row in rows])
    return [_points(table, name, rows, r_tpw_ohm, times_s) for name, rows in groups.items()]


def _subject(hint: str) -> str:
    return re.split("[=:]", hint)[0].strip()


def _times_s(
    source: Frame | Source, read_as: Sequence[str], points: Table, rows: Sequence[Row]
) -> dict[int, float]:
    """When each line was measured, if all are dated. A bare count may be only how long it took.

    The times are read apart, since the points can be fitted without them.
    """
    hints = [hint for hint in read_as if _subject(hint) not in (*points.names, "t90_k")]
    if "time=none" in (hint.replace(" ", "") for hint in hints):
        return {}
    table = None
    try:
        table = Table(source, [TIME.with_gaps()], hints)
        if table.place(1) == points.place(1):  # the same sheet
            times_s = {row.line: row.values[TIME.name] for row in table}
            if undated := [row.line for row in rows if times_s.get(row.line) is None]:
                raise InputError(f"{table.place(undated[0])}: no time")
            return {} if table.clock == "elapsed" else times_s
    except InputError as error:
        if table is not None:
            _log.warning("%s. So the points are taken as measured in the order listed", error)
        elif TIME.name in map(_subject, hints):
            raise
    return {}


def _open(source: Frame | Source, read_as: Sequence[str]) -> tuple[Table, Iterable[Row]]:
    """The table and its rows. It may give R, or else W, or else R of several side by side."""
    with suppress(InputError):
        return (table := Table(source, [T90_C, R_OHM, *_SHARED, *_OWN], read_as)), table
    try:
        return (table := Table(source, [T90_C, (R_OHM, _W), *_SHARED, *_OWN], read_as)), table
    except InputError:
        with suppress(InputError):
            names = _side_by_side(Table(source, [T90_C, *_SHARED, *_OWN], read_as))
            columns = [
                replace(R_OHM.optional(), name=f"R of {name}", aliases=(_squashed(name),))
                for name in names
            ]
            table = Table(source, [T90_C, *columns, *_SHARED], read_as)
            if len(names) > 1 and all(column.name in table for column in columns):
                _log.warning("%s: taking %s as thermometers", table.name, ", ".join(names))
                return table, _stacked(table, columns, names)
        raise


def _side_by_side(table: Table) -> list[str]:
    """The thermometers that the headers name; none if a column belongs to a single one."""
    if any(column.name in table for column in _OWN):
        return []
    headers = (unicodedata.normalize("NFKC", header) for header in table.columns)
    found = (match[1] for header in headers if (match := _IN_OHMS.fullmatch(header)))
    return [name for name in found if not _NO_THERMOMETER.search(name.replace("_", " "))]


def _squashed(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _stacked(table: Table, columns: Sequence[Column], serials: Sequence[str]) -> Iterator[Row]:
    """A row for each thermometer that was measured at each temperature."""
    for row in table:
        for column, serial in zip(columns, serials, strict=True):
            if (r_ohm := row.values[column.name]) is not None:
                yield Row(row.line, row.values | {"r_ohm": r_ohm, "serial": serial})


def _points(
    table: Table,
    serial: str | None,
    rows: Sequence[Row],
    given_ohm: float | None,
    times_s: dict[int, float],
) -> Points:
    def column(name: str) -> Array | None:
        gaps = [row for row in rows if row.values[name] is None]
        if gaps and len(gaps) < len(rows):
            raise InputError(
                f"{table.place(gaps[0].line)}: no {name}, though other points have one; "
                f"fill it in, or pass over the column with --read-as {name}=none"
            )
        return None if gaps else np.array([row.values[name] for row in rows])

    r_tpw_ohm = _water(table, rows, "r_tpw_ohm")
    only_ratios = "w" in table and r_tpw_ohm is None and given_ohm is None
    if given_ohm or only_ratios:
        r_tpw_ohm = np.full(len(rows), given_ohm or 1.0)
    t90_c = np.array([row.values["t90_c"] for row in rows])
    r_ohm = np.array([row.values["w" if "w" in table else "r_ohm"] for row in rows])
    if "w" in table:
        r_ohm *= r_tpw_ohm
    _check_platinum(table, rows, t90_c, r_ohm)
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
        t90_c=t90_c,
        r_ohm=r_ohm,
        u_mk=u_mk,
        u_repeated_mk=u_repeated_mk,
        u_common_mk=column("u_common_mk"),
        u_source_mk=_u_source_mk(table, rows),
        source=np.array([row.values["source"] or "" for row in rows]),
        flags=np.array([_flags(row.values["flags"] or "") for row in rows]),
        r_tpw_ohm=r_tpw_ohm,
        u_r_tpw_ohm=_water(table, rows, "u_r_tpw_ohm"),
        current_ma=None if currents_ma is None else float(np.median(currents_ma)),
        serial=serial,
        only_ratios=only_ratios,
        dof=np.array([_dof(row.values["k"]) for row in rows]),
        time_s=np.array([times_s[row.line] for row in rows]) if times_s else None,
    )


def _u_source_mk(table: Table, rows: Sequence[Row]) -> Array:
    """An empty cell means that the point shares all of its `u_common_mk` with every other."""
    for line, values, _ in rows:
        if values["u_source_mk"] and not values["source"]:
            raise InputError(f"{table.place(line)}: u_source_mk needs a source, such as its bath")
        if (values["u_source_mk"] or 0.0) > 1.001 * (values["u_common_mk"] or 0.0):
            raise InputError(
                f"{table.place(line)}: u_source_mk is a part of u_common_mk, and cannot exceed it"
            )
    return np.array([row.values["u_source_mk"] or 0.0 for row in rows])


def _dof(k: float | None) -> float:
    """No coverage factor is over 14, so such a column K holds something else, such as kelvin."""
    return degrees_of_freedom(k) if k and 2 < k < 14 else np.inf


def _flags(text: str) -> str:
    """A cell's flags, spelt as a thermometer file takes them."""
    words = (
        re.sub(r"[\W_]+", "-", word).strip("-")[:80] for word in re.split("[,;]", text.lower())
    )
    return ",".join(word for word in words if word not in ("", "0", "ok", "none"))


def _check_platinum(table: Table, rows: Sequence[Row], t90_c: Array, r_ohm: Array) -> None:
    """Refuse a resistance that is 30 % off: it would stop the fit before any outlier was named."""
    if (warm := t90_c >= MATTHIESSEN_C).sum() < 3:
        return
    wr = ratio(t90_c)[0]
    usual_ohm, unit = np.median((r_ohm / wr)[warm]) * np.asarray(wr), " Ω" * ("w" not in table)
    for i in np.flatnonzero(warm & (abs(r_ohm / usual_ohm - 1) > 0.3)).tolist():
        value = rows[i].values["r_ohm" if unit else "w"]
        raise InputError(
            f"{table.place(rows[i].line)}: {value:g}{unit} at {t90_c[i]:g} °C, where the other "
            f"points suggest about {value * usual_ohm[i] / r_ohm[i]:.3g}{unit}"
        )


def _water(table: Table, rows: Sequence[Row], name: str) -> Array | None:
    """A column of water values. An empty cell takes the value above it, or else the first."""
    last = next((row.values[name] for row in rows if row.values.get(name) is not None), None)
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
