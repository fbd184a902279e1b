"""The multimeters, which differ by these tables. Currents are nominal."""

from collections.abc import Sequence
from typing import ClassVar

from drivers.base import Excitation, Fault, Sensor
from drivers.links.link import Wire, quote
from drivers.meter import Meter, MeterOptions, Range
from drivers.scanner import OneInputOptions

_LAN = 'address = "tcp://192.0.2.10:5025"'
_GPIB = 'address = "GPIB0::22::INSTR"'
_BY_RANGE = "1 mA; 0.1 mA only on the 10 kΩ range"
_USUAL_RANGES = (Range(100, 1), Range(1e3, 1), Range(1e4, 0.1), Range(1e5, 0.01))


class BenchOptions(MeterOptions, OneInputOptions):
    pass


def _fluke(ohm: float, current_ma: float, *limits: tuple[float, float]) -> Range:
    day, quarter, year = limits
    return Range(ohm, current_ma, None, {"24h": day, "90d": quarter, "1y": year}, ohm / 1e6)


class Fluke8846A(Meter):
    Options = BenchOptions
    title = "Fluke 8846A multimeter"
    model = "884[56]A"
    evidence = "vendor manual"
    currents = f"{_BY_RANGE}; 5 mA on the 10 Ω range"
    example = 'address = "tcp://192.0.2.10:3490"'
    optional = ("SENS:FRES:FILT:DIG OFF",)  # CONF turns this moving average on
    # 8845A/8846A data sheet, p. 5. Fluke's documents disagree on the current at 100 kohm, so
    # that range is left out.
    ranges: ClassVar[tuple[Range, ...]] = (
        _fluke(10, 5, (0.003, 0.01), (0.008, 0.03), (0.01, 0.03)),
        _fluke(100, 1, (0.003, 0.003), (0.008, 0.004), (0.01, 0.004)),
        _fluke(1e3, 1, (0.002, 0.0005), (0.008, 0.001), (0.01, 0.001)),
        _fluke(1e4, 0.1, (0.002, 0.0005), (0.008, 0.001), (0.01, 0.001)),
        _fluke(1e6, 0.01, (0.002, 0.001), (0.008, 0.001), (0.01, 0.001)),
    )

    def stranger(self, text: str) -> Fault:
        if text.split(",")[1].strip() == "45":
            return Fault("misconfigured", "the meter emulates a Fluke 45; set its language to 8846")
        return super().stranger(text)


class Fluke8845A(Fluke8846A):
    """Its accuracy table was not seen, so none is claimed."""

    title = "Fluke 8845A multimeter"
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
    ranges = _USUAL_RANGES


class Keysight34420A(Meter):
    Options = BenchOptions
    title = "Keysight (HP, Agilent) 34420A nanovolt and micro-ohm meter"
    model = "34420A"
    evidence = "public driver"
    currents = "1 mA and, in low power, 0.1 mA; 10 mA only if asked for (unconfirmed)"
    example = _GPIB
    wire = Keysight34401A.wire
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
    title = "Keysight 34465A or 34470A multimeter"
    model = "344(65|70)A"
    evidence = "public driver"
    currents = "1 mA and, in low power on the same range, 0.1 mA (unconfirmed)"
    example = _LAN
    remote = ()
    nplcs = (0.02, 0.06, 0.2, 1, 10, 100)
    compensates_to_ohm = 1e5
    ranges = (
        Range(100, 1, low_power_ma=0.1),
        Range(1e3, 1, low_power_ma=0.1),
        Range(1e4, 0.1, low_power_ma=0.01),
        Range(1e5, 0.01, low_power_ma=0.005),
    )


class Keysight34970A(Meter):
    title = "Keysight (HP, Agilent) 34970A or 34972A data acquisition unit"
    model = "3497[02]A"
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
    ranges = _USUAL_RANGES

    def excitations(
        self, sensor: Sensor, currents_ma: Sequence[float] | None
    ) -> tuple[Excitation, ...]:
        if sensor.input is None:
            raise ValueError("input is required: slot × 100 + channel, such as 101")
        return super().excitations(sensor, currents_ma)


class Keithley2000(Meter):
    title = "Keithley 2000 multimeter"
    model = r"\b2000\b"
    evidence = "public driver"
    currents = f"{_BY_RANGE} (unconfirmed)"
    example = 'address = "GPIB0::16::INSTR"'
    nplcs = (0.01, 0.1, 1, 2, 5, 10)
    prelude = ("INIT:CONT OFF", "FORM:ELEM READ")
    # The range is set while the meter still measures volts, so that it never autoranges.
    function = ("FRES:RANG {range}", 'FUNC "FRES"')
    card_inputs = range(1, 6)
    card_open = ("ROUT:OPEN:ALL",)
    ranges = _USUAL_RANGES


def _dmm6500(ohm: float, current_ma: float, *year: float) -> Range:
    return Range(ohm, current_ma, limits={"1y": (year[0], year[1])} if year else {})


class KeithleyDmm6500(Meter):
    title = "Keithley DMM6500 multimeter"
    model = "DMM6500"
    evidence = "public driver"
    currents = f"{_BY_RANGE}; 10 mA on the 1 and 10 Ω ranges"
    example = _LAN
    remote = ()
    to_local = "logout"
    nplcs = (0.01, 0.1, 1, 2, 5, 10, 12)
    compensates_to_ohm = 1e4
    function = ('SENS:FUNC "FRES"{channel}', "FRES:RANG {range}{channel}", "FRES:OCOM OFF{channel}")
    card_inputs = range(1, 6)
    card_lists = True
    card_open = ("ROUT:OPEN:ALL",)
    # DMM6500 data sheet, p. 9.
    ranges = (
        _dmm6500(1, 10),
        _dmm6500(10, 10, 0.0085, 0.0020),
        _dmm6500(100, 1, 0.0085, 0.0020),
        _dmm6500(1e3, 1, 0.0075, 0.0006),
        _dmm6500(1e4, 0.1, 0.0075, 0.0006),
        _dmm6500(1e5, 0.01),
    )

    async def configure(self) -> None:
        if (language := await self.ask("*LANG?")) != "SCPI":
            cause = f"the meter's command set is {quote(language)}; set it to SCPI and restart it"
            raise Fault("misconfigured", cause)
        await super().configure()
