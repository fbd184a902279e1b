"""The RB-7, an imaginary bridge on which to try the `generic` driver."""

import math
import re
from typing import Literal

from drivers.simulated.simulator import Simulator, SimulatorOptions

_MILLIAMPS = {"1": 1.0, "2": 1.414, "3": 0.5}
_VALID = {"UNIT": "OHM|RATIO|C", "CH": "0?[1-8]", "I": "[123]"}
_CYCLE_S = 1.4


class Rb7Options(SimulatorOptions):
    runs_freely: bool = False  # R? gives the last result at once, and starts none
    acknowledges: Literal["", "OK"] = ""  # the reply to a setting


class Rb7(Simulator):
    """It wakes in Celsius, on input 1 at 1 mA."""

    Options = Rb7Options
    options: Rb7Options
    sample_query = re.compile(r"^R\?$")
    ending = b"\r"

    def power_on(self) -> None:
        self.settings = {"UNIT": "C", "CH": "1", "I": "1"}
        self._apply()

    async def execute(self, line: str) -> str | None:
        _, ohm, _ = self.latest(_CYCLE_S) if self.options.runs_freely else (0, 0.0, False)
        name, _, value = line.partition(" ")
        self.remote = line != "LOC"
        if line == "ID?":
            return f"RB-7 bridge no. {self.options.serial_number}"
        if line == "R?":
            return self._show(
                self.shown(ohm) if self.options.runs_freely else await self.convert(_CYCLE_S)
            )
        if name.endswith("?") and name[:-1] in self.settings:
            return f"{name[:-1]} {self.settings[name[:-1]]}"
        if name in _VALID and re.fullmatch(_VALID[name], value):
            self.settings[name] = value
            self._apply()
        elif line != "LOC":
            self.refuse(line)
            return None
        return self.options.acknowledges or None

    def _apply(self) -> None:
        number = self.input if self.options.scanner else int(self.settings["CH"])
        self.switch(number, _MILLIAMPS[self.settings["I"]])

    def _show(self, ohm: float) -> str:
        if math.isinf(ohm) or ohm > 1e4:
            return "R=OVER"
        decimals = 5 if self.options.quantise else 10
        form = ".12e" if self.has("spelling") else f".{decimals}f"
        match self.settings["UNIT"]:
            case "OHM":
                return f"R={ohm:{form}} Ohm"
            case "RATIO":
                return f"W={ohm / self.options.standard_ohm:.{decimals + 2}f}"
        return f"T={(ohm - 100) / 0.385:.3f} C"
