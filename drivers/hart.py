"""Hart (Fluke) 1590 and 1502A readouts. Both measure freely, and hand out their latest result."""

import math
import re
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from drivers.base import Excitation, Fault, Identity, NotReady, Options, Sensor
from drivers.clock import Clock
from drivers.instrument import (
    NUMBER,
    OVERLOAD,
    Instrument,
    no_range,
    one_input,
    overload,
    snap,
    usual_pair,
)
from drivers.links.link import Link, Wire, quote
from drivers.scanner import OneInputOptions

_VALUE = r"([+-]?[0-9]{1,40}\.[0-9]{1,12}(?:E[+-][0-9]{2,3})?) *([A-Z]+)"
_STAMPS = r"(?: +[0-9]{1,2}:[0-9]{2}:[0-9]{2})?(?: +[0-9]{1,4}[-/][0-9]{1,2}[-/][0-9]{1,4})?"
_RESULT = re.compile(rf"([0-9]{{1,2}}) *: *{_VALUE}{_STAMPS}", re.ASCII | re.IGNORECASE)
_READING = re.compile(rf"t *: *{_VALUE}{_STAMPS}", re.ASCII | re.IGNORECASE)
_NEW = re.compile(r"NEW *: *([0-9]{1,5})", re.ASCII | re.IGNORECASE)
# The layout of these replies was not seen. A result never fits, since it has a unit or a time
# after its decimal point.
_SETTING = re.compile(rf"(?:[^.]*[:= ])?({NUMBER}|OFF) *(?:mA|s|sec)?", re.ASCII | re.IGNORECASE)
_VERSION = re.compile(r"VER *[:.]", re.IGNORECASE)


def _ohms(value: str, unit: str) -> float:
    if unit.upper() not in ("O", "OHM", "OHMS"):
        raise Fault("misconfigured", f"the readout shows {quote(unit)}, where ohms are needed")
    if abs(float(value)) >= OVERLOAD:
        raise overload()
    return float(value)


def _number(shown: str) -> float:
    return 0.0 if shown.upper() == "OFF" else float(shown)


def _check_current(shown: str, current_ma: float) -> None:
    if not math.isclose(_number(shown), current_ma, rel_tol=1e-4):
        raise Fault("misconfigured", f"the current reads back as {shown} mA, not {current_ma:g}")


class SuperOptions(Options):
    conversion_s: Annotated[int, Field(ge=2, le=10)] = 2


class Hart1590(Instrument[SuperOptions]):
    """The 1590. Each result names its channel and unit, and a flag says whether it is new."""

    Options = SuperOptions
    title = "Hart 1590 or 1575 Super-Thermometer"
    model = "15(90|75)"
    evidence = "public driver"
    currents = "any from 0.001 to 20 mA (limits unconfirmed)"
    example = 'address = "GPIB0::22::INSTR"'
    wire = Wire(echoes=True)
    tells_serial_number = False
    pause_s = 0.2  # it takes five commands a second
    _identity_query = "v"

    def __init__(self, link: Link, options: SuperOptions, clock: Clock) -> None:
        super().__init__(link, options, clock)
        self.sample_s = 2 * options.conversion_s  # after a change one result is passed over
        self._input = 1
        self._current_ma = 0.0
        self._changed = True
        self._skip_next = False
        self._result_s = 0.0

    def excitations(
        self, sensor: Sensor, currents_ma: Sequence[float] | None
    ) -> tuple[Excitation, ...]:
        no_range(sensor)
        if sensor.input is not None and not 1 <= sensor.input <= 52:
            raise ValueError(f"there is no input {sensor.input}: use 1 to 52")
        wanted = usual_pair(sensor) if currents_ma is None else currents_ma
        settable = [min(max(round(ma, 3), 0.001), 20) for ma in wanted]
        return snap(sensor, wanted, [Excitation(current_ma=ma) for ma in settable])

    def advice(self, sensor: Sensor, excitations: Sequence[Excitation]) -> list[str]:
        return ["On the panel, set the probe to show resistance and turn the digital filter off."]

    async def configure(self) -> None:
        seconds = self.options.conversion_s
        await self.send(f"ct={seconds}", f"si={seconds}", f"st={seconds}")

    async def select(self, sensor: Sensor) -> None:
        self._input = sensor.input or 1

    async def set_current(self, excitation: Excitation) -> None:
        """The probe gets its current before it is connected."""
        self._current_ma = excitation.current_ma
        await self.send(f"pcu({self._input})={self._current_ma:g}")
        await self.verify()
        await self.send(f"ch={self._input}", "sact=r")
        self._changed = True

    async def sample(self) -> float:
        if self._changed:
            await self.send("rf")  # now that it has settled, the filter may start again
            await self.ask("tem")
            self._changed, self._skip_next = False, True  # the one under way began before that
            self._result_s = self.clock.monotonic()
        if int((await self.expect("new", _NEW))[1]):
            self._result_s = self.clock.monotonic()
            found = await self.expect("tem", _RESULT)
            if not self._skip_next:
                if int(found[1]) != self._input:
                    raise Fault("misconfigured", f"the readout has gone to channel {found[1]}")
                return _ohms(found[2], found[3])
            self._skip_next = False
        elif self.clock.monotonic() > self._result_s + 2 * self.sample_s:
            raise Fault("misconfigured", "the readout has stopped measuring")
        raise NotReady("timeout", "the readout has no new result")

    async def verify(self) -> None:
        _check_current((await self.expect(f"pcu({self._input})", _SETTING))[1], self._current_ma)

    def _is_identity(self, line: str) -> bool:
        return bool(_VERSION.match(line)) or super()._is_identity(line)


class ReadoutOptions(OneInputOptions):
    cycle_s: Annotated[float, Field(ge=0, le=60)] = 1.2


class Fluke1502A(Instrument[ReadoutOptions]):
    """The 1502A. Nothing marks a result as new, so the driver waits a cycle between samples."""

    Options = ReadoutOptions
    title = "Fluke (Hart) 1502A readout"
    model = "1502"
    evidence = "vendor manual"
    currents = "1 mA and 0.5 mA"
    example = 'address = "serial:///dev/ttyUSB0?baud=2400"'
    wire = Wire(ending="\r", baud=2400)

    def __init__(self, link: Link, options: ReadoutOptions, clock: Clock) -> None:
        super().__init__(link, options, clock)
        self.sample_s = options.cycle_s
        self._current_ma = 0.0
        self._due_s = 0.0

    def excitations(
        self, sensor: Sensor, currents_ma: Sequence[float] | None
    ) -> tuple[Excitation, ...]:
        one_input(sensor)
        no_range(sensor)
        if currents_ma is None:
            currents_ma = (1.0, 0.5) if sensor.max_current_ma >= 1 else (0.5,)
        # The user's guide (p. 28) gives a reading three decimals, whatever its unit.
        offered = [Excitation(current_ma=ma, resolution=0.001) for ma in (1.0, 0.5)]
        return snap(sensor, currents_ma, offered)

    def advice(self, sensor: Sensor, excitations: Sequence[Excitation]) -> list[str]:
        wear = (
            "Whether a change of current wears the 1502A's memory is unknown. Ask Fluke before "
            "running two currents for months."
        )
        return [wear] if len(excitations) == 2 else []

    async def identify(self) -> Identity:
        await self.send("SA=0", "DU=H", "LF=ON")  # no unasked readings, no echo
        return await super().identify()

    async def configure(self) -> None:
        await self.send("U=O", "FI=0", "ST=OFF")

    async def rest(self) -> None:
        await self.set_current(Excitation(current_ma=0.5))

    async def set_current(self, excitation: Excitation) -> None:
        self._current_ma = excitation.current_ma
        await self.send("CU=1" if excitation.current_ma == 1 else "CU=.5")
        await self.verify()
        self._due_s = self.clock.monotonic() + 2 * self.sample_s

    async def sample(self) -> float:
        await self.sleep_until(self._due_s)
        found = await self.expect("T", _READING)
        self._due_s = self.clock.monotonic() + self.sample_s
        return _ohms(found[1], found[2])

    async def verify(self) -> None:
        _check_current((await self.expect("CU", _SETTING))[1], self._current_ma)
        if _number((await self.expect("FI", _SETTING))[1]):
            raise Fault("misconfigured", "the readout's filter has been turned on")
