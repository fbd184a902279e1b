"""Each line of a file as one QoS 1 message at a time."""

import asyncio
import sys
from pathlib import Path

import aiomqtt


async def send(port: str, payloads: str) -> None:
    async with aiomqtt.Client("127.0.0.1", int(port)) as client:
        for line in Path(payloads).read_text().splitlines():
            await client.publish("t90/plain/channel/m0/reading", line, qos=1)


asyncio.run(send(*sys.argv[1:]))
