"""What readings, events and channels look like from outside. Every key here is a promise."""

import json
from functools import lru_cache
from typing import Any

from daq.records import Event, Json, Reading, utc_text
from daq.settings.instrument import Plan
from daq.thermometry.reference import ZERO_C_K

READING_KEYS = (
    "time",
    "station",
    "channel",
    "store_id",
    "seq",
    "revision",
    "status",
    "ok",
    "flags",
    "t90_c",
    "t90_k",
    "u_mk",
    "k",
    "expanded_mk",
    "r_ohm",
    "current_ma",
    "w",
    "self_heating_mk",
    "cell",
    "hydrostatic_mk",
    "calibration",
    "serial",
)

dumps = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False).encode


def reading_values(station: str, r: Reading) -> tuple[Any, ...]:
    """In the order of READING_KEYS. Nothing is rounded."""
    return (
        utc_text(r.time_s),
        station,
        r.channel,
        r.store_id,
        r.seq,
        r.revision,
        r.status,
        int(r.status == "ok"),
        r.flags,
        r.t90_c,
        None if r.t90_c is None else r.t90_c + ZERO_C_K,
        r.u_mk,
        r.k,
        None if r.k is None or r.u_mk is None else r.k * r.u_mk,
        r.r_ohm,
        r.current_ma,
        r.w,
        r.self_heating_mk,
        r.cell,
        r.hydrostatic_mk,
        r.calibration,
        _serial(r.settings),
    )


@lru_cache(maxsize=1024)
def _serial(settings: str) -> str | None:
    """As `Chain.serial`, without the time that it takes to build the thermometer."""
    chain = json.loads(settings or "{}")
    owner = chain.get("certificate") or chain.get("equipment", {}).get("channel", {})
    serial: str | None = owner.get("serial")
    return serial


def reading_payload(station: str, reading: Reading) -> Json:
    return dict(zip(READING_KEYS, reading_values(station, reading), strict=True))


def budget_payload(station: str, reading: Reading) -> Json:
    whole = reading_payload(station, reading)
    shared = ("time", "station", "channel", "store_id", "seq", "t90_c", "u_mk", "k", "expanded_mk")
    return {key: whole[key] for key in shared} | {
        "budget": dict(reading.budget),
        "unstated": [name for name, u_mk in reading.budget.items() if u_mk is None],
    }


def event_payload(station: str, event: Event) -> Json:
    return {
        "time": utc_text(event.time_s),
        "station": station,
        "store_id": event.store_id,
        "seq": event.seq,
        "kind": event.kind,
        "source": event.source,
        "message": event.message,
        "data": dict(event.data),
    }


def meta_payload(station: str, plan: Plan) -> Json:
    chain, thermometer = plan.chain, plan.chain.thermometer
    return {
        "station": station,
        "channel": chain.channel,
        "instrument": plan.channel.instrument,
        "driver": chain.equipment["instrument"]["driver"],
        "resistor": chain.resistor_name,
        "currents_ma": [each.current_ma for each in chain.excitations],
        "ranges_ohm": [each.range_ohm for each in chain.excitations],
        "thermometer": plan.serial,
        "model": thermometer and thermometer.model,
        "calibration": thermometer and thermometer.calibration,
        "due": thermometer and thermometer.due and thermometer.due.isoformat(),
        "valid_c": thermometer and list(thermometer.span_c),
        "units": {"t90_c": "°C", "t90_k": "K", "u_mk": "mK", "r_ohm": "Ω", "current_ma": "mA"},
    }
