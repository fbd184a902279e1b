"""SCPI multimeters."""

import math
import re
from collections import deque
from dataclasses import dataclass

from drivers.simulated import scpi
from drivers.simulated.meter_models import MODELS
from drivers.simulated.simulator import Simulator, SimulatorOptions

_FRONT = 0
_UNDEFINED = '-113,"Undefined header"'
_OUT_OF_RANGE = '-222,"Data out of range"'
_CONFLICT = '-221,"Settings conflict"'
_SWITCHES = {"ON": True, "1": True, "OFF": False, "0": False}
_HARMLESS = ("ABOR", "*TRG")
# Settings that are read back as they were written, with their values after a reset.
_REMEMBERED = {
    "TRIG:SOUR": "IMM",
    "TRIG:COUN": "1",
    "TRIG:DEL": "0",
    "TRIG:DEL:AUTO": "1",
    "SAMP:COUN": "1",
    "DISP": "1",
}
_UNCONFIRMED = re.compile(
    r"(ROUT:.*|CALC.*|SYST:FRSW|FRES:(NPLC|RANG:AUTO|OCOM|AVER|AZER|FILT:DIG|NULL|RE[FL]))\?"
)
_NULL_OHM = 0.02  # what a null or a scale takes off each reading


class _Refused(Exception):
    pass


@dataclass
class _Setup:
    flags: set[str]
    function: str = "VOLT"
    range_ohm: float = 1000.0
    nplc: float = 10.0


class MeterOptions(SimulatorOptions):
    reads_in_local: bool = False  # whether a real meter does is unconfirmed


class Multimeter(Simulator):
    Options = MeterOptions
    options: MeterOptions
    at_rear: bool | None = None  # the front/rear switch; None: at the rear if a card is in use
    sample_query = re.compile(r"READ\?|FETCH?\?|MEAS\w*:", re.IGNORECASE)

    def power_on(self) -> None:
        self.model = MODELS[self.name]
        self.ending = self.model.ending
        self.errors: deque[str] = deque(maxlen=16)
        self._reset()
        self._continuous = "INIT:CONT" in self.model.extras
        self._apply()

    async def execute(self, line: str) -> str | None:
        replies = []
        try:
            if line == "\x03":  # RS-232's device clear
                return None
            if self.has("few-queries") and line.count("?") > 1:
                raise _Refused(_UNDEFINED)
            for header, arguments in scpi.commands(line):
                header = re.sub("^SENS:|:(STAT|UPP|NEXT)(?=[?]?$)", "", header)
                if (reply := await self._obey(header, list(arguments))) is not None:
                    replies.append(reply)
                self._apply()
        except _Refused as error:  # and the rest of the line is skipped
            self.errors.append(str(error))
            self.refuse(line)
        return ";".join(replies) or None

    async def _obey(self, header: str, arguments: list[str]) -> str | None:
        self.remote = self.remote or self.on_bus or "SYST:REM" not in self.model.extras
        channel = self._channel(arguments)
        if self.has("few-queries") and _UNCONFIRMED.fullmatch(header):
            raise _Refused(_UNDEFINED)
        if header in self.model.constants:
            return self.model.constants[header]
        if header.rstrip("?") in self._remembered:
            return self._remember(header, arguments)
        if header in self.model.extras or header in _HARMLESS:
            return self._extra(header, arguments, channel)
        if channel and not self.model.setup_by_channel:
            raise _Refused(_UNDEFINED)
        setup = self._setup(channel)
        match header:
            case "READ?" | "FETC?" | "MEAS:FRES?":
                if header == "MEAS:FRES?":
                    self._configure(setup, arguments, channel)
                count = int(self._remembered["SAMP:COUN"])
                return ",".join(
                    [await self._read(triggered=header != "FETC?") for _ in range(count)]
                )
            case "*IDN?":
                identity = self.has("spelling") and self.model.other_identity
                return (identity or self.model.identity).replace("#", self.options.serial_number)
            case "*OPC?":
                return "1"
            case "*RST":
                self._reset()
                self.remote = self.remote and not self.has("local-after-reset")
            case "*CLS":
                self.errors.clear()
            case "SYST:ERR?":
                return self.errors.popleft() if self.errors else self.model.no_error
            case "INIT":
                pass
            case "CONF:FRES" if self.model.has_conf:
                self._configure(setup, arguments, channel)
            case _:
                return self._setting(header, arguments, setup)
        return None

    def _setting(self, header: str, arguments: list[str], setup: _Setup) -> str | None:
        value = arguments[0].strip("'\"").upper() if arguments else ""
        switches = ("FRES:RANG:AUTO", *self.model.flags, *self.model.math)
        match header:
            case "FUNC" if scpi.short(value) in ("FRES", "RES", "VOLT", "VOLT:DC"):
                setup.function = scpi.short(value)
            case "FUNC?" if self.has("spelling"):
                return f"'{setup.function.lower()}'"
            case "FUNC?":
                return f'"{setup.function}"' if self.model.has_conf else setup.function
            case "FRES:RANG":
                self._set_range(setup, value)
            case "FRES:RANG?":
                return format(setup.range_ohm, ".0f" if self.has("spelling") else "+.8E")
            case "FRES:NPLC" if 0.0005 <= _number(value) <= self.model.most_nplc:
                setup.nplc = _number(value)
            case "FRES:NPLC":
                raise _Refused(_OUT_OF_RANGE)
            case "FRES:NPLC?":
                return f"{setup.nplc:+.8E}"
            case _ if header.rstrip("?") not in switches:
                raise _Refused(_UNDEFINED)
            case _ if header.endswith("?"):
                states = ("OFF", "ON") if self.has("spelling") else ("0", "1")
                return states[header[:-1] in setup.flags]
            case _ if value in _SWITCHES:
                (setup.flags.add if _SWITCHES[value] else setup.flags.discard)(header)
            case _:
                raise _Refused(_OUT_OF_RANGE)
        return None

    def _extra(self, header: str, arguments: list[str], channel: int) -> str | None:
        match header:
            case "SYST:REM":
                self.remote = True
            case "SYST:LOC" | "LOGOUT":
                self.remote = False
            case "INIT:CONT":
                self._continuous = _SWITCHES.get("".join(arguments).upper(), True)
            case "ROUT:CLOS" | "ROUT:SCAN" | "ROUT:OPEN:ALL":
                self._closed = channel
            case "ROUT:SCAN?":
                channels = f"(@{self._closed or ''})"
                return channels if self.has("spelling") else f"#1{len(channels)}{channels}"
            case "ROUT:CLOS?":
                sense = f",{self._closed + 5}" if self.has("spelling") else ""
                return f"(@{self._closed}{sense})" if self._closed else "(@)"
            case "ROUT:TERM?" | "SYST:FRSW?":
                at_rear = bool(self._closed) if self.at_rear is None else self.at_rear
                return (("1", "0") if "FRSW" in header else ("FRON", "REAR"))[at_rear]
            case "*LANG?":
                return "SCPI"
        return None

    def _remember(self, header: str, arguments: list[str]) -> str | None:
        if header.endswith("?"):
            return self._remembered[header[:-1]]
        value = scpi.short(",".join(arguments))
        if header == "SAMP:COUN" and not re.fullmatch(r"[1-9]\d{0,3}", value):
            raise _Refused(_OUT_OF_RANGE)
        self._remembered[header] = {"ON": "1", "OFF": "0"}.get(value, value)
        return None

    def _reset(self) -> None:
        self._remembered = {**_REMEMBERED, **self.model.remembered}
        self._setups: dict[int, _Setup] = {}
        self._closed = _FRONT
        self._continuous = False
        self._average: deque[float] = deque(maxlen=10)

    def _channel(self, arguments: list[str]) -> int:
        if not (arguments and arguments[-1].startswith("(@")):
            return _FRONT
        found = re.fullmatch(r"\(@(\d{1,3})\)", arguments.pop())
        if not found or int(found[1]) not in self.model.channels:
            raise _Refused(_OUT_OF_RANGE)
        return int(found[1])

    def _setup(self, channel: int) -> _Setup:
        key = channel if self.model.setup_by_channel else _FRONT
        if key not in self._setups:
            self._setups[key] = _Setup({"FRES:RANG:AUTO", "FRES:AZER"})
        return self._setups[key]

    def _configure(self, setup: _Setup, arguments: list[str], channel: int) -> None:
        setup.flags = {"FRES:RANG:AUTO"} | {"FRES:FILT:DIG"}.intersection(self.model.flags)
        if arguments and arguments[0].upper() not in ("DEF", "AUTO"):
            self._set_range(setup, arguments[0])
        setup.function, setup.nplc = "FRES", 10.0
        self._continuous = False
        self._closed = channel or self._closed

    def _set_range(self, setup: _Setup, text: str) -> None:
        if not (holding := [ohm for ohm in self.model.milliamps if ohm >= _number(text)]):
            raise _Refused(_OUT_OF_RANGE)
        setup.range_ohm = holding[0]
        setup.flags.discard("FRES:RANG:AUTO")

    def _apply(self, scanning: bool = False) -> None:
        setup = self._setup(self._closed)
        number = self.input if self.options.scanner else self._closed or 1
        if "FRES:RANG:AUTO" in setup.flags and number in self.inputs and setup.function != "VOLT":
            ohm = self.inputs[number or 1].resistance_ohm()
            setup.range_ohm = next((r for r in self.model.milliamps if ohm <= 1.2 * r), 1e6)
        table = self.model.low_power if "FRES:POW:LIM" in setup.flags else self.model.milliamps
        sourcing = "RES" in setup.function and (scanning or "ROUT:SCAN" not in self.model.extras)
        self.switch(number, table[setup.range_ohm] if sourcing else 0.0)

    async def _read(self, *, triggered: bool) -> str:
        if not (self.remote or self.options.reads_in_local):
            raise _Refused('+550,"Command not allowed in local"')
        if triggered and self._continuous:
            raise _Refused('-213,"Init ignored"')
        if "ROUT:SCAN" in self.model.extras and not self._closed:
            raise _Refused(_CONFLICT)
        setup = self._setup(self._closed)
        if "RES" not in setup.function:
            return f"{0.10234567:+.8E}"  # volts that could pass for a small resistance
        self._apply(scanning=True)
        passes = 4 if "FRES:OCOM" in setup.flags else 2
        ohm = await self.convert(passes * setup.nplc / 50, setup.range_ohm)
        if abs(ohm) > 1.2 * setup.range_ohm:
            return f"{9.9e37:+.8E}"
        if "FRES:FILT:DIG" in setup.flags:
            self._average.append(ohm)
            ohm = math.fsum(self._average) / len(self._average)
        if setup.flags.intersection(self.model.math):
            ohm -= _NULL_OHM
        if not self.options.quantise:
            return f"{ohm:.12e}" if self.has("spelling") else f"{ohm:+.12E}"
        step_ohm = setup.range_ohm * self.model.step
        return format(round(ohm / step_ohm) * step_ohm, self.model.form)


def _number(text: str) -> float:
    if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(E[+-]?\d+)?", text, re.IGNORECASE):
        raise _Refused('-104,"Data type error"')
    return float(text)
