"""Isotech microK and milliK. What either says about an open input is unknown; here, 9.9E37."""

import math
import re

from drivers.simulated import scpi
from drivers.simulated.simulator import Simulator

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
        return f"{mantissa}E{int(exponent):+04}"


class MilliK(Simulator):
    sample_query = re.compile(r"READ\?", re.IGNORECASE)
    ending = b"\r"

    def power_on(self) -> None:
        self.channel, self.wires, self.range_ohm = 1, "4", 460.0
        self.resistance = self.root_two = False
        self.drive(0.0)

    async def execute(self, line: str) -> str | None:
        replies = []
        for part in line.split(";"):  # each has its full path
            header, _, argument = scpi.short(part.strip()).partition(" ")
            if header in ("READ?", "INIT"):
                reading = await self._read()
                replies += [reading] if header == "READ?" else []
            elif header in ("MILL:LIST?", "MILLIK:LIST?"):
                scanners = sorted({number // 10 for number in self.inputs if number >= 10})
                replies += [f"Isothermal Technology,millisKanner,21-P259{k},2.01" for k in scanners]
                replies += [f"Isothermal Technology,milliK,{self.options.serial_number},4.0.0"]
            elif header == "SENS:RES:WIR?":
                replies.append(self.wires)
            elif not self._set(header, argument):
                self.refuse(part)
        return "\r".join(replies) or None

    def _set(self, header: str, argument: str) -> bool:
        if header in ("MILLIK:REM", "MILLIK:LOC"):
            self.remote = header == "MILLIK:REM"
        elif header == "SENS:CHAN" and re.fullmatch("[12]|[1-4][0-7]", argument):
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
        usual_ma = math.sqrt(2) if self.root_two else 1.0
        self.switch(self.channel, 0.002 if self.range_ohm > 460 else usual_ma)
        ohm = await self.convert(1.0, self.range_ohm)
        return "9.9E37" if ohm > self.range_ohm else f"{ohm:.{5 if self.options.quantise else 11}f}"
