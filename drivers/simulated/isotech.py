"""Isotech microK and milliK. What either says about an open input is unknown; here, 9.9E37."""

import math
import re
from typing import Annotated

from pydantic import Field

from drivers.simulated import scpi
from drivers.simulated.simulator import Simulator, SimulatorOptions

_INTERNAL_OHM = {201: 1.0, 202: 10.0, 203: 25.0, 204: 100.0, 205: 400.0}
_MEASURE = re.compile(r"MEAS:(RAT|FRES)(\d+):REF(\d+)\?")


class MicroK(Simulator):
    sample_query = re.compile(r"^MEAS", re.IGNORECASE)
    ending = b"\r"

    def power_on(self) -> None:
        self.drive(0.0)

    async def execute(self, line: str) -> str | None:
        for header, arguments in scpi.commands(line)[:1]:
            if header == "*IDN?":
                if self.has("spelling"):
                    return "Isotech microsKanner 1.02"
                return f"Isothermal Technology, microK 70, {self.options.serial_number}, 1.24"
            found = _MEASURE.fullmatch(header)
            if found and re.fullmatch(r"\d+\.?\d*,\d+\.?\d*", ",".join(arguments)):
                number, reference = int(found[2]), int(found[3])
                range_ohm, current_ma = map(float, arguments)
                exists = number in (1, 2, 3, *range(10, 100)) and number != reference
                if exists and reference in (1, 2, 3, *_INTERNAL_OHM) and 0 < current_ma <= 10:
                    self.switch(number, current_ma)
                    return await self._measure(found[1] == "RAT", reference, range_ohm)
        self.refuse(line)
        return None

    async def _measure(self, as_ratio: bool, reference: int, range_ohm: float) -> str:
        standard_ohm = self.options.standard_ohm
        if abs(_INTERNAL_OHM.get(reference, standard_ohm) / standard_ohm - 1) > 0.1:
            standard_ohm = _INTERNAL_OHM[reference]
        ratio = await self.convert(1.6, per_ohm=standard_ohm)
        limit_mv = 125 if range_ohm * self.current_ma <= 125 else 500
        value = ratio if as_ratio else ratio * standard_ohm
        if max(ratio, 1) * standard_ohm * self.current_ma > limit_mv:
            value = 9.9e37
        mantissa, exponent = f"{value:.10E}".split("E")
        text = f"{mantissa}E{int(exponent):+04}"
        return text.replace("E+", "E") if self.has("spelling") else text


class MilliKOptions(SimulatorOptions):
    second_current_ma: Annotated[float, Field(gt=0)] = math.sqrt(2)


class MilliK(Simulator):
    Options = MilliKOptions
    options: MilliKOptions
    sample_query = re.compile(r"READ\?|FETC|MEAS", re.IGNORECASE)
    ending = b"\r"

    def power_on(self) -> None:
        self.channel, self.wires, self.range_ohm = 1, "4", 460.0
        self.resistance = self.root_two = False
        self._reading = "0.00000"
        self.drive(0.0)

    async def execute(self, line: str) -> str | None:
        replies = []
        for part in line.split(";"):  # each has its full path
            header, _, argument = scpi.short(part.strip()).partition(" ")
            if found := re.fullmatch(
                r"MEAS:RES(\d+)\? ([\d.]+),(\w+),(\d)", f"{header} {argument}"
            ):
                names = ("SENS:CHAN", "SENS:RES:RANG", "SENS:CURR", "SENS:RES:WIR", "SENS:FUNC")
                for name, value in zip(names, (*found.groups(), "RES"), strict=True):
                    self._set(name, value)
                header, argument = "READ?", ""
            if header in ("READ?", "INIT") and re.fullmatch(r"([1-9]\d?)?", argument):
                self._reading = ",".join([await self._read() for _ in range(int(argument or 1))])
                replies += [self._reading] if header == "READ?" else []
            elif header == "FETC?":
                replies.append(self._reading)
            elif header in ("MILL:LIST?", "MILLIK:LIST?"):
                scanners = range(1, max(self.inputs, default=0) // 10 + 1)
                replies += [f"Isothermal Technology,millisKanner,21-P259{k},2.01" for k in scanners]
                replies += [f"Isothermal Technology,milliK,{self.options.serial_number},4.0.0"]
            elif reply := self._setting(header):
                replies.append(reply)
            elif not self._set(header, argument):
                self.refuse(part)
        return "\r".join(replies) or None

    def _setting(self, query: str) -> str | None:
        if query == "SENS:RES:WIR?":
            return self.wires
        if self.has("few-queries"):
            return None
        other = self.has("spelling")
        return {
            "SENS:CHAN?": str(self.channel),
            "SENS:RES:RANG?": "Error: Invalid range" if other else f"{self.range_ohm:g}",
            "SENS:CURR?": f"{self._milliamps():.1f}" if other else f"{self._milliamps() / 1000:g}",
        }.get(query)

    def _milliamps(self) -> float:
        usual_ma = self.options.second_current_ma if self.root_two else 1.0
        return 0.002 if self.range_ohm > 460 else usual_ma

    def _set(self, header: str, argument: str) -> bool:
        if header in ("MILLIK:REM", "MILLIK:LOC"):
            self.remote = header == "MILLIK:REM"
        elif header == "SENS:CHAN" and re.fullmatch("[12]|[1-4][0-7]", argument):
            if int(argument) // 10 <= max(self.inputs, default=0) // 10:  # or else it is ignored
                self.channel = int(argument)
        elif header == "SENS:FUNC":
            self.resistance = argument == "RES"
        elif header == "SENS:RES:RANG" and re.fullmatch(r"\d+\.?\d*", argument):
            self.range_ohm = next((ohm for ohm in (115, 460) if float(argument) <= ohm), 5e5)
        elif header == "SENS:RES:WIR" and argument in ("3", "4"):
            self.wires = argument
        elif header == "SENS:CURR" and argument in ("NORM", "ROOT2"):
            self.root_two = argument == "ROOT2"
        else:
            return False
        return True

    async def _read(self) -> str:
        """Only now do the channel and the current change."""
        if not self.resistance:
            return "0.000123"
        self.switch(self.channel, self._milliamps())
        ohm = await self.convert(1.0, self.range_ohm)
        if ohm > self.range_ohm:
            return "9.9E37"
        if self.has("spelling"):
            return f"{ohm:+.12e}"
        return f"{ohm:.{5 if self.options.quantise else 11}f}"
