"""Four-wire resistance on a SCPI multimeter. The models are in `meters`."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Annotated, ClassVar

from pydantic import Field

from drivers.base import Excitation, Fault, Identity, Options, Sensor
from drivers.clock import Clock
from drivers.instrument import OVERLOAD, Instrument, one_input, overload
from drivers.links.link import Link, quote
from drivers.meter_ranges import (
    LOW_POWER,
    OVERRANGE,
    RECTANGULAR,
    Interval,
    Range,
    choose,
    listed,
    ranges_for,
)
from drivers.read_back import ReadBack, Setting

_PARKED_OHM = 1e6  # a range whose current harms no thermometer
_FULL_CHECK_BLOCKS = 10  # settings that cannot make one quantity pass for another are read so often
_OVERLOADED = r"9\.91?E\+?37|1(?:\.0)?E\+?38"
_READING = re.compile(
    rf"([+-]?(?:[0-9]\.[0-9]{{4,16}}E[+-][0-9]{{2,3}}|{_OVERLOADED}))(?: *OHM(?:4W)?)?",
    re.IGNORECASE,
)
_ERROR = re.compile(r"([+-]?[0-9]{1,5}) *,[ -~]*")


class MeterOptions(Options):
    nplc: Annotated[float, Field(gt=0)] = 10
    offset_compensation: bool = False
    calibration_interval: Interval = "1y"


class Meter(Instrument[MeterOptions]):
    """The steps that all models share. Its class attributes say how a model differs."""

    Options: ClassVar[type[Options]] = MeterOptions
    ranges: ClassVar[tuple[Range, ...]]
    divisor: ClassVar[float] = RECTANGULAR  # from the maker's limits to standard uncertainties
    limits_from_nplc: ClassVar[float] = 0  # the maker states no limit for a shorter integration
    quiet_from_nplc: ClassVar[float] = 0  # the limits leave out the noise of a shorter one
    conditions: ClassVar[str] = ""  # what else the limits need, and only the user can see to
    nplcs: ClassVar[tuple[float, ...]] = (0.02, 0.2, 1, 10, 100)
    compensates_to_ohm: ClassVar[float] = 0  # the highest range with offset compensation
    remote: ClassVar[tuple[str, ...]] = ("SYST:REM",)
    to_local: ClassVar[str] = "SYST:LOC"
    prelude: ClassVar[tuple[str, ...]] = ()
    function: ClassVar[tuple[str, ...]] = ("CONF:FRES {range}{channel}",)
    terminals_query: ClassVar[str] = "ROUT:TERM?"  # empty without a front/rear switch
    # Whether a null or a scale is applied to the readings. A reset turns each off.
    math_queries: ClassVar[tuple[str, ...]] = ("CALC:STAT?",)
    card_inputs: ClassVar[Sequence[int]] = ()
    card_lists: ClassVar[bool] = False  # each setting names the channel that it is for
    card_open: ClassVar[tuple[str, ...]] = ()
    card_close: ClassVar[str] = "ROUT:CLOS"
    card_query: ClassVar[str] = "ROUT:CLOS?"

    def __init__(self, link: Link, options: MeterOptions, clock: Clock) -> None:
        super().__init__(link, options, clock)
        if options.nplc not in self.nplcs:
            raise ValueError(f"nplc should be one of {listed(self.nplcs)}, not {options.nplc:g}")
        if options.offset_compensation and not self.compensates_to_ohm:
            raise ValueError(f"the {self.title} has no offset_compensation")
        self.sample_s = 2 * options.nplc / 50 * (2 if options.offset_compensation else 1)
        self._has_low_power = any(row.low_power_ma for row in self.ranges)
        self._input: int | None = None
        self._excitation: Excitation | None = None  # None until the input has been set up
        self._identity_text = ""
        self._read_back = ReadBack(self._ask_trimmed, self._answers, ";:")
        self._each_block: list[Setting] = []
        self._blocks = 0
        self._at_rear: bool | None = None  # where the front/rear switch was last seen
        self._read_at_rear: bool | None = None  # and where it stood for the samples so far

    def excitations(
        self, sensor: Sensor, currents_ma: Sequence[float] | None
    ) -> tuple[Excitation, ...]:
        self._check_input(sensor)
        return choose(sensor, currents_ma, list(self._offered(sensor)))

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
        if self.options.nplc < self.limits_from_nplc:
            notes.append(
                f"The maker states no accuracy for an nplc below {self.limits_from_nplc:g}."
            )
        elif self.options.nplc < self.quiet_from_nplc:
            notes.append(
                f"With an nplc below {self.quiet_from_nplc:g} the meter is noisier than the "
                "maker's accuracy allows for."
            )
        makers = {e.u_offset for e in self._offered(sensor)} - {None}
        if self.conditions and any(e.u_offset in makers for e in excitations):
            notes.append(self.conditions)
        return notes

    async def identify(self) -> Identity:
        await self.send(*self.remote)
        found = await super().identify()
        if found.text != self._identity_text:  # another meter may know other queries
            self._identity_text = found.text
            self._read_back = ReadBack(self._ask_trimmed, self._answers, ";:")
        return found

    async def configure(self) -> None:
        self._excitation = None
        await self.send("*RST", *self.remote, "*CLS", *self.prelude)  # a reset may end remote mode
        await self._check_errors()

    async def select(self, sensor: Sensor) -> None:
        """The relay closes in `set_current`, once the range is safe for this thermometer."""
        if self.card_inputs and sensor.input != self._input:
            if self._input is not None:
                await self.send(*self.card_open)
            self._input, self._excitation = sensor.input, None

    async def rest(self) -> None:
        await self.send(f"FRES:RANG {_PARKED_OHM:.0f}")
        await self._read_back.check([self._range(_PARKED_OHM)])

    async def set_current(self, excitation: Excitation) -> None:
        low = excitation.mode == LOW_POWER
        new = self._excitation is None
        if new:
            await self._set_up(_PARKED_OHM if low else excitation.range_ohm or _PARKED_OHM)
        # In this order no step on the way has more current than the start or the end.
        if low:
            await self._set("FRES:POW:LIM", "ON")
            await self._read_back.check([self._switch("FRES:POW:LIM?", "low-power ohms", on=True)])
        await self._set("FRES:RANG", f"{excitation.range_ohm:.0f}")
        if self._has_low_power and not low:
            await self._set("FRES:POW:LIM", "OFF")
        if self.options.offset_compensation:
            await self._set("FRES:OCOM", "ON")
        self._excitation = excitation
        if new:
            await self._close_relay()
            await self._check_errors()
        self._each_block = list(self._essential_settings(excitation))
        # Now, before the thermometer is left to settle.
        await self._read_back.check([*self._each_block, *self._further_settings()])

    async def sample(self) -> float:
        if self._input is not None and not self._read_back.is_answered(self.card_query):
            await self._close_relay()  # what cannot be read back goes with every sample
        value = float((await self.expect("READ?", _READING))[1])
        if self._excitation and 0 < value <= (self._excitation.full_scale or 0):
            self._read_at_rear = self._at_rear
        else:
            await self.verify()  # it may be volts
            if abs(value) >= OVERLOAD:
                raise overload()
        return value

    async def verify(self) -> None:
        self._blocks += 1
        further = () if self._blocks % _FULL_CHECK_BLOCKS else self._further_settings()
        await self._read_back.check([*self._each_block, *further])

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

    def _offered(self, sensor: Sensor) -> Iterator[Excitation]:
        options = self.options
        for row in ranges_for(sensor, self.ranges):
            if options.offset_compensation and row.ohm > self.compensates_to_ohm:
                continue
            for mode, current_ma in (("", row.current_ma), (LOW_POWER, row.low_power_ma)):
                u_gain = u_offset = None
                if not mode and options.nplc >= self.limits_from_nplc:
                    u_gain, u_offset = row.standard_uncertainty(
                        options.calibration_interval, self.divisor, sensor.highest_ohm
                    )
                if current_ma:
                    yield Excitation(
                        current_ma=current_ma,
                        range_ohm=row.ohm,
                        mode=mode,
                        full_scale=OVERRANGE * row.ohm,
                        resolution=self._step_ohm(row),
                        u_gain=u_gain,
                        u_offset=u_offset,
                    )

    def _step_ohm(self, row: Range) -> float | None:
        return row.step_ohm

    def _essential_settings(self, excitation: Excitation) -> Iterator[Setting]:
        """Those that say what a sample is: its function, current, input and arithmetic."""
        yield Setting(
            query=f"FUNC?{self._channel(' ')}",
            form="""["']?([A-Z:]+) *["']?""",
            is_right=lambda function: function in ("FRES", "FRESISTANCE"),
            complaint="the meter measures {}, not four-wire ohms",
        )
        yield self._range(excitation.range_ohm)
        if self._has_low_power:
            yield self._switch("FRES:POW:LIM?", "low-power ohms", on=excitation.mode == LOW_POWER)
        if self._input is not None:
            yield Setting(
                query=self.card_query,
                form=r"[^;]*(\(@[0-9,: ]*\))",  # a 34970A puts the list's length before it
                is_right=self._is_our_input,
                complaint=f"the meter has gone from input {self._input} to {{}}",
                optional=True,
            )
        if self.terminals_query:
            moved = "the front/rear switch has been moved; put it back, or restart t90daq"
            yield Setting(
                query=self.terminals_query,
                form=r'"?\+?(FRONT?|REAR|[01])"?',
                is_right=self._are_our_terminals,
                complaint="the card needs the front/rear switch at rear" if self._input else moved,
                optional=True,
            )
        for query in self.math_queries:
            yield self._switch(query, "the meter's null, REL or math", on=False, optional=True)
        if self.compensates_to_ohm:
            compensates = self.options.offset_compensation
            yield self._switch("FRES:OCOM?", "offset compensation", on=compensates, optional=True)

    def _further_settings(self) -> Iterator[Setting]:
        """Those that say how good a sample is."""
        nplc = self.options.nplc
        yield Setting(
            query=f"FRES:NPLC?{self._channel(' ')}",
            is_right=lambda shown: math.isclose(float(shown), nplc, rel_tol=0.01),
            complaint=f"the meter's NPLC is {{}}, not {nplc:g}",
            optional=True,
        )
        yield self._switch("FRES:RANG:AUTO?", "autoranging", on=False, optional=True)

    def _range(self, range_ohm: float | None) -> Setting:
        return Setting(
            query=f"FRES:RANG?{self._channel(' ')}",
            is_right=lambda shown: float(shown) == range_ohm,
            complaint=f"the meter has gone from its {range_ohm:.0f} ohm range to {{}}",
        )

    def _switch(self, query: str, name: str, *, on: bool, optional: bool = False) -> Setting:
        return Setting(
            query=query + self._channel(" "),
            form=r"\+?([01]|ON|OFF|AUTO)",
            is_right=lambda shown: shown in (("1", "ON") if on else ("0", "OFF")),
            complaint=f"{name} should be {'on' if on else 'off'}",
            optional=optional,
        )

    def _is_our_input(self, channels: str) -> bool:
        """The list may also name the sense channel, and the relays of the backplane."""
        sources = [n for n in map(int, re.findall("[0-9]+", channels)) if n in self.card_inputs]
        return sources == [self._input] and ":" not in channels

    def _are_our_terminals(self, side: str) -> bool:
        self._at_rear = side in ("REAR", "0")
        return self._at_rear if self._input else self._read_at_rear in (None, self._at_rear)

    async def _answers(self, query: str, form: re.Pattern[str]) -> bool:
        if not (answered := await super()._answers(query, form)):
            await self.send("*CLS")  # the error that the query left
        return answered

    async def _set_up(self, range_ohm: float) -> None:
        for command in self.function:
            await self.send(command.format(range=f"{range_ohm:.0f}", channel=self._channel(",")))
        await self._set("SENS:FRES:NPLC", f"{self.options.nplc:g}")

    async def _close_relay(self) -> None:
        if self._input is not None:
            await self.send(f"{self.card_close} (@{self._input})")

    def _channel(self, separator: str) -> str:
        return f"{separator}(@{self._input})" if self.card_lists and self._input else ""

    async def _set(self, header: str, value: str) -> None:
        await self.send(f"{header} {value}{self._channel(',')}")

    async def _next_error(self) -> str:
        """The oldest error in the meter's queue; empty if there is none."""
        error = await self.expect("SYST:ERR?", _ERROR)
        return error[0] if int(error[1]) else ""

    async def _check_errors(self) -> None:
        if error := await self._next_error():
            raise Fault("misconfigured", f"the meter refused a setting: {quote(error)}")
