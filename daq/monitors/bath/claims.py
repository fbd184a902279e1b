"""Whether a point may belong to another bath, which shares a thermometer with this one."""

import math
from collections.abc import Mapping

from daq.records import Json, utc_seconds, utc_text, with_flags
from daq.settings.bath import Bath


def with_claims(point: Json, others: Mapping[str, Bath]) -> Json:
    """The point with `claimed_by`, and with `ambiguous` on each unit that may have been elsewhere.

    `others` are the station's other baths.
    """
    units, claimed_by = [], set()
    for unit in point["units"]:
        rivals = {name for name, bath in others.items() if _may_hold(bath, point, unit)}
        units.append(with_flags(unit, {"ambiguous": True}) if rivals else unit)
        claimed_by |= rivals
    return {**point, "units": units, "claimed_by": sorted(claimed_by)}


def advice(name: str, point: Json) -> str:
    """What would settle a point of the bath `name` that others claim."""
    times_s = math.floor(utc_seconds(point["start"])), math.ceil(utc_seconds(point["end"]))
    start, end = (f"{utc_text(time_s)[:19]}Z" for time_s in times_s)
    return (
        f"It is ambiguous, as its thermometers may have been in bath "
        f"{' or '.join(point['claimed_by'])}. Give each bath a range_c that overlaps no other, or "
        f"if they were in {name}, say so: t90daq visit STATION {name} --from {start} --to {end}"
    )


def _may_hold(other: Bath, point: Json, unit: Json) -> bool:
    if unit["status"] != "ok":
        return False
    shared = any(reference["channel"] in other.channels for reference in point["references"])
    if shared and other.claims(point["t90_c"]):
        return True
    if unit["channel"] not in other.channels:
        return False
    # The references may have stayed while this unit was moved, so its own temperature counts.
    error_mk = unit["nominal_error_mk"] if unit["error_mk"] is None else unit["error_mk"]
    if error_mk is None:  # then only references that go with it can vouch for it
        return not shared
    return other.claims(unit["t90_c"] + error_mk / 1000)
