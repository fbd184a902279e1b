import asyncio
import json
import os
from collections.abc import Iterator
from typing import Annotated

import typer

from daq.cli.options import (
    AsJson,
    Channels,
    From,
    Revisions,
    StationFile,
    To,
    open_record,
    parse_revision,
)
from daq.errors import InputError
from daq.evaluation.record import period_of
from daq.settings.outputs import Mqtt
from drivers.system import ports


def republish(
    station: StationFile,
    channels: Channels = None,
    start: From = None,
    end: To = None,
    revision: Revisions = "newest",
    rate: Annotated[int, typer.Option(min=1, help="The most messages a second.")] = 1000,
    as_json: AsJson = False,
) -> None:
    """Send a period's readings to the broker again, and without --channel its events too."""
    from daq.outputs.mqtt.topics import Topics
    from daq.settings.station import load_station

    settings = load_station(station)
    if settings.mqtt is None:
        raise InputError(f"{station}: there is no [mqtt] table, so no broker to send to")
    topics, counts = Topics(settings.name, settings.mqtt), {"readings": 0, "events": 0}

    with open_record(station) as reader:
        period, chosen = (
            period_of(reader, channels, start, end),
            parse_revision(reader, revision),
        )

        def messages() -> Iterator[tuple[str, str]]:
            for reading in reader.readings(period, chosen):
                counts["readings"] += 1
                yield from topics.reading_messages(reading)
            for event in () if channels else reader.events(period=period):
                counts["events"] += 1
                yield topics.event_message(event)

        ports.run(_send(settings.mqtt, messages(), rate))
    told = "Sent {readings} readings and {events} events.".format_map(counts)
    print(json.dumps(counts) if as_json else told)


async def _send(mqtt: Mqtt, messages: Iterator[tuple[str, str]], rate: int) -> None:
    from daq.outputs.mqtt import broker

    loop = asyncio.get_running_loop()
    try:
        # Under the daemon's own client id, the broker would throw the daemon off.
        client_id = f"{mqtt.client_id or 't90daq'}-republish-{os.getpid()}"
        async with broker.connect(mqtt, client_id) as link:
            start_s = loop.time()
            for count, message in enumerate(messages):
                await asyncio.sleep(start_s + count / rate - loop.time())
                await link.deliver(*message)
    except broker.BrokerError as error:
        raise InputError(f"the broker at {mqtt.host}:{mqtt.tcp_port}: {error}") from None
