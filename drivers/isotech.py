"""Isotech microK bridges and the milliK thermometer, each with its own scanners."""

import math
import re
from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from drivers.base import Excitation, Identity, Options, Sensor
from drivers.clock import Clock
from drivers.instrument import NUMBER, OVERLOAD, Instrument, overload, snap, usual_pair
from drivers.links.link import Link, Wire
from drivers.read_back import ReadBack, Setting

_STANDARDS_OHM = {201: 1, 202: 10, 203: 25, 204: 100, 205: 400}
_LOW_MV, _HIGH_MV = 125, 500  # the microK's two voltage ranges; unconfirmed
# Real replies have three digits in the exponent. Whether one of 0 or more has a sign is unknown.
_RATIO = re.compile(
    r"[+-]?[0-9]\.[0-9]{8,14}E[ +-]?[0-9]{3}|[+-]?9\.91?0*E\+?0?37", re.ASCII | re.IGNORECASE
)


class MicroKOptions(Options):
    reference: Literal[1, 2, 3, 201, 202, 203, 204, 205] | None = None


class MicroK(Instrument[MicroKOptions]):
    """The microK. Each query names channel, reference, range and current, so none can be lost."""

    Options = MicroKOptions
    title = "Isotech microK bridge"
    model = "micros? ?K"  # a microsKanner in the line may answer for its bridge
    evidence = "vendor manual"
    currents = "any up to 10 mA"
    example = 'address = "serial:///dev/ttyUSB0"\nresistor = "rs100"\nreference = 204'
    wire = Wire(ending="\r\n")
    quantity = "ratio"
    settles_only_while_measuring = True
    sample_s = 2.0

    def __init__(self, link: Link, options: MicroKOptions, clock: Clock) -> None:
        super().__init__(link, options, clock)
        self._sensor = Sensor(max_current_ma=0)
        self._query = self._last_query = ""

    def excitations(
        self, sensor: Sensor, currents_ma: Sequence[float] | None
    ) -> tuple[Excitation, ...]:
        number = 1 if sensor.input is None else sensor.input
        if number not in (1, 2, 3, *range(10, 100)):
            raise ValueError(f"there is no input {number}: use 1 to 3, or 10 to 99 on scanners")
        if number == self._reference(sensor):
            raise ValueError(f"input {number} is the reference")
        wanted = usual_pair(sensor) if currents_ma is None else currents_ma
        settable = [min(max(round(ma, 5), 0.001), 10) for ma in wanted] or [1]
        range_ohm = _range_ohm(sensor, settable)
        offered = [Excitation(current_ma=ma, range_ohm=range_ohm) for ma in settable]
        return snap(sensor, wanted, offered)

    def advice(self, sensor: Sensor, excitations: Sequence[Excitation]) -> list[str]:
        notes = []
        if self.options.reference is None:
            notes.append(
                f"The resistor is taken to be internal standard {self._reference(sensor)}. If it "
                "is an external one, set reference to its input."
            )
        millivolts = [e.current_ma * (e.range_ohm or 0) for e in excitations]
        if max(millivolts) > _HIGH_MV:
            notes.append(f"Up to {max(millivolts):.0f} mV may overload the bridge's 0.5 V range.")
        if min(millivolts) <= _LOW_MV < max(millivolts):
            notes.append("The currents use two voltage ranges, which looks like self-heating.")
        if excitations[0].u_gain is None and excitations[0].u_offset is None:
            notes.append(
                "The accuracy depends on the model. Isotech gave 0.4 ppm for the microK of 2007, "
                "which as a rectangular limit is u_ppm = 0.23."
            )
        return notes

    async def select(self, sensor: Sensor) -> None:
        self._sensor = sensor

    async def set_current(self, excitation: Excitation) -> None:
        self._query = (
            f"MEAS:RAT{self._sensor.input or 1}:REF{self._reference(self._sensor)}? "
            f"{excitation.range_ohm:g},{excitation.current_ma:g}"
        )

    async def sample(self) -> float:
        self._last_query = self._query
        ratio = float((await self.expect(self._query, _RATIO))[0].replace(" ", ""))
        if abs(ratio) >= OVERLOAD:
            raise overload()
        return ratio

    async def local(self) -> None:
        if self._query != self._last_query:
            await self.send(self._query)  # only a measurement changes the current
        await super().local()

    def _reference(self, sensor: Sensor) -> int:
        reference = self.options.reference
        if reference is not None and reference not in _STANDARDS_OHM:
            return reference
        for number, ohm in _STANDARDS_OHM.items():
            if reference in (None, number) and abs((sensor.standard_ohm or 0) / ohm - 1) < 0.01:
                return number
        if reference is None:
            raise ValueError(
                "no internal standard is like the resistor; set reference to its input"
            )
        raise ValueError(
            f"reference {reference} is {_STANDARDS_OHM[reference]} ohm; the resistor is not"
        )


def _range_ohm(sensor: Sensor, currents_ma: Sequence[float]) -> float:
    """A range that holds both resistors and, if it can, both currents on one voltage range."""
    if sensor.range_ohm:
        return sensor.range_ohm
    least_ma, most_ma = min(currents_ma), max(currents_ma)
    ohm = math.ceil(max(sensor.highest_ohm or _HIGH_MV // most_ma, sensor.standard_ohm or 0))
    raised = math.ceil(1.04 * _LOW_MV / least_ma)
    straddles = ohm * least_ma <= _LOW_MV < ohm * most_ma
    return raised if straddles and raised * most_ma <= _HIGH_MV else ohm


class MilliKOptions(Options):
    second_current_ma: Annotated[float, Field(ge=1.39, le=1.44)] | None = None


class MilliK(Instrument[MilliKOptions]):
    """The milliK. It ignores a bad setting, so each goes with every reading and is read back."""

    Options = MilliKOptions
    title = "Isotech milliK thermometer"
    model = "milli ?K(?!:)"  # and not the echo of MILLIK:REMOTE
    evidence = "vendor manual"
    currents = "1 mA and √2 mA; 2 µA on the 500 kΩ range"
    example = 'address = "tcp://192.0.2.10:1000"'
    wire = Wire(ending="\r")
    settles_only_while_measuring = True  # a new current starts with the next reading
    _identity_query = "mill:list?"

    def __init__(self, link: Link, options: MilliKOptions, clock: Clock) -> None:
        super().__init__(link, options, clock)
        self._input = 1
        self._settings = self._last_settings = ""
        self._read_back = ReadBack(self._ask_trimmed, self._answers)
        self._to_check: list[Setting] = []

    def excitations(
        self, sensor: Sensor, currents_ma: Sequence[float] | None
    ) -> tuple[Excitation, ...]:
        scanned = [10 * scanner + n for scanner in (1, 2, 3, 4) for n in range(8)]
        if sensor.input not in (None, 1, 2, *scanned):
            raise ValueError(f"there is no input {sensor.input}: use 1, 2, 10 to 17, ... 40 to 47")
        highest_ohm = sensor.highest_ohm or 460
        ohm = sensor.range_ohm or (
            115 if highest_ohm <= 115 else 460 if highest_ohm <= 460 else 5e5
        )
        if ohm not in (115, 460, 5e5):
            raise ValueError("range_ohm should be one of 115, 460, 500000")
        own_ma = [0.002] if ohm == 5e5 else [1.0, self.options.second_current_ma or math.sqrt(2)]
        if currents_ma is None:
            currents_ma = own_ma if sensor.max_current_ma >= own_ma[-1] else own_ma[:1]
        offered = [Excitation(current_ma=ma, range_ohm=ohm, full_scale=ohm) for ma in own_ma]
        return snap(sensor, currents_ma, offered)

    def advice(self, sensor: Sensor, excitations: Sequence[Excitation]) -> list[str]:
        nominal = (
            "The second current is taken as √2 mA, but the manual says only 1.4 mA. An error of "
            "1 % in it is 4 % of the self-heating: measure it, and state second_current_ma."
        )
        return [nominal] if len(excitations) == 2 and not self.options.second_current_ma else []

    async def identify(self) -> Identity:
        await self.send("MILLIK:REMOTE")
        return await super().identify()

    async def select(self, sensor: Sensor) -> None:
        self._input = sensor.input or 1

    async def set_current(self, excitation: Excitation) -> None:
        self._settings = (
            f"SENSE:CHANNEL {self._input};SENSE:FUNCTION RESISTANCE;"
            f"SENSE:RESISTANCE:RANGE {excitation.range_ohm:g};SENS:RES:WIR 4;"
            f"SENS:CURR {'ROOT2' if excitation.current_ma > 1 else 'NORM'}"
        )
        self._to_check = _millik_settings(self._input, excitation)

    async def sample(self) -> float:
        self._last_settings = self._settings
        return await self.ask_number(f"{self._settings};READ?")

    async def verify(self) -> None:
        await self._read_back.check(self._to_check)
        del self._to_check[2:]  # range and current were accepted, and go with every reading
        await self.send("MILLIK:REMOTE")  # a power cycle would have left it in local

    async def local(self) -> None:
        if self._settings != self._last_settings:
            await self.send(f"{self._settings};INIT")
        await self.send("MILLIK:LOCAL")

    def _is_identity(self, line: str) -> bool:
        """The list of devices ends with the milliK. Its scanners come first."""
        return "kanner" not in line.lower() and super()._is_identity(line)


def _millik_settings(number: int, excitation: Excitation) -> list[Setting]:
    """Input and wires, to read after every block; then range and current, after a change."""
    settings = [
        Setting(
            query="SENS:CHAN?",
            is_right=lambda shown: float(shown) == number,
            complaint=f"the milliK reads input {{}}, not {number}; is its scanner connected?",
            optional=True,
        ),
        Setting(
            query="SENS:RES:WIR?",
            form=r"\+?([0-9])",
            is_right=lambda shown: shown == "4",
            complaint="the milliK measures with {} wires",
        ),
    ]
    if excitation.current_ma >= 1:  # on the 500 kohm range neither is known to be told
        # How these two are written is only half known, so only a reply that names another range
        # or the other current is refused. A current may be in amps, and rounded to 1.4 mA.
        other_ranges_ohm = {115, 460, 5e5} - {excitation.range_ohm}
        other_ma = 1.0 if excitation.current_ma > 1 else math.sqrt(2)
        settings += [
            Setting(
                query="SENS:RES:RANG?",
                is_right=lambda shown: float(shown) not in other_ranges_ohm,
                complaint=f"the milliK is on its {{}} ohm range, not {excitation.range_ohm:g}",
                optional=True,
            ),
            Setting(
                query="SENS:CURR?",
                form=f"({NUMBER}) *(?:m?A)?",
                is_right=lambda shown: all(
                    abs(float(shown) * per_ma / other_ma - 1) > 0.1 for per_ma in (1, 1000)
                ),
                complaint=f"the current reads back as {{}}, not {excitation.current_ma:.4g} mA",
                optional=True,
            ),
        ]
    return settings
