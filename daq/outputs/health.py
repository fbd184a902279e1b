"""How a station is doing, in one message."""

from collections.abc import Mapping, Sequence
from importlib.metadata import version

from daq.outputs.live import Live
from daq.records import Json, utc_text

VERSION = version("t90daq")


def health(
    live: Live,
    time_s: float,
    instruments: Mapping[str, Json],
    store: Json,
    alarms: Sequence[Json],
    free_disk_mb: float | None,
) -> Json:
    station = live.station
    channels = {
        c: live.readings[c].status if c in live.readings else "waiting" for c in station.plans
    }
    states = [*((name, view["state"]) for name, view in instruments.items()), *channels.items()]
    broker, cause = live.broker if station.mqtt else ("none", "")
    troubles = [
        *(
            f"{name} {state}"
            for name, state in states
            if state not in ("ok", "connecting", "waiting")
        ),
        *([f"broker {broker}"] if cause else []),
        *(f"alarm {alarm['alarm']}" for alarm in alarms),
    ]
    working = sum(status == "ok" for status in channels.values())
    unsent = live.store.last_cycle - live.store.sent_cycle if live.store and station.mqtt else 0
    return {
        "time": utc_text(time_s),
        "station": station.name,
        "version": VERSION,
        "ok": int(not troubles),
        "summary": "; ".join([f"{working} of {len(channels)} channels reading", *troubles]),
        "instruments": instruments,
        "channels": channels,
        "store": store,
        "broker": {"state": broker, "detail": cause},
        "backlog": max(unsent, 0),
        "free_disk_mb": free_disk_mb,
        "alarms": alarms,
    }
