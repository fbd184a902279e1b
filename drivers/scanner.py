"""A scanner in front of a one-input instrument. Together they act as one with many inputs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from drivers.base import Command, Driver, Excitation, Identity, Options, Sensor, Table
from drivers.instrument import Instrument
from drivers.links.link import Link
from drivers.template import check_template, fill


class ScannerOptions(Table):
    driver: Literal["data-proof", "generic"]
    address: str
    inputs: Annotated[int, Field(ge=1, le=9999)] | None = None
    delay_s: Annotated[float, Field(ge=0, le=600)] = 0.25
    ending: Literal["\n", "\r", "\r\n"] = "\n"
    line: Literal["A", "B"] | None = None
    standard_input: Annotated[int, Field(ge=1, le=32)] | None = None
    select: Command | None = None
    open: Command | None = None

    @model_validator(mode="after")
    def _fits_the_driver(self) -> Self:
        generic = self.driver == "generic"
        for key in ("line", "standard_input") if generic else ("select", "open"):
            if getattr(self, key) is not None:
                raise ValueError(f"{key} does not apply to a {self.driver} scanner")
        if generic:
            if "input" not in check_template(self.select or "", ["input"]):
                raise ValueError('a generic scanner needs select, such as "CH{input:02}"')
        elif self.delay_s < 0.2:
            raise ValueError("a Data Proof scanner needs a delay_s of at least 0.2")
        elif (self.inputs or 0) > 32:
            raise ValueError("a Data Proof scanner has at most 32 inputs")
        return self

    def opening(self) -> list[str]:
        """The commands for a new connection. Relays latch, so any left closed are opened."""
        if self.driver == "generic":
            return [self.open] if self.open else []
        other = "A" if self.line == "B" else "B"
        standard = [f"{other}{self.standard_input:02}"] if self.standard_input else []
        return ["A00", "B00", *standard]

    def selecting(self, number: int) -> list[str]:
        if self.select:
            return [*self.opening(), fill(self.select, input=number)]
        return [f"{self.line or 'A'}{number:02}"]


class OneInputOptions(Options):
    """The keys of an instrument with one input, to which a scanner may add more."""

    scanner: ScannerOptions | None = None


class Scanned(Driver):
    """An instrument and its scanner, as one driver."""

    def __init__(self, instrument: Instrument[Any], link: Link, options: ScannerOptions) -> None:
        self.instrument = instrument
        self.link = link
        self._options = options
        self.quantity = instrument.quantity
        self.settles_only_while_measuring = instrument.settles_only_while_measuring
        self.timeout_s = instrument.timeout_s
        self.sample_s = instrument.sample_s

    def excitations(
        self, sensor: Sensor, currents_ma: Sequence[float] | None
    ) -> tuple[Excitation, ...]:
        last = self._options.inputs or (9999 if self._options.driver == "generic" else 16)
        first = 0 if self._options.driver == "generic" else 1
        if sensor.input is None or not first <= sensor.input <= last:
            raise ValueError(f"input must name one of the scanner's inputs, {first} to {last}")
        if sensor.input == self._options.standard_input:
            raise ValueError(f"input {sensor.input} is the scanner's standard_input")
        return self.instrument.excitations(replace(sensor, input=None), currents_ma)

    def advice(self, sensor: Sensor, excitations: Sequence[Excitation]) -> list[str]:
        return self.instrument.advice(replace(sensor, input=None), excitations)

    async def open(self) -> None:
        await self.instrument.open()
        await self.link.open()

    async def identify(self) -> Identity:
        return await self.instrument.identify()

    async def configure(self) -> None:
        await self.instrument.configure()
        await self._switch(self._options.opening())

    async def select(self, sensor: Sensor) -> None:
        assert sensor.input is not None
        await self._switch(self._options.selecting(sensor.input))
        await self.instrument.select(replace(sensor, input=None))

    async def set_current(self, excitation: Excitation) -> None:
        await self.instrument.set_current(excitation)

    async def sample(self) -> float:
        return await self.instrument.sample()

    async def verify(self) -> None:
        await self.instrument.verify()
        await self.link.confirm()

    async def local(self) -> None:
        await self.instrument.local()
        await self.link.local()

    async def close(self) -> None:
        await self.instrument.close()
        await self.link.close()

    async def _switch(self, commands: list[str]) -> None:
        await self.instrument.rest()
        for command in commands:
            await self.link.write(command)
            await self.link.confirm()
            await self.instrument.clock.sleep(self._options.delay_s)


def parts(driver: Driver) -> dict[str, Instrument[Any] | Scanned]:
    """The objects that hold a driver's links, by name: its instrument, and any scanner."""
    if isinstance(driver, Scanned):
        return {"instrument": driver.instrument, "scanner": driver}
    assert isinstance(driver, Instrument)
    return {"instrument": driver}
