"""What a result's own readings cannot show: doubts from its neighbours and from visits."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

from daq.evaluation.visits import Visit
from daq.monitors.plateau.model import SAME_K
from daq.records import RESULT_KINDS, Event, Json, has_flag, utc_seconds, with_flags
from daq.thermometry.fixed_points import FIXED_POINTS, shift_mk

PLATEAU = RESULT_KINDS[0]
_USUAL_SHIFT_MK = 2.0  # of R(TPW) in use. Ice is 10 mK low, and a cell's own bath about 3.
_PRECOOLING_S = 3600.0  # the longest way from there into the cell
_ELSEWHERE_K = 1.0  # two places that are closer can be taken for each other


def is_off_point(plateau: Json, max_offset_k: float = math.inf) -> bool:
    """Whether a calibrated thermometer read further from the point than it can have drifted."""
    limit_mk = 1000 * max_offset_k
    if plateau["fixed_point"] == "TPW":
        limit_mk = _USUAL_SHIFT_MK + plateau["expanded_mk"]
    return bool(abs(plateau["offset_mk"] or 0.0) > limit_mk)


def with_doubts(results: Sequence[Event]) -> Iterator[Event]:
    """The results, with the flags that they give each other."""
    plateaus = [event for event in results if event.kind == PLATEAU]
    flags = dict.fromkeys(map(id, _before_a_rise(plateaus)), "off-point")
    flags |= dict.fromkeys(map(id, _claimed_twice(plateaus)), "ambiguous")
    for event in results:
        flag = flags.get(id(event))
        yield event._replace(data=with_flags(event.data, {flag: True})) if flag else event


def overstayed(visit: Visit, hidden: Event) -> str:
    """A remark if a visit hides a result that is plainly of another place."""
    data, point = hidden.data, visit.fixed_point
    if hidden.kind == PLATEAU:
        sure = not has_flag(data, "ambiguous") and data["kind"] != "triple"
        elsewhere = sure and data["fixed_point"] != point
    else:
        away_k = abs(data["t90_c"] - FIXED_POINTS[point].t90_c) if point else 0.0
        elsewhere = away_k > _ELSEWHERE_K and not visit.declared["to"]
    if not elsewhere or utc_seconds(data["start"]) < visit.from_s:
        return ""
    return (
        f"Visit {visit.number} to {visit.source} hides what was found in {hidden.source} from "
        f"{data['start'][:19]}Z. If the thermometer had left by then, say when: "
        f"t90daq visit STATION {visit.source} --end --to TIME"
    )


def _before_a_rise(plateaus: Sequence[Event]) -> Iterator[Event]:
    """Visits to water that were soon followed by a higher level: they were the pre-cooling."""
    waters = [
        event
        for event in plateaus
        if event.data["fixed_point"] == "TPW" and event.data["r_ohm"]
        if not (event.data["visit"] and event.data["ongoing"])
    ]
    waters.sort(key=lambda event: (event.data["channel"], event.data["start"]))
    for event, following in pairwise(waters):
        old, new = event.data, following.data
        if old["visit"] and all(
            old[key] == new[key] for key in ("channel", "serial", "current_ma")
        ):
            u_mk = math.hypot(old["u_evaluation_mk"], new["u_evaluation_mk"])
            soon = utc_seconds(new["start"]) - utc_seconds(old["end"]) < _PRECOOLING_S
            rose = shift_mk(new["r_ohm"], old["r_ohm"]) > 1000 * SAME_K + 3 * u_mk
            if soon and rose and not has_flag(new, "ambiguous", "off-point"):
                yield event


def _claimed_twice(plateaus: Sequence[Event]) -> Iterator[Event]:
    """What two cells claim, as they can when the nominal resistance had to be assumed.

    21.5 ohms is 25.5 ohms at the mercury point, and 100 ohms at the argon point.
    """
    detected = [event.data for event in plateaus if not event.data["visit"]]
    for event in plateaus:
        data = event.data
        if has_flag(data, "nominal-assumed") and any(
            other["channel"] == data["channel"]
            and other["fixed_point"] != data["fixed_point"]
            and max(other["start"], data["start"]) < min(other["end"], data["end"])
            for other in detected
        ):
            yield event
