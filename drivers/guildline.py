"""Guildline 6675A and 6622A current comparators. Every measurement command is unconfirmed."""

import math
import re
from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from drivers.base import Command, Excitation, Fault, NotReady, RequiredCommand, Sensor, Table
from drivers.clock import Clock
from drivers.instrument import SAMPLE, Instrument, no_range, one_input, overload, snap, usual_pair
from drivers.links.link import Link, quote
from drivers.scanner import OneInputOptions
from drivers.template import check_template, fill

_PLACES = ("standard_ohm", "sensor_ohm", "reversal_s", "current_ma", "max_standard_ma")
_STANDARD_MW = 10.0
_LABEL = r"(?:[A-Za-z*][A-Za-z :]*[ :=] *)?"  # which a bridge that stays verbose puts first
_REGISTER = re.compile(rf"{_LABEL}(\+?[0-9]{{1,3}}|ON|OFF)", re.ASCII | re.IGNORECASE)
_RATIO_UNIT = re.compile(rf'{_LABEL}"?R(AT(IO)?)?"?', re.ASCII | re.IGNORECASE)
_FIELD = re.compile(r"(?<![^ ,;=:])[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[Ee][+-]?[0-9]+)?(?![^ ,;])")


class Commands(Table):
    """The bridge's commands, each of which a station may replace. An empty one is not sent."""

    remote: Command = "SYST:REMO"
    local: Command = "SYST:LOCA"
    terse: Command = "SYST:TERS"
    choose: Command = "CONF 0"
    unit: Command = "MEAS:UNIT R"
    read_unit: Command = "MEAS:UNIT?"
    set_up: RequiredCommand = (
        "CONF:RESI 0,{standard_ohm},RS,{sensor_ohm},{reversal_s},{current_ma},{max_standard_ma}"
    )
    read_set_up: RequiredCommand = "CONF:RESI?"
    start: RequiredCommand = "MEAS 1"
    stop: RequiredCommand = "MEAS 0"
    read_running: RequiredCommand = "MEAS?"
    read_status: RequiredCommand = "*STB?"
    read_errors: Command = "*ESR?"
    fetch: RequiredCommand = "FETC?"

    @model_validator(mode="after")
    def _only_known_places(self) -> Self:
        for name, command in self:
            used = check_template(command, _PLACES if name == "set_up" else ())
            if name == "set_up" and "current_ma" not in used:
                raise ValueError("set_up must hold {current_ma}")
        return self


class ComparatorOptions(OneInputOptions):
    reversal_s: Annotated[float, Field(gt=0, le=3600)] = 20
    max_standard_ma: Annotated[float, Field(gt=0, le=150)] | None = None
    ready_mask: Annotated[int, Field(ge=1, le=255)] = 2
    overrange_mask: Annotated[int, Field(ge=0, le=255)] = 1
    commands: Commands = Field(default_factory=Commands)


class Guildline6675A(Instrument[ComparatorOptions]):
    Options = ComparatorOptions
    title = "Guildline 6675A or 6622A current comparator"
    model = "6675|6622"
    evidence = "unconfirmed"
    currents = "any up to 150 mA, to four digits"
    example = 'address = "GPIB0::4::INSTR"\nresistor = "rs100"'
    quantity = "ratio"

    def __init__(self, link: Link, options: ComparatorOptions, clock: Clock) -> None:
        super().__init__(link, options, clock)
        self.sample_s = 3 * options.reversal_s  # the first value takes several reversals
        self._commands = options.commands
        self._sensor = Sensor(max_current_ma=0)
        self._set_up = ""
        self._changed = True

    def usual_timeout_s(self) -> float:
        return 15.0

    def excitations(
        self, sensor: Sensor, currents_ma: Sequence[float] | None
    ) -> tuple[Excitation, ...]:
        one_input(sensor)
        no_range(sensor)
        if not sensor.standard_ohm:
            raise ValueError("a comparator needs its standard resistor")
        wanted = usual_pair(sensor) if currents_ma is None else currents_ma
        settable = [min(max(float(f"{ma:.4g}"), 0.001), 150) for ma in wanted]
        chosen = snap(sensor, wanted, [Excitation(current_ma=ma) for ma in settable])
        standard_ma = max(settable) * self._sensor_ohm(sensor) / sensor.standard_ohm
        if standard_ma > self._limit_ma(sensor):
            raise ValueError(
                f"the standard carries the current times the ratio, up to {standard_ma:.3g} mA; "
                f"max_standard_ma is {self._limit_ma(sensor):g}"
            )
        return chosen

    async def configure(self) -> None:
        say = self._commands
        await self._send(say.remote, "*CLS", say.terse)
        await self.rest()
        await self._send(say.choose, say.unit)

    async def select(self, sensor: Sensor) -> None:
        self._sensor = sensor

    async def rest(self) -> None:
        await self._send(self._commands.stop)
        if await self._register(self._commands.read_running):
            raise Fault("misconfigured", "the bridge does not stop; is it in local?")

    async def set_current(self, excitation: Excitation) -> None:
        self._set_up = fill(
            self._commands.set_up,
            standard_ohm=float(f"{self._sensor.standard_ohm:.4g}"),
            sensor_ohm=float(f"{self._sensor_ohm(self._sensor):.4g}"),
            reversal_s=self.options.reversal_s,
            current_ma=excitation.current_ma,
            max_standard_ma=self._limit_ma(self._sensor),
        )
        await self.rest()
        await self._send(self._set_up)
        await self._read_back()  # before any current flows
        await self._send(self._commands.start)
        await self._check_running()
        self._changed = True

    async def sample(self) -> float:
        status = await self._register(self._commands.read_status)
        if status & self.options.overrange_mask:
            raise Fault("overload", str(overload()))  # and it is started afresh
        changed, self._changed = self._changed, False
        cause = "the bridge has no new ratio"
        if status & self.options.ready_mask:
            ratio = await self.ask_number(self._commands.fetch)
            if ratio <= 0:
                await self.verify()  # it may have been restarted
            # A bit that a fetch does not clear says nothing of the ratio's age.
            if await self._register(self._commands.read_status) & self.options.ready_mask:
                cause = "the bridge's ready bit stays set after a fetch; check ready_mask"
            elif not changed:  # else it may be from before the change
                return ratio
        await self._check_running()
        await self.clock.sleep(min(0.5, self.options.reversal_s / 10))
        raise NotReady("unbalanced", cause)

    async def verify(self) -> None:
        await self._read_back()
        await self._check_running()

    async def local(self) -> None:
        await self._send(self._commands.local)
        await super().local()

    def _limit_ma(self, sensor: Sensor) -> float:
        usual_ma = min(math.sqrt(1000 * _STANDARD_MW / (sensor.standard_ohm or 1)), 150)
        return self.options.max_standard_ma or float(f"{usual_ma:.3g}")

    def _sensor_ohm(self, sensor: Sensor) -> float:
        return sensor.highest_ohm or sensor.standard_ohm or 0.0

    async def _send(self, *commands: str) -> None:
        await self.send(*filter(None, commands))

    async def _register(self, query: str) -> int:
        shown = (await self.expect(query, _REGISTER))[1].upper()
        return int({"OFF": "0", "ON": "1"}.get(shown, shown))

    async def _ask_digits(self, command: str) -> str:
        return (await self.expect(command, f"{_LABEL}({SAMPLE})"))[1]

    async def _check_running(self) -> None:
        if not await self._register(self._commands.read_running):
            raise Fault("misconfigured", "the bridge has stopped measuring")

    async def _read_back(self) -> None:
        """Check the set-up, unit and errors: a bridge in local answers, but ignores settings."""
        say = self._commands
        reply = await self._ask_trimmed(say.read_set_up)
        shown = map(float, _FIELD.findall(reply))
        for sent in map(float, _FIELD.findall(self._set_up)):
            if not any(math.isclose(sent, number, rel_tol=1e-4) for number in shown):
                raise Fault("misconfigured", f"{self._set_up!r} reads back as {quote(reply)}")
        if say.read_unit and not _RATIO_UNIT.fullmatch(
            unit := await self._ask_trimmed(say.read_unit)
        ):
            raise Fault("misconfigured", f"the bridge shows {quote(unit)}, not a ratio")
        if say.read_errors and await self._register(say.read_errors) & 0x38:
            raise Fault("misconfigured", "the bridge reports an error; it may refuse a command")
