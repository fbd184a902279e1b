"""Each thermometer's history at the triple point of water, as a control chart."""

from collections.abc import Iterable
from itertools import pairwise
from statistics import fmean

from daq.errors import InputError
from daq.evaluation.plateaus import outdated_cells, results_of
from daq.evaluation.points import doubt
from daq.evaluation.record import Tell
from daq.evaluation.results import Results, serial_of
from daq.records import Json
from daq.settings.station import Station
from daq.settings.toml import nearest
from daq.store.reader import EVERYTHING, Reader
from daq.thermometry.fixed_points import shift_mk
from daq.thermometry.ranges import TERMS as OF_CALIBRATION

ADOPTED = "r-tpw-adopted"  # the kind of event
_FEWEST_FOR_LIMITS = 4
_SIGMA_PER_RANGE = 1 / 1.128  # of two readings from a normal distribution: √π / 2
_KEPT = ("start", "end", "cell", "channel", "r_ohm", "u_r_ohm", "complete", "flags", "visit")


def unstated_terms(result: Json) -> list[str]:
    """What is missing from the uncertainty of a result's resistance."""
    return [
        name for name, u in result["budget"].items() if u is None and name not in OF_CALIBRATION
    ]


def water_results(
    reader: Reader, station: Station, serial: str | None, tell: Tell
) -> tuple[Results, list[Json]]:
    """The record's results, and among them the water values of one thermometer or of all."""
    results, waters = results_of(reader, EVERYTHING, tell), []
    for event in results.all:
        result = dict(event.data)
        if result.get("fixed_point") == "TPW" and result["r_ohm"] is not None:
            if not (why := doubt(event, result)):
                waters.append(result)
            elif serial in (None, serial_of(result)):
                tell(why)
    serials = list(dict.fromkeys(map(serial_of, waters)))
    if serial is not None and serial not in serials:
        raise InputError(f"--serial: {serial!r} has no water result; {nearest(serial, serials)}")
    waters = [result for result in waters if serial in (None, serial_of(result))]
    for remark in dict.fromkeys(outdated_cells(station, waters[-1:])):
        tell(remark)
    return results, waters


def water_charts(reader: Reader, station: Station, waters: Iterable[Json]) -> list[Json]:
    """One chart for each thermometer and current."""
    files = filter(None, (plan.chain.thermometer for plan in station.plans.values()))
    in_use = {(file.serial, float(file.current_ma)): file.r_tpw_ohm for file in files}
    groups: dict[tuple[str, float], list[Json]] = {}
    for result in waters:
        groups.setdefault((serial_of(result), result["current_ma"]), []).append(result)
    adoptions = [dict(event.data) for event in reader.events([ADOPTED])]
    return [
        {"serial": key[0], "current_ma": key[1], "in_use_ohm": in_use.get(key)}
        | _chart(results, in_use.get(key) or results[0]["r_ohm"])
        | {"adoptions": [a for a in adoptions if (a["serial"], a["current_ma"]) == key]}
        for key, results in groups.items()
    ]


def _chart(results: list[Json], reference_ohm: float) -> Json:
    """The limits come from the earlier results alone, so a jump cannot widen its own."""
    shifts_mk = [shift_mk(result["r_ohm"], reference_ohm) for result in results]
    earlier, centre_mk, limit_mk = shifts_mk[:-1], None, None
    if len(earlier) >= _FEWEST_FOR_LIMITS:
        sigma_mk = _SIGMA_PER_RANGE * fmean(abs(b - a) for a, b in pairwise(earlier))
        least_mk = fmean(result["u_evaluation_mk"] for result in results[:-1])
        centre_mk, limit_mk = fmean(earlier), 3 * max(sigma_mk, least_mk)
    history = [
        {key: result[key] for key in _KEPT}
        | {
            "shift_mk": shift,
            "u_mk": result["u_r_mk"],
            "unstated": unstated_terms(result),
            "in_control": None if limit_mk is None else abs(shift - (centre_mk or 0)) <= limit_mk,
        }
        for result, shift in zip(results, shifts_mk, strict=True)
    ]
    return {
        "reference_ohm": reference_ohm,
        "centre_mk": centre_mk,
        "limit_mk": limit_mk,
        "history": history,
    }
