"""What all simulated instruments share: their terminals, their errors and their faults."""

import asyncio
import math
import random
import re
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Protocol

from pydantic import Field, field_validator

from drivers.base import Table
from drivers.clock import Clock
from drivers.simulated.faults import Injection, Kind, Schedule, damage
from drivers.simulated.load import Load

Gpib = Annotated[int, Field(ge=0, le=30)]
# Ways in which a real instrument may differ from the usual guess, without being at fault.
Quirk = Literal[
    "cr",  # replies end in CR alone
    "lf",  # in LF alone
    "eoi",  # on a bus, in EOI alone
    "padding",  # blanks and NUL surround them
    "echo",  # commands come back, except on a bus
    "spelling",  # identities, numbers and labels are written in another way
    "few-queries",  # unconfirmed queries, and several on one line, go unanswered
    "local-after-reset",  # *RST ends remote mode
]
_MAX_LINE = 350


class Port(Protocol):
    """Where a device's replies go."""

    def send(self, data: bytes) -> None: ...

    def drop(self) -> None: ...


class ScannerOptions(Table):
    driver: Literal["data-proof", "generic"] = "data-proof"
    listen: str = "tcp://127.0.0.1:0"
    gpib: Gpib | None = None  # puts it on the instrument's adapter instead


class SimulatorOptions(Table):
    standard_ohm: Annotated[float, Field(gt=0)] = 100.0
    noise_ohm: Annotated[float, Field(ge=0)] = 0.0  # of one sample at 1 mA
    quantise: bool = True
    # One figure, or one for each range. The offset is in the unit of the samples.
    gain_ppm: float | dict[float, float] = 0.0
    offset: float | dict[float, float] = 0.0
    seed: int = 0
    serial_number: Annotated[str, Field(pattern=r"^[\w-]{1,20}$")] = "1234567"
    sample_s: Annotated[float, Field(ge=0)] | None = None  # None: as long as the real one takes
    gpib: Gpib | None = None  # serves it behind a Prologix adapter, at this address
    scanner: ScannerOptions | None = None
    quirks: list[Quirk] = Field(default_factory=list)
    faults: list[Injection] = Field(default_factory=list)

    @field_validator("gain_ppm", "offset", mode="before")
    @classmethod
    def _ranges_as_numbers(cls, value: Any) -> Any:
        """The keys of a TOML table are text."""
        return {float(ohm): x for ohm, x in value.items()} if isinstance(value, dict) else value


class Device(ABC):
    """Takes lines and deals with them one by one, whatever becomes of the connection."""

    queues_replies = True  # on a bus; if not, a command does away with an unread reply
    ends_by_eoi = False  # on a bus, its replies have no line end

    def __init__(self) -> None:
        self.port: Port | None = None
        self.address = ""  # as a station file would give it, while it is served
        self.on_bus = False
        self._partial = b""
        self._lines: asyncio.Queue[bytes] = asyncio.Queue(maxsize=256)

    def receive(self, data: bytes) -> None:
        *lines, partial = self.split(self._partial + data)
        self._partial = partial[: _MAX_LINE + 1]
        for line in lines:
            if len(line) <= _MAX_LINE and not self._lines.full():
                self._lines.put_nowait(line)

    def split(self, data: bytes) -> list[bytes]:
        return re.split(rb"[\r\n]", data)

    def send(self, data: bytes) -> None:
        if self.port and data:
            self.port.send(data)

    async def run(self) -> None:
        while True:
            if line := (await self._lines.get()).decode("latin-1").strip(" "):
                await self.handle(line)
            self._lines.task_done()

    async def idle(self) -> None:
        """Return when every line received so far has been dealt with."""
        await self._lines.join()

    @abstractmethod
    async def handle(self, line: str) -> None: ...

    def addressed_to_talk(self) -> None:  # noqa: B027
        """A GPIB controller wants to read, and nothing is waiting."""

    def go_to_local(self) -> None:  # noqa: B027
        """GPIB's own command."""


class Simulator(Device):
    """An instrument with thermometers on its terminals. A subclass obeys its commands."""

    Options: ClassVar[type[SimulatorOptions]] = SimulatorOptions
    sample_query: ClassVar[re.Pattern[str]]  # the commands that faults strike
    ending = b"\r\n"

    def __init__(
        self, name: str, inputs: Mapping[int, Load], clock: Clock, options: SimulatorOptions
    ) -> None:
        super().__init__()
        self.name = name
        self.inputs = inputs
        self.clock = clock
        self.options = options
        self.scanner: Device | None = None
        self.refused: deque[str] = deque(maxlen=100)  # commands that it did not understand
        self.remote = False
        self.input: int | None = None if options.scanner else 1
        self.current_ma = 0.0
        self.ends_by_eoi = self.has("eoi")
        self.fault = ""  # the kind that strikes the command in hand
        self._schedule = Schedule(options.seed)
        for fault in options.faults:
            self._schedule.add(fault)
        self._noise = random.Random(options.seed)
        self._held = self._held_for_sample = b""
        self._deaf_until_s = 0.0
        self._changed_s = -math.inf
        self._latched = (-math.inf, math.inf)
        self.power_on()

    @property
    def samples(self) -> int:
        """How many have been asked for."""
        return self._schedule.samples

    def inject(self, kind: Kind, **when: Any) -> None:
        """Plan a fault, by default for the next sample. `when` is as in `Injection`."""
        self._schedule.add(Injection(kind=kind, **when))

    def has(self, quirk: Quirk) -> bool:
        return quirk in self.options.quirks

    def heal(self) -> None:
        self._schedule.clear()
        self._deaf_until_s = 0.0

    def power_cycle(self) -> None:
        self.remote = False
        self.power_on()

    def go_to_local(self) -> None:
        self.remote = False

    @abstractmethod
    def power_on(self) -> None:
        """Take the settings that the instrument wakes up with."""

    @abstractmethod
    async def execute(self, line: str) -> str | None:
        """Obey one line, and return the reply if it has one."""

    async def handle(self, line: str) -> None:
        self.send(self._held)
        self._held = b""
        if time.monotonic() < self._deaf_until_s:
            return
        if self.has("echo") and not self.on_bus:
            self.send(line.encode("latin-1") + self._line_end())
        fault = None
        if self.sample_query.search(line):
            # If the right reply were lost too, nothing could tell the old one from it.
            fault = self._schedule.draw(spared=bool(self._held_for_sample))
            self.send(self._held_for_sample)
            self._held_for_sample = b""
        self.fault = fault.kind if fault else ""
        if self.fault == "power-cycle":
            self.power_cycle()
        if (reply := await self.execute(line)) is None:
            return
        if fault:
            await self._fail(fault, reply.encode("ascii"))
        elif self.has("padding"):
            self.send(b"\0 " + reply.encode("ascii", "replace") + b" \t\0" + self._line_end())
        else:
            self.send(reply.encode("ascii", "replace") + self._line_end())

    def _line_end(self) -> bytes:
        if self.ends_by_eoi and self.on_bus:
            return b""
        return b"\r" if self.has("cr") else b"\n" if self.has("lf") else self.ending

    async def _fail(self, fault: Injection, reply: bytes) -> None:
        ending = self._line_end()
        match fault.kind:
            case "hang":
                self._deaf_until_s = time.monotonic() + fault.seconds
            case "close" if self.port:
                self.port.drop()
            case "late":
                await asyncio.sleep(fault.seconds)
                self.send(reply + ending)
            case "late-after-sample":
                self._held_for_sample = reply + ending
            case "endless":
                for _ in range(max(1, round(fault.seconds / 0.01))):
                    self.send(b"1" * 4000)
                    await asyncio.sleep(0.01)
            case kind:
                now, self._held = damage(kind, reply, ending)
                self.send(now)

    def refuse(self, line: str) -> None:
        self.refused.append(line)

    def drive(self, current_ma: float) -> None:
        """Send this current through the present input."""
        self.switch(self.input, current_ma)

    def switch(self, number: int | None, current_ma: float) -> None:
        if (number, current_ma) == (self.input, self.current_ma):
            return
        if number != self.input and (old := self._load()):
            old.carry(0.0)
        self.input, self.current_ma = number, current_ma
        self._changed_s = self.clock.monotonic()
        if new := self._load():
            new.carry(current_ma)

    def measure(self, range_ohm: float = 0.0, per_ohm: float = 1.0) -> float:
        """The input's resistance divided by `per_ohm`, with this instrument's errors."""
        if not (load := self._load()) or not self.current_ma:
            return math.inf
        ohm = load.resistance_ohm()
        if self.options.noise_ohm:
            ohm += self._noise.gauss(0, self.options.noise_ohm / self.current_ma)
        gain_ppm, offset = (
            error.get(range_ohm, 0.0) if isinstance(error, dict) else error
            for error in (self.options.gain_ppm, self.options.offset)
        )
        return ohm / per_ohm * (1 + gain_ppm * 1e-6) + offset

    async def convert(self, usual_s: float, range_ohm: float = 0.0, per_ohm: float = 1.0) -> float:
        """Take one reading on demand, which stands for the middle of the time that it takes."""
        if half_s := self.lasting(usual_s) / 2:
            await self.clock.sleep(half_s)
        value = self.measure(range_ohm, per_ohm)
        if half_s:
            await self.clock.sleep(half_s)
        return self.shown(value)

    def latest(self, usual_s: float, per_ohm: float = 1.0) -> tuple[float, float, bool]:
        """For an instrument that runs freely: the number of its last whole cycle, that cycle's
        value, and whether the cycle straddled a change, which leaves the old value showing.

        Call it before every change too.
        """
        if not (cycle_s := self.lasting(usual_s)):
            self._latched = (max(self._latched[0], 0) + 1, self.measure(per_ohm=per_ohm))
            return *self._latched, False
        cycle = math.floor(self.clock.monotonic() / cycle_s + 1e-6)
        first = self._latched[0] == -math.inf
        straddled = not first and self._changed_s > (cycle - 1 + 1e-6) * cycle_s
        if cycle > self._latched[0]:
            self._latched = (cycle, self._latched[1] if straddled else self.measure(0, per_ohm))
        return *self._latched, straddled and self._changed_s < cycle * cycle_s

    def lasting(self, usual_s: float) -> float:
        return usual_s if self.options.sample_s is None else self.options.sample_s

    def shown(self, value: float) -> float:
        return {"overload": math.inf, "zero": 0.0}.get(self.fault, value)

    def _load(self) -> Load | None:
        return None if self.input is None else self.inputs.get(self.input)
