"""Discovery messages, from which Home Assistant makes a station's sensors by itself."""

import math

from daq.records import Json
from daq.settings.instrument import Plan

# Only t90_c has a device class: converting a difference to °F would add 32 to it.
_OF_ANY_CHANNEL = {"r_ohm": ("resistance", "Ω", 6)}
_OF_A_THERMOMETER = {
    "t90_c": ("temperature", "°C", 5),
    "expanded_mk": ("expanded uncertainty", "mK", 2),
    "self_heating_mk": ("self-heating", "mK", 2),
}


def discovery(
    station: str, plan: Plan, state_topic: str, status_topic: str, period_s: float
) -> dict[str, Json]:
    """A channel's messages, by topic. The station has a topic level, so one access rule fits."""
    channel = plan.chain.channel
    sensors: dict[str, Json] = {
        "status": {"name": f"{channel} status"},
        "flags": {"name": f"{channel} flags", "value_template": "{{ value_json.flags or '-' }}"},
    }
    numbers = (_OF_A_THERMOMETER if plan.chain.thermometer else {}) | _OF_ANY_CHANNEL
    for key, (words, unit, decimals) in numbers.items():
        sensors[key] = {
            "name": f"{channel} {words}",
            "unit_of_measurement": unit,
            "suggested_display_precision": decimals,
            "state_class": "measurement",
        } | ({"device_class": "temperature"} if key == "t90_c" else {})
    shared = {
        "state_topic": state_topic,
        "availability_topic": status_topic,
        "expire_after": max(60, math.ceil(3 * period_s)),
        "device": {"identifiers": [f"t90daq/{station}"], "name": station, "model": "t90daq"},
        "origin": {"name": "t90daq"},
    }
    return {
        f"homeassistant/sensor/{_id(station)}/t90daq_{_id(channel)}_{key}/config": {
            "unique_id": f"t90daq/{station}/{channel}/{key}",
            "value_template": f"{{{{ value_json.{key} }}}}",
            **shared,
            **sensor,
        }
        for key, sensor in sensors.items()
    }


def _id(name: str) -> str:
    """A name as a part of a discovery topic, where Home Assistant allows no dot."""
    return name.replace(".", "-dot-")
