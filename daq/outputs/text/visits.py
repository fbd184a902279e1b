"""Visits with their results, for reading in a terminal."""

from collections.abc import Iterator, Sequence

from daq.records import Json, flags_of


def visits_text(visits: Sequence[Json]) -> str:
    return "\n".join("\n  ".join(_lines(visit)) for visit in visits) or "There is no visit."


def _lines(visit: Json) -> Iterator[str]:
    who = ", ".join(visit["channels"])
    who = f"{visit['serial']} on {who}" if visit["serial"] else who
    until = f"to {visit['to'][:19]}Z" if visit["to"] else "until it is ended"
    yield f"Visit {visit['visit']}: {who} in {visit['source']}, {visit['from'][:19]}Z {until}"
    if visit["by"] or visit["note"]:
        yield ": ".join(filter(None, [visit["by"], visit["note"]]))
    if visit["voided"]:
        yield f"Withdrawn: {visit['voided']}"
    elif visit["problem"]:
        yield f"No result{' yet' if visit['ongoing'] else ''}: {visit['problem']}"
    for result in visit["results"]:
        yield "So far: " * result["ongoing"] + _result(result)


def _result(result: Json) -> str:
    if "units" in result:
        return f"Point {result['number']} at {result['t90_c']:.4f} °C, {result['end'][:19]}Z"
    parts = [f"{result['fixed_point']} {result['kind']}: R = {result['r_ohm']:.7f} Ω"]
    if result["t90_c"] is not None:
        parts.append(f"t90 = {result['t90_c']:z.6f} °C")
    parts.append(f"U = {result['expanded_mk']:.3f} mK (k = {result['k']:.2f})")
    return ", ".join(parts) + (f"; {', '.join(flags)}" if (flags := flags_of(result)) else "")
