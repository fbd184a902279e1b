"""Four-wire resistance on a SCPI multimeter. The models are in `meters`."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from drivers.base import Excitation, Fault, Identity, Options, Sensor
from drivers.clock import Clock
from drivers.instrument import OVERLOAD, Command, Instrument, identity, one_input, overload, snap
from drivers.links.link import Link, quote

LOW_POWER = "low power"
OVERRANGE = 1.2
_PARKED_OHM = 1e6  # a range whose current harms no thermometer
_READING = re.compile(r"[+-]?[0-9]\.[0-9]{5,16}[Ee][+-][0-9]{2}|[+-]?9\.91?[Ee]\+?37|[+-]?1E\+?38")
_SETTING = re.compile(r"[+-]?[0-9]+(\.[0-9]*)?([Ee][+-]?[0-9]+)?")
_FUNCTION = re.compile(r""""?([A-Za-z:]+)"?""")
_ERROR = re.compile(r'([+-]?[0-9]{1,5}), *"?[ -~]*')

Interval = Literal["24h", "90d", "1y"]


@dataclass(frozen=True)
class Range:
    ohm: float
    current_ma: float
    low_power_ma: float | None = None
    # Limits as (% of reading, % of range), by time since calibration. Only confirmed ones.
    limits: Mapping[Interval, tuple[float, float]] = field(default_factory=dict)
    step_ohm: float | None = None


class MeterOptions(Options):
    nplc: Annotated[float, Field(gt=0)] = 10
    offset_compensation: bool = False
    calibration_interval: Interval = "1y"
    identity: Annotated[Command, Field(min_length=1)] | None = None
    pause_s: Annotated[float, Field(ge=0, le=5)] = 0


class Meter(Instrument[MeterOptions]):
    Options: ClassVar[type[Options]] = MeterOptions
    ranges: ClassVar[tuple[Range, ...]]
    nplcs: ClassVar[tuple[float, ...]] = (0.02, 0.2, 1, 10, 100)
    compensates_to_ohm: ClassVar[float] = 0  # the highest range with offset compensation
    remote: ClassVar[tuple[str, ...]] = ("SYST:REM",)
    to_local: ClassVar[str] = "SYST:LOC"
    prelude: ClassVar[tuple[str, ...]] = ()
    function: ClassVar[tuple[str, ...]] = ("CONF:FRES {range}{channel}",)
    optional: ClassVar[tuple[str, ...]] = ()  # older firmware may refuse these
    card_inputs: ClassVar[Sequence[int]] = ()
    card_lists: ClassVar[bool] = False  # each setting names the channel that it is for
    card_open: ClassVar[tuple[str, ...]] = ()
    card_close: ClassVar[str] = "ROUT:CLOS"

    def __init__(self, link: Link, options: MeterOptions, clock: Clock) -> None:
        super().__init__(link, options, clock)
        if options.nplc not in self.nplcs:
            raise ValueError(f"nplc should be one of {_listed(self.nplcs)}, not {options.nplc:g}")
        if options.offset_compensation and not self.compensates_to_ohm:
            raise ValueError(f"the {self.title} has no offset_compensation")
        self.sample_s = 2 * options.nplc / 50 * (2 if options.offset_compensation else 1)
        self.pause_s = options.pause_s
        self._has_low_power = any(row.low_power_ma for row in self.ranges)
        self._input: int | None = None
        self._excitation: Excitation | None = None  # None until the input has been set up

    def excitations(
        self, sensor: Sensor, currents_ma: Sequence[float] | None
    ) -> tuple[Excitation, ...]:
        self._check_input(sensor)
        offered = [self._offer(row, low) for row in self._ranges_for(sensor) for low in (0, 1)]
        usable = [excitation for excitation in offered if excitation]
        chosen = [e for e in usable if sensor.range_ohm in (None, e.range_ohm)]
        if currents_ma is None:
            # Above 1 mA a meter heats a thermometer more than it gains, so that must be asked for.
            safe = [e for e in chosen if e.current_ma <= min(sensor.max_current_ma, 1)]
            first = safe[0] if safe else min(chosen, key=lambda e: e.current_ma)
            return snap(sensor, [first.current_ma], [first])
        first = snap(sensor, currents_ma[:1], chosen if len(currents_ma) == 1 else usable)[0]
        pair = snap(sensor, currents_ma, [first, *usable])
        if sensor.range_ohm not in (None, *(e.range_ohm for e in pair)):
            raise ValueError(f"neither current is that of the {sensor.range_ohm:g} ohm range")
        return pair

    def advice(self, sensor: Sensor, excitations: Sequence[Excitation]) -> list[str]:
        notes = []
        if len(excitations) == 2:
            notes.append(
                "The two currents have separate gain and offset errors, which look just like "
                "self-heating. Measure their difference on a stable resistor of similar value."
            )
        if self.options.offset_compensation:
            notes.append(
                "Offset compensation turns the current off for part of each reading, so the "
                "thermometer heats less than the nominal current implies."
            )
        if self.timeout_s <= self.sample_s:
            notes.append(f"A reading takes about {self.sample_s:g} s, which timeout_s cuts short.")
        return notes

    async def identify(self) -> Identity:
        await self.send(*self.remote)
        if self.options.identity is None:
            return await super().identify()
        marker = re.compile(f"^.*{re.escape(self.options.identity)}.*")
        return identity((await self.link.resync("*IDN?", marker))[0])

    async def configure(self) -> None:
        self._excitation = None
        await self.send(*self.remote, "*RST", "*CLS", *self.prelude)
        await self._check_errors()

    async def select(self, sensor: Sensor) -> None:
        """The relay closes in `set_current`, once the range is safe for this thermometer."""
        if self.card_inputs and sensor.input != self._input:
            if self._input is not None:
                await self.send(*self.card_open)
            self._input, self._excitation = sensor.input, None

    async def rest(self) -> None:
        await self.send(f"FRES:RANG {_PARKED_OHM:.0f}")
        await self._number("FRES:RANG?")

    async def set_current(self, excitation: Excitation) -> None:
        low = excitation.mode == LOW_POWER
        new = self._excitation is None
        if new:
            await self._set_up(_PARKED_OHM if low else excitation.range_ohm or _PARKED_OHM)
        # In this order no step on the way has more current than the start or the end.
        if low:
            await self._set("FRES:POW:LIM", "ON")
            await self._check_power(low)
        await self._set("FRES:RANG", f"{excitation.range_ohm:.0f}")
        if self._has_low_power and not low:
            await self._set("FRES:POW:LIM", "OFF")
        if self.options.offset_compensation:
            await self._set("FRES:OCOM", "ON")
        self._excitation = excitation
        if new:
            if self._input is not None:
                await self.send(f"{self.card_close} (@{self._input})")
            await self._check_errors()
        await self._check_range()  # before the thermometer is left to settle

    async def sample(self) -> float:
        value = float((await self.expect("READ?", _READING))[0])
        if not (self._excitation and 0 < value <= (self._excitation.full_scale or 0)):
            await self.verify()  # it may be volts
            if abs(value) >= OVERLOAD:
                raise overload()
        return value

    async def verify(self) -> None:
        function = (await self.expect(f"FUNC?{self._channel(' ')}", _FUNCTION))[1]
        if function.upper() != "FRES":
            raise Fault("misconfigured", f"the meter measures {function}, not four-wire ohms")
        await self._check_range()

    async def local(self) -> None:
        if not self.link.bus:
            await self.send(self.to_local)
        await super().local()

    def _check_input(self, sensor: Sensor) -> None:
        if not self.card_inputs:
            one_input(sensor)
        elif sensor.input is not None and sensor.input not in self.card_inputs:
            first, last = self.card_inputs[0], self.card_inputs[-1]
            raise ValueError(
                f"input {sensor.input} is not the source channel of a four-wire pair "
                f"({first} to {last})"
            )

    def _ranges_for(self, sensor: Sensor) -> list[Range]:
        """The ranges that hold the sensor, smallest first."""
        if sensor.range_ohm is None:
            # 1 kohm holds any 25 or 100 ohm thermometer.
            least_ohm = sensor.highest_ohm / OVERRANGE if sensor.highest_ohm else 1000
        elif sensor.range_ohm in (all_ohm := [row.ohm for row in self.ranges]):
            least_ohm = sensor.range_ohm
        else:
            raise ValueError(f"range_ohm should be one of {_listed(all_ohm)}")
        if not (rows := [row for row in self.ranges if row.ohm >= least_ohm]):
            raise ValueError(f"no range of the {self.title} holds {sensor.highest_ohm:g} ohm")
        return rows

    def _offer(self, row: Range, low: int) -> Excitation | None:
        current_ma = row.low_power_ma if low else row.current_ma
        if not current_ma or (
            self.options.offset_compensation and row.ohm > self.compensates_to_ohm
        ):
            return None
        limits = None if low else row.limits.get(self.options.calibration_interval)
        percent = 0.01 / math.sqrt(3)  # a limit is taken as a rectangular distribution
        return Excitation(
            current_ma=current_ma,
            range_ohm=row.ohm,
            mode=LOW_POWER if low else "",
            full_scale=OVERRANGE * row.ohm,
            resolution=row.step_ohm,
            u_gain=limits[0] * percent if limits else None,
            u_offset=limits[1] * percent * row.ohm if limits else None,
        )

    async def _set_up(self, range_ohm: float) -> None:
        for command in self.function:
            await self.send(command.format(range=f"{range_ohm:.0f}", channel=self._channel(",")))
        if self.optional:
            await self.send(*self.optional, "*CLS")
        await self._set("SENS:FRES:NPLC", f"{self.options.nplc:g}")

    def _channel(self, separator: str) -> str:
        return f"{separator}(@{self._input})" if self.card_lists and self._input else ""

    async def _set(self, header: str, value: str) -> None:
        await self.send(f"{header} {value}{self._channel(',')}")

    async def _number(self, query: str) -> float:
        return float((await self.expect(query + self._channel(" "), _SETTING))[0])

    async def _check_range(self) -> None:
        assert self._excitation
        if (range_ohm := await self._number("FRES:RANG?")) != self._excitation.range_ohm:
            raise Fault("misconfigured", f"the meter has gone to its {range_ohm:g} ohm range")
        if self._has_low_power:
            await self._check_power(self._excitation.mode == LOW_POWER)

    async def _check_power(self, low: bool) -> None:
        state = (await self.expect(f"FRES:POW:LIM?{self._channel(' ')}", r"\+?[01]|ON|OFF"))[0]
        if (state in ("1", "+1", "ON")) != low:
            raise Fault("misconfigured", f"low-power ohms should be {'on' if low else 'off'}")

    async def _check_errors(self) -> None:
        error = await self.expect("SYST:ERR?", _ERROR)
        if int(error[1]):
            raise Fault("misconfigured", f"the meter refused a setting: {quote(error[0])}")


def _listed(numbers: Sequence[float]) -> str:
    return ", ".join(f"{number:.10g}" for number in numbers)
