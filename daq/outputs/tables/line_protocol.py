"""Readings in InfluxDB's line protocol."""

from daq.outputs.payloads import READING_KEYS, reading_values
from daq.records import Reading
from daq.store.packing import microseconds

_INTEGERS = ("seq", "revision", "ok")


def reading_line(station: str, reading: Reading) -> str:
    """Only station and channel are tags, so a repeat or a revision lands on the same point.

    The protocol has no null, and a field that is left out keeps its value: queries ask for ok = 1.
    Names need no escaping, because the settings allow none of the protocol's special characters.
    """
    pairs = zip(READING_KEYS[3:], reading_values(station, reading)[3:], strict=True)
    fields = ",".join(f"{key}={_field(key, value)}" for key, value in pairs if value is not None)
    time_ns = microseconds(reading.time_s) * 1000
    return f"t90,channel={reading.channel},station={station} {fields} {time_ns}"


def _field(key: str, value: str | float) -> str:
    if isinstance(value, str):
        one_line = " ".join(value.splitlines())
        return '"' + one_line.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return f"{value}i" if key in _INTEGERS else repr(float(value))
