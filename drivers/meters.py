"""The multimeters, which differ by these tables. Currents are nominal."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import ClassVar

from drivers.base import Excitation, Fault, Identity, Sensor
from drivers.links.link import Wire, quote
from drivers.meter import Meter, MeterOptions
from drivers.meter_ranges import Interval, Limit, Range
from drivers.read_back import Setting
from drivers.scanner import OneInputOptions

_LAN = 'address = "tcp://192.0.2.10:5025"'
_GPIB = 'address = "GPIB0::22::INSTR"'
_BY_RANGE = "1 mA; 0.1 mA only on the 10 kΩ range"
_USUAL_RANGES = (Range(100, 1), Range(1e3, 1), Range(1e4, 0.1), Range(1e5, 0.01))


class BenchOptions(MeterOptions, OneInputOptions):
    pass


class FlukeOptions(BenchOptions):
    has_digital_filter: bool = True


def _limits(day: Limit | None, quarter: Limit | None, year: Limit) -> dict[Interval, Limit]:
    """A row of a maker's table: 24 hours, 90 days and 1 year. None where it is unconfirmed."""
    row: dict[Interval, Limit | None] = {"24h": day, "90d": quarter, "1y": year}
    return {interval: limit for interval, limit in row.items() if limit is not None}


def _six_digits(ohm: float, current_ma: float, *limits: Limit) -> Range:
    """A range whose step is a millionth of it."""
    return Range(ohm, current_ma, limits=_limits(*limits), step_ohm=ohm / 1e6)


class Fluke8846A(Meter):
    Options = FlukeOptions
    options: FlukeOptions
    title = "Fluke 8846A multimeter"
    model = "884[56]A|DMM40[45]0"  # Tektronix sold the same meters
    _rated_model = "8846A"
    evidence = "vendor manual"
    currents = f"{_BY_RANGE}; 5 mA on the 10 Ω range"
    example = 'address = "tcp://192.0.2.10:3490"'
    _write_pause_s = 0.05  # as in Fixate's driver, whose authors saw the meter crash without it
    quiet_from_nplc = 10
    # 8845A/8846A data sheet, p. 5. Fluke's documents disagree on the current at 100 kohm, so
    # that range is left out.
    ranges: ClassVar[tuple[Range, ...]] = (
        _six_digits(10, 5, (30, 100), (80, 300), (100, 300)),
        _six_digits(100, 1, (30, 30), (80, 40), (100, 40)),
        _six_digits(1e3, 1, (20, 5), (80, 10), (100, 10)),
        _six_digits(1e4, 0.1, (20, 5), (80, 10), (100, 10)),
        _six_digits(1e6, 0.01, (20, 10), (80, 10), (100, 10)),
    )

    def stranger(self, text: str) -> Fault:
        if text.replace(" ", "").split(",")[1:2] == ["45"]:
            return Fault("misconfigured", "the meter emulates a Fluke 45; set its language to 8846")
        return super().stranger(text)

    def _step_ohm(self, row: Range) -> float | None:
        """It shows 6½ digits from 10 NPLC, 5½ from 0.2, and 4½ below that."""
        nplc = self.options.nplc
        return row.step_ohm and row.step_ohm * (1 if nplc >= 10 else 10 if nplc >= 0.2 else 100)

    async def _set_up(self, range_ohm: float) -> None:
        """CONF turns on a moving average, which would mix each sample with those before it."""
        await super()._set_up(range_ohm)
        if not self.options.has_digital_filter:
            return
        await self._check_errors()
        for header in ("SENS:FRES:FILT:DIG", "SENS:FRES:FILT:DIG:STAT"):  # both are in use
            await self._set(header, "OFF")
            if not (error := await self._next_error()):
                return
        raise Fault(
            "misconfigured",
            f"the meter refused to turn its digital filter off: {quote(error)}. If its firmware "
            "is older than 2.0 and has no such filter, set has_digital_filter = false",
        )

    def _further_settings(self) -> Iterator[Setting]:
        yield from super()._further_settings()
        if self.options.has_digital_filter:
            yield self._switch("FRES:FILT:DIG?", "the digital filter", on=False, optional=True)


class Fluke8845A(Fluke8846A):
    """The 8845A. Its accuracy table was not seen, so none is claimed."""

    title = "Fluke 8845A multimeter"
    _rated_model = ""
    currents = _BY_RANGE
    ranges = tuple(
        Range(row.ohm, row.current_ma, step_ohm=row.step_ohm) for row in Fluke8846A.ranges[1:]
    )


class Keysight34401A(Meter):
    Options = BenchOptions
    title = "Keysight (HP, Agilent) 34401A multimeter"
    model = "34401A"
    evidence = "public driver"
    currents = f"{_BY_RANGE} (unconfirmed)"
    example = _GPIB
    wire = Wire(bits=7, parity="E", stop=2)
    conditions = (
        "The maker's accuracy is known only at full scale, and is used for every reading. It "
        "overstates the error of a resistance far below the range."
    )
    # 34401A service guide, p. 69.
    ranges = (
        Range(100, 1, limits=_limits(60, 120, 140)),
        *(Range(r.ohm, r.current_ma, limits=_limits(25, 90, 110)) for r in _USUAL_RANGES[1:]),
    )


class Keysight34420A(Meter):
    """The 34420A. Its reset turns both input filters off (user's guide, p. 162)."""

    Options = BenchOptions
    title = "Keysight (HP, Agilent) 34420A nanovolt and micro-ohm meter"
    model = "34420A"
    evidence = "public driver"
    currents = "1 mA and, in low power, 0.1 mA; 10 mA only if asked for (unconfirmed)"
    example = _GPIB
    wire = Keysight34401A.wire
    terminals_query = ""
    math_queries = ("FRES:NULL:STAT?", "CALC:STAT?")
    nplcs = (0.02, 0.2, 1, 2, 10, 20, 100, 200)
    compensates_to_ohm = 1e4
    ranges = (
        Range(1, 10),
        Range(10, 10),
        Range(100, 10, low_power_ma=1),
        Range(1e3, 1, low_power_ma=0.1),
        Range(1e4, 0.1, low_power_ma=0.01),
        Range(1e5, 0.01),
    )


class Keysight34465A(Meter):
    Options = BenchOptions
    title = "Keysight 34465A multimeter"
    model = "344(65|70)A"
    _rated_model = "34465A"
    evidence = "public driver"
    currents = "1 mA and, in low power on the same range, 0.1 mA (unconfirmed)"
    example = _LAN
    remote = ()
    math_queries = ("FRES:NULL:STAT?", "CALC:SCAL:STAT?")
    nplcs = (0.02, 0.06, 0.2, 1, 10, 100)
    compensates_to_ohm = 1e5
    divisor = 2  # the data sheet's figures are for k = 2
    limits_from_nplc = 10
    conditions = (
        "The maker's accuracy needs 90 minutes of warm-up, and a self-calibration (ACAL) within "
        "two days and 2 °C."
    )
    # Data sheet 5991-1983EN, p. 15, as transcribed in gtrfrk83/Calibration_Automation.
    ranges: ClassVar[tuple[Range, ...]] = (
        Range(100, 1, 0.1, _limits(None, (50, 40), (60, 40))),
        Range(1e3, 1, 0.1, _limits(None, (30, 5), (40, 5))),
        Range(1e4, 0.1, 0.01, _limits(None, (30, 5), (40, 5))),
        Range(1e5, 0.01, 0.005, _limits(None, (30, 5), (40, 5))),
    )


class Keysight34470A(Keysight34465A):
    """The 34470A. Its accuracy table was not seen, so none is claimed."""

    title = "Keysight 34470A multimeter"
    model = "34470A"
    _rated_model = ""
    limits_from_nplc = 0
    ranges = tuple(Range(r.ohm, r.current_ma, r.low_power_ma) for r in Keysight34465A.ranges)


class Keysight34970A(Meter):
    """The 34970A and its successors. Only half of an accuracy is confirmed, so none is claimed."""

    title = "Keysight (HP, Agilent) 34970A, 34972A or DAQ970A data acquisition unit"
    model = "3497[02]A|DAQ970A"
    evidence = "public driver"
    currents = f"{_BY_RANGE} (unconfirmed)"
    example = 'address = "GPIB0::9::INSTR"'
    wire = Wire(baud=57600, flow="xonxoff")
    settles_only_while_measuring = True  # the relay opens between scans
    nplcs = Keysight34420A.nplcs
    compensates_to_ohm = 1e4
    prelude = tuple(f"FORM:READ:{field} OFF" for field in ("CHAN", "TIME", "UNIT", "ALAR"))
    card_inputs = tuple(slot + channel for slot in (100, 200, 300) for channel in range(1, 11))
    card_lists = True
    card_close = "ROUT:SCAN"
    card_query = "ROUT:SCAN?"
    math_queries = ("CALC:SCAL:STAT?",)
    terminals_query = ""
    ranges = _USUAL_RANGES

    def excitations(
        self, sensor: Sensor, currents_ma: Sequence[float] | None
    ) -> tuple[Excitation, ...]:
        if sensor.input is None:
            raise ValueError("input is required: slot × 100 + channel, such as 101")
        return super().excitations(sensor, currents_ma)

    def _essential_settings(self, excitation: Excitation) -> Iterator[Setting]:
        yield from super()._essential_settings(excitation)
        if "DAQ970A" in self._identity_text:  # only it has a low-power mode, which we never use
            yield self._switch("FRES:POW:LIM?", "low-power ohms", on=False, optional=True)


class Keithley2000(Meter):
    title = "Keithley 2000 multimeter"
    model = r"(?<![0-9])2000(?![0-9])"
    evidence = "public driver"
    currents = f"{_BY_RANGE} (unconfirmed)"
    example = 'address = "GPIB0::16::INSTR"'
    wire = Wire(baud=4800)
    nplcs = (0.01, 0.1, 1, 2, 5, 10)
    prelude = ("INIT:CONT OFF", "FORM:ELEM READ")
    # The range is set while the meter still measures volts, so that it never autoranges.
    function = ("FRES:RANG {range}", 'FUNC "FRES"')
    card_inputs = range(1, 6)
    card_open = ("ROUT:OPEN:ALL",)
    card_query = "ROUT:CLOS:STAT?"
    terminals_query = "SYST:FRSW?"  # 1 for the front
    math_queries = ("FRES:REF:STAT?",)  # what CALC:STAT? says after a reset is unknown
    # The limits are for the mean of ten readings of 1 NPLC, which integrate as long as one of 10.
    limits_from_nplc = 1
    quiet_from_nplc = 10
    # Calibration manual 2000-905-01 F, table 1-6, from gtrfrk83/Calibration_Automation.
    ranges = tuple(
        Range(r.ohm, r.current_ma, limits={"1y": (100, 40 if r.ohm == 100 else 10)})
        for r in _USUAL_RANGES
    )

    async def identify(self) -> Identity:
        """Without a stated rate it tries 4800 and 9600 baud, and keeps the one that works."""
        try:
            return await self._clear_and_identify()
        except Fault as fault:
            if not (self.guesses_baud and fault.status in ("timeout", "garbled")):
                raise
        wire = self.link.wire
        self.link.wire = replace(wire, baud=4800 if wire.baud == 9600 else 9600)
        await self.link.open()
        return await self._clear_and_identify()

    async def _clear_and_identify(self) -> Identity:
        if not self.link.bus:
            await self.send("\x03")  # RS-232's device clear, for a meter left awaiting a trigger
        return await super().identify()


class KeithleyDmm6500(Meter):
    title = "Keithley DMM6500 multimeter"
    model = "DMM6500"
    evidence = "public driver"
    currents = f"{_BY_RANGE}; 10 mA on the 1 and 10 Ω ranges"
    example = _LAN
    remote = ()
    to_local = "logout"
    math_queries = ("FRES:REL:STAT?", "CALC:FRES:MATH:STAT?")
    nplcs = (0.01, 0.1, 1, 2, 5, 10, 12)
    compensates_to_ohm = 1e4
    function = ('SENS:FUNC "FRES"{channel}', "FRES:RANG {range}{channel}", "FRES:OCOM OFF{channel}")
    card_inputs = range(1, 6)
    card_lists = True
    card_open = ("ROUT:OPEN:ALL",)
    quiet_from_nplc = 1
    # DMM6500 data sheet, p. 9.
    ranges = (
        _six_digits(1, 10, (80, 200), (80, 200), (85, 200)),
        _six_digits(10, 10, (20, 20), (80, 20), (85, 20)),
        _six_digits(100, 1, (20, 20), (75, 20), (85, 20)),
        _six_digits(1e3, 1, (20, 6), (65, 6), (75, 6)),
        _six_digits(1e4, 0.1, (20, 6), (65, 6), (75, 6)),
        _six_digits(1e5, 0.01, (20, 6), (70, 10), (75, 10)),
    )

    def advice(self, sensor: Sensor, excitations: Sequence[Excitation]) -> list[str]:
        notes = super().advice(sensor, excitations)
        first = excitations[0]
        if not self.options.offset_compensation and (first.range_ohm or 0) <= 1e4:
            notes.append(
                "The maker's accuracy is for offset_compensation = true. Without it, each µV of "
                f"thermal EMF adds {1 / first.current_ma:g} mΩ, which is not in the budget."
            )
        return notes

    async def configure(self) -> None:
        if (language := await self._ask_trimmed("*LANG?")).strip('"').upper() != "SCPI":
            cause = f"the meter's command set is {quote(language)}; set it to SCPI and restart it"
            raise Fault("misconfigured", cause)
        await super().configure()

    def _essential_settings(self, excitation: Excitation) -> Iterator[Setting]:
        """A reset turns the filter off and autozero on. A filter would hide noise and drift."""
        yield from super()._essential_settings(excitation)
        yield self._switch("FRES:AVER:STAT?", "the meter's filter", on=False, optional=True)
        yield self._switch("FRES:AZER?", "autozero", on=True, optional=True)
