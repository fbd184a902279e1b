"""Guildline's comparators: the 6675A as far as it is known, and the operator of a 9975."""

import math
import re

from drivers.simulated.simulator import Simulator

_COMMAND_ERROR, _EXECUTION_ERROR, _POWER_ON = 32, 16, 128
_REQUIRED = ("SYST", "TERS", "VERB", "REMO", "LOCA", "CONF", "RESI", "MEAS", "UNIT", "FETC")


class Comparator(Simulator):
    sample_query = re.compile(r"^FETC", re.IGNORECASE)

    def power_on(self) -> None:
        self.set_up = ["0", "100", "NONE", "100", "20", "1", "10"]
        self.unit = "O"
        self.terse = self.running = False
        self._events = _POWER_ON
        self._started_s = 0.0
        self._fetched = 0.0
        self._result = 0.0
        self.drive(0.0)

    async def execute(self, line: str) -> str | None:
        header, _, argument = line.upper().partition(" ")
        header = re.sub("[A-Z]+", lambda w: w[0][:4] if w[0][:4] in _REQUIRED else w[0], header)
        if header.endswith("?"):
            reply = self._answer(header)
            terse = self.terse and not self.has("spelling")
            return reply if terse or not reply or header[0] == "*" else f"{header[:-1]} {reply}"
        if header in ("SYST:REMO", "SYST:LOCA"):
            self.remote = header == "SYST:REMO"
        elif header == "*CLS":
            self._events = 0
        elif self.remote:  # in local, settings are ignored without a word
            self._set(header, argument)
        return None

    def _answer(self, header: str) -> str | None:
        match header:
            case "*IDN?":
                if self.has("spelling"):
                    return "Guildline 6675A rev. C"
                return f"Guildline Instruments,6675A,{self.options.serial_number},1.0"
            case "*ESR?":
                events, self._events = self._events, 0
                return str(events)
            case "*STB?":
                overrange = self.running and self.measure() / self.options.standard_ohm > 13.4
                ready = self._results() > self._fetched
                if not self.lasting(1):  # without delays, the next is ready once this has been seen
                    self._fetched = 0
                return str(overrange + 2 * ready)
            case "FETC?":
                if self._results() > self._fetched:
                    self._fetched = self._results()
                    per_ohm = self.options.standard_ohm if self.unit == "R" else 1.0
                    self._result = self.measure(per_ohm=per_ohm)
                digits = 9 if self.options.quantise else 13
                value = min(self.shown(self._result), 9.9e37)
                if self.has("spelling") and value < 100:
                    return f"{value:.{digits}f}".lstrip("0")
                return f"{value:.{digits}E}"
            case "MEAS?":
                return str(int(self.running))
            case "MEAS:UNIT?":
                return self.unit
            case "CONF:RESI?":
                return ", ".join(self.set_up)
        self._reject(header, _COMMAND_ERROR)
        return None

    def _set(self, header: str, argument: str) -> None:
        fields = [field.strip() for field in argument.split(",")]
        if header in ("SYST:TERS", "SYST:VERB"):
            self.terse = header == "SYST:TERS"
        elif header == "MEAS:UNIT" and argument in ("R", "O"):
            self.unit = argument
        elif header == "MEAS" and argument in ("0", "1"):
            self.running = argument == "1"
            self._started_s, self._fetched = self.clock.monotonic(), 0
            self.drive(float(self.set_up[5]) if self.running else 0.0)
        elif header == "CONF:RESI" and re.fullmatch(r"0,[\d.]+,\w+(,\d+\.?\d*){4}", argument):
            standard_ma = float(fields[5]) * float(fields[3]) / self.options.standard_ohm
            if self.running or standard_ma > 1.001 * float(fields[6]) or not float(fields[4]):
                self._reject(header, _EXECUTION_ERROR)
            else:
                self.set_up = fields
        elif (header, argument) != ("CONF", "0"):
            self._reject(header, _COMMAND_ERROR)

    def _results(self) -> float:
        """How many there have been since the start. The first takes four reversals."""
        if not self.running:
            return 0
        if not (reversal_s := self.lasting(float(self.set_up[4]))):
            return 1
        return max(0, math.floor((self.clock.monotonic() - self._started_s) / reversal_s) - 3)

    def _reject(self, header: str, bit: int) -> None:
        self._events |= bit
        self.refuse(header)


class Operator(Simulator):
    """Reads the prompts, works the switches and types what the dials show."""

    sample_query = re.compile(r"ratio|Type it")
    ending = b"\n"

    def power_on(self) -> None:
        self._dials = ""

    async def execute(self, line: str) -> str | None:
        if found := re.search(r"connect input (\d+)", line):
            self.switch(int(found[1]), 0.0)
        elif found := re.search(r"Set the current to ([\d.]+) mA", line):
            current_ma = float(found[1])
            plain_ma = float(f"{current_ma / math.sqrt(2):.2g}")
            on_root_two = abs(plain_ma * math.sqrt(2) / current_ma - 1) < 4e-4
            self.drive(plain_ma * math.sqrt(2) if on_root_two else current_ma)
        elif self.sample_query.search(line):
            if line.startswith("Balance"):
                ratio = await self.convert(30, per_ohm=self.options.standard_ohm)
                digits = 8 if self.options.quantise else 12
                unreadable = ratio > 11 or self.fault == "unbalanced"
                self._dials = "none" if unreadable else f"{ratio:.{digits}f}"
            return self._dials
        elif not line.startswith("Check that"):
            self.refuse(line)
        return ""
