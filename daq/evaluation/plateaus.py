"""The plateaus of a station's record, and those of a period that the user names."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

from daq.errors import InputError
from daq.evaluation.record import Tell, open_store, period_of
from daq.evaluation.replay import afresh, check_cell, chosen_watches
from daq.evaluation.results import Results
from daq.monitors.plateau import evaluate, evaluate_period
from daq.records import Json, Reading, utc_seconds
from daq.settings.cell import Cell
from daq.settings.station import Station, load_station
from daq.store.reader import Period, Reader


def judge(
    readings: Callable[[], Iterable[Reading]],
    name: str,
    cell: Cell,
    *,
    kind: str | None,
    named: bool,
    nominal_ohm: float | None = None,
) -> list[Json]:
    """The plateaus in some readings. With a `kind`, or `named` and none found, they are one."""
    found = [] if kind else evaluate(readings(), name, cell, nominal_ohm=nominal_ohm)
    if found or not (kind or named):
        return found
    return [evaluate_period(readings(), name, cell, kind=kind, nominal_ohm=nominal_ohm)]


def station_plateaus(
    path: Path,
    tell: Tell,
    *,
    point: str | None = None,
    channel: str | None = None,
    start: str | None = None,
    end: str | None = None,
    kind: str | None = None,
    reevaluate: bool = False,
) -> list[Json]:
    """The record's results within a period. A cell that has none is looked for in the readings."""
    station, named = load_station(path), start is not None or end is not None
    cells = {n: cell for n, cell in station.cells.items() if point in (None, cell.fixed_point)}
    with open_store(path, tell) as reader:
        period = period_of(reader, None, start, end)
        results = results_of(reader, period, tell, station if reevaluate else None)
        recorded = [
            result
            for result in ([] if kind else results.plateaus)
            if point in (None, result["fixed_point"]) and channel in (None, result["channel"])
            if period.holds(utc_seconds(result["start"]))
            and period.holds(utc_seconds(result["end"]))
        ]
        cells = {name: cell for name, cell in cells.items() if channel in (None, cell.channel)}
        if not recorded and (not cells or ((named or kind) and len(cells) > 1)):
            listed = ", ".join(f"{c.fixed_point} on {c.channel}" for c in station.cells.values())
            wrong = "a period needs one cell" if cells else "there is no such cell"
            raise InputError(
                f"{path}: {wrong}; choose with --fixed-point and --channel. "
                f"It has {listed or 'none'}"
            )
        for remark in dict.fromkeys(outdated_cells(station, recorded)):
            tell(remark)
        asked = (named or kind) and not recorded
        for name, cell in cells.items():
            if asked or not (named or reevaluate or _was_watched(reader, name)):
                readings = partial(reader.readings, period._replace(channels=[cell.channel]))
                for result in judge(readings, name, cell, kind=kind, named=named):
                    if not asked and any(_is_same(result, known) for known in results.plateaus):
                        continue  # the cell had another name then
                    check_cell(reader, result, cell)
                    recorded.append(result | {"revision": None, "ongoing": False})
                    tell(
                        f"The plateau from {result['start'][:19]}Z is no result of the record, so "
                        "`points` and `tpw` lack it. `t90daq visit` would make it one."
                    )
    return sorted(recorded, key=lambda result: result["start"])


def results_of(
    reader: Reader,
    period: Period,
    tell: Tell,
    station: Station | None = None,
    baths: Iterable[str] = (),
    cells: Iterable[str] = (),
) -> Results:
    """The results from a period's start on. With `station`, by its monitors over the readings."""
    detected = None
    if station:
        watches = chosen_watches(station, list(baths), list(cells))
        # A plateau's water point may come after the period.
        waters = {s: w for s, w in watches.items() if w.subject[0] == "TPW"}
        others = {s: w for s, w in watches.items() if s not in waters}
        detected = afresh(reader, station, others, period)
        detected += afresh(reader, station, waters, period._replace(to_s=None))
    results = Results(reader, period.from_s, detected=detected, today=station)
    for remark in results.remarks:
        tell(remark)
    return results


def outdated_cells(station: Station, plateaus: Iterable[Json]) -> Iterator[str]:
    """A remark for each result whose cell has other corrections in the station file today."""
    for result in plateaus:
        if cell := station.cells.get(result["cell"]):
            head_mk, gas_mk = cell.corrections_mk
            today = {
                "depth_m": (head_mk, "hydrostatic_mk"),
                "pressure_pa": (gas_mk, "pressure_mk"),
                "impurity_correction_mk": (cell.impurity_correction_mk, "impurity_correction_mk"),
                "isotope_correction_mk": (cell.isotope_correction_mk, "isotope_correction_mk"),
            }
            if keys := [k for k, (mk, used) in today.items() if abs(mk - result[used]) > 1e-9]:
                yield (
                    f"cell.{result['cell']}: results of {result['start'][:10]} rest on other "
                    f"values of {', '.join(keys)}. If today's are right, run `t90daq reprocess`."
                )


def _is_same(found: Json, known: Json) -> bool:
    alike = all(found[key] == known[key] for key in ("channel", "fixed_point"))
    return alike and max(found["start"], known["start"]) < min(found["end"], known["end"])


def _was_watched(reader: Reader, name: str) -> bool:
    """Whether a monitor of this cell has ever run, as it has not if the cell was added later."""
    source = f"cell/{name}"
    return bool(reader.snapshot(source) or reader.latest_events((), source, 1))
