"""A Prologix GPIB adapter with instruments on its bus."""

import asyncio
import contextlib
import re
from collections.abc import Mapping

from drivers.simulated.simulator import Device

_ENDINGS = (b"\r\n", b"\r", b"\n", b"\n")  # the last stands for EOI alone
_LIMITS = {
    "addr": 30,
    "auto": 1,
    "eoi": 1,
    "eos": 3,
    "eot_enable": 1,
    "mode": 1,
    "savecfg": 1,
    "eot_char": 255,
}


class _Output:
    """An instrument's output queue, which empties only when it is addressed to talk."""

    def __init__(self, adapter: "Prologix") -> None:
        self.data = b""
        self.filled = asyncio.Event()
        self._adapter = adapter

    def send(self, data: bytes) -> None:
        self.data = (self.data + data)[:8192]
        self.filled.set()

    def drop(self) -> None:
        if self._adapter.port:
            self._adapter.port.drop()


class Prologix(Device):
    def __init__(self, devices: Mapping[int, Device]) -> None:
        super().__init__()
        self.devices = devices
        self.settings = dict.fromkeys(_LIMITS, 0) | {"auto": 1, "read_tmo_ms": 500}
        self._outputs = {number: _Output(self) for number in devices}
        for number, device in devices.items():
            device.port, device.on_bus = self._outputs[number], True

    def split(self, data: bytes) -> list[bytes]:
        return re.split(rb"(?<!\x1b)[\r\n]", data)

    async def run(self) -> None:
        await asyncio.gather(super().run(), *(device.run() for device in self.devices.values()))

    async def handle(self, line: str) -> None:
        number = self.settings["addr"]
        device = self.devices.get(number) if self.settings["mode"] else None
        name, _, argument = line[2:].partition(" ")
        if not line.startswith("++"):
            if device:
                if not device.queues_replies:
                    self._outputs[number].data = b""
                data = re.sub(r"\x1b(.)|\+", r"\1", line, flags=re.DOTALL).encode("latin-1")
                device.receive(data + _ENDINGS[self.settings["eos"]])
                await asyncio.sleep(0)
            if self.settings["auto"]:
                await self._read(device, number)
        elif name == "ver":
            self.send(b"Prologix GPIB-ETHERNET Controller version 01.06.06.00\r\n")
        elif name == "read":
            await self._read(device, number)
        elif name == "clr" and device:
            self._outputs[number].data = b""
        elif name == "loc" and device:
            device.go_to_local()
        elif name in self.settings and not argument:
            self.send(b"%d\r\n" % self.settings[name])
        elif name in self.settings and argument.isdecimal():
            if int(argument) <= _LIMITS.get(name, 3000):
                self.settings[name] = int(argument)
        elif name not in ("clr", "loc"):
            self.send(b"Unrecognized command\r\n")

    async def _read(self, device: Device | None, number: int) -> None:
        """Pass on one message, or give up without a word."""
        output = self._outputs.get(number) or _Output(self)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self.settings["read_tmo_ms"] / 1000):
                if device and not output.data:
                    await device.idle()
                if device and not output.data:
                    device.addressed_to_talk()
                while not output.data:
                    output.filled.clear()
                    await output.filled.wait()
        message, ending, output.data = output.data.partition(b"\n")
        message += ending
        # EOI comes with the last byte of a whole reply, and never with one that stopped short.
        whole = message.endswith((b"\r", b"\n")) or (message and device and device.ends_by_eoi)
        if whole and self.settings["eot_enable"]:
            message += bytes([self.settings["eot_char"]])
        self.send(message)
