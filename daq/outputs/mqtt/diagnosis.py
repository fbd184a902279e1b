"""Why a broker will not have us. Under MQTT 3.1.1 it mostly just closes the connection."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial

from daq.outputs.mqtt.broker import BrokerError, connect
from daq.settings.outputs import Mqtt

OBJECTION_S = 0.5  # for a broker to close the connection over a message that has no receipt

Trial = Callable[[int, bool], Awaitable[None]]  # takes a QoS and a retain flag


async def missing_feature(mqtt: Mqtt, client_id: str, status_topic: str) -> BrokerError | None:
    """Try what a station needs, one thing at a time. Nothing is said but "offline", which is true.

    None if the broker takes all of it, or not even a bare login.
    """

    async def log_in() -> None:
        async with connect(mqtt, client_id):
            pass

    async def leave_a_will(qos: int, retain: bool) -> None:
        async with connect(mqtt, client_id, status_topic, will_qos=qos, will_retain=retain):
            pass

    async def publish(qos: int, retain: bool) -> None:
        async with connect(mqtt, client_id) as link:
            if qos:
                await link.deliver(status_topic, "offline", retain=retain)
            else:
                await link.send([(status_topic, "offline", retain)])
                await asyncio.sleep(OBJECTION_S)

    if not await _works(log_in):
        return None
    refused = await _refused(publish, f"messages on {status_topic}")
    if not refused and (refused := await _refused(leave_a_will, "")) is not None:
        refused = f"{refused} in a last will" if refused else "a last will"
    # A broker that has gone away meanwhile would seem to refuse everything.
    if refused and await _works(log_in):
        return BrokerError("refused", f"it refuses {refused}, which a station needs")
    return None


async def _refused(trial: Trial, plainest: str) -> str | None:
    if not await _works(partial(trial, 0, False)):
        return plainest
    features = {"QoS 1": (1, False), "the retain flag": (0, True)}
    lacking = [name for name, flags in features.items() if not await _works(partial(trial, *flags))]
    return " and ".join(lacking) or None


async def _works(trial: Callable[[], Awaitable[None]]) -> bool:
    with suppress(BrokerError):
        await trial()
        return True
    return False
