"""Asks each meter for samples without pause, and prints the slowest one's time per sample."""

import asyncio
import sys
import time


async def poll(address: str, count: int) -> float:
    replies, commands = await asyncio.open_connection("127.0.0.1", address.rpartition(":")[2])
    commands.write(b"SYST:REM\nCONF:FRES 100\n")
    times_s = []
    for _ in range(20 + count):
        commands.write(b"READ?\n")
        await replies.readline()
        times_s.append(time.monotonic())
    return (times_s[-1] - times_s[19]) / count


async def poll_all(count: str, *addresses: str) -> None:
    print(max(await asyncio.gather(*(poll(address, int(count)) for address in addresses))))


asyncio.run(poll_all(*sys.argv[1:]))
