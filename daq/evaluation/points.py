"""Stored plateau results as calibration points."""

import math
from collections.abc import Iterable

from daq.records import Event, Json

# These terms come back at every point. All others but the evaluation come back in the same cell.
_COMMON = ("resistor", "self_heating")


def plateau_results(events: Iterable[Event]) -> list[Json]:
    """The results among `events`, oldest first, without those whose fixed point is in doubt.

    A resistance can fit two cells of one channel when its nominal value had to be assumed:
    21.5 ohms is 25.5 ohms at the mercury point, and 100 ohms at the argon point.
    """
    results = [dict(event.data) for event in events if event.kind == "plateau-ended"]

    def doubtful(result: Json) -> bool:
        return "nominal-assumed" in result["flags"] and any(
            other["channel"] == result["channel"]
            and other["fixed_point"] != result["fixed_point"]
            and other["start"] < result["end"]
            and result["start"] < other["end"]
            for other in results
        )

    return sorted((r for r in results if not doubtful(r)), key=lambda result: result["start"])


def thermometer_of(result: Json) -> str:
    """A thermometer that has no file yet goes by the name of its channel."""
    return str(result["serial"] or result["channel"])


def plateau_points(events: Iterable[Event]) -> list[Json]:
    """Rows for `fit`: each plateau that defines its point, with the water value that followed."""
    results = [result for result in plateau_results(events) if result["r_ohm"] is not None]
    waters = [result for result in results if result["fixed_point"] == "TPW"]
    rows = []
    for result in results:
        # ITS-90 defines gallium by its melt, and the other metals by their freeze.
        if result["kind"] not in ("triple", "melt" if result["fixed_point"] == "Ga" else "freeze"):
            continue
        after = (
            water
            for water in waters
            if water["end"] >= result["end"]
            and thermometer_of(water) == thermometer_of(result)
            and water["current_ma"] == result["current_ma"]
        )
        water = next(after, None)
        budget = result["budget"]
        u_common_mk = math.hypot(*(budget.get(name) or 0.0 for name in _COMMON))
        u_mk = result["u_evaluation_mk"]
        repeated = result["u_r_mk"] ** 2 - u_common_mk**2 - u_mk**2
        rows.append(
            {
                "serial": thermometer_of(result),
                "t90_c": result["assigned_c"],
                "r_ohm": result["r_ohm"],
                "u_mk": u_mk,
                "u_repeated_mk": math.sqrt(max(repeated, 0.0)),
                "u_common_mk": u_common_mk,
                "r_tpw_ohm": water["r_ohm"] if water else None,
                "u_r_tpw_ohm": water["u_r_ohm"] if water else None,
                "current_ma": result["current_ma"],
                "time": result["end"],
                "source": f"cell/{result['cell']}",
            }
        )
    return rows
