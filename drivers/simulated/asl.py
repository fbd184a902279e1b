"""ASL F18 and F900."""

import math
import re
from typing import Literal

from drivers.simulated.simulator import Simulator, SimulatorOptions

_HIGHEST = {"B": 2, "G": 7, "SRC": 2, "FRQ": 1, "CHK": 2, "MET": 2, "REF": 2, "DAC": 3, "SRM": 255}
_MILLIAMPS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50)


class AslOptions(SimulatorOptions):
    # The real layout of the reply to Q is unknown, so a driver must cope with each of these.
    report: Literal["mnemonics", "opaque", "digits", "none"] = "mnemonics"


class AslBridge(Simulator):
    Options = AslOptions
    options: AslOptions
    queues_replies = False
    sample_query = re.compile(r"^\?$")

    def power_on(self) -> None:
        self.settings = dict.fromkeys(_HIGHEST, 0) | {"C": 3, "G": 4, "FRQ": 1, "DAC": 2}
        self.automatic = True
        self._preset = 0.0
        self._apply()

    def addressed_to_talk(self) -> None:
        self.receive(b"?\n")

    def go_to_local(self) -> None:
        """Only OFL does that."""

    async def execute(self, line: str) -> str | None:
        cycle_s = (2, 10, 50)[self.settings["B"]]
        _, ratio, moving = self.latest(cycle_s, self.options.standard_ohm)
        if line == "?":
            return self._reading(self.shown(ratio), moving)
        if line == "Q":
            return self._report()
        if line in ("ONL", "OFL"):
            self.remote = line == "ONL"
        elif not (self.remote and self._set(line, ratio)):
            self.refuse(line)
        self._apply()
        return None

    def _set(self, line: str, ratio: float) -> bool:
        if line in ("AU", "MAN", "PA") or re.fullmatch(r"P[01]\.\d+", line):
            self.automatic = line == "AU"
            self._preset = float(line[1:]) if "." in line else ratio
            return True
        if not (found := re.fullmatch(r"([A-Z]+)(\d{1,3})", line)):
            return False
        name, number = found[1], int(found[2])
        if number > _HIGHEST.get(name, 18 if name == "C" else -1) or line == "C9":
            return False
        if name != "G" or self.settings["MET"] != 1:
            self.settings[name] = number
        return True

    def _apply(self) -> None:
        """The front panel keeps settings of its own: here 1 mA."""
        root_two, step = divmod(self.settings["C"] if self.remote else 3, 10)
        self.drive(_MILLIAMPS[step] * (math.sqrt(2) if root_two else 1.0))

    def _reading(self, ratio: float, moving: bool) -> str:
        ratio = (ratio, 0.0, 1.0)[self.settings["CHK"]]
        decimals = 7 if self.name == "asl-f18" and self.options.quantise else 9
        flag = "L" if moving or self.fault == "unbalanced" else "B"
        if not self.automatic:
            ratio, flag = self._preset, "L" if self._preset < ratio else "H"
        if ratio >= 1.3:
            ratio, flag = 1.3 - 10**-decimals, "E" if math.isinf(ratio) else "L"
        return f"{ratio:{' ' if self.has('spelling') else '+'}.{decimals}f}{flag}"

    def _report(self) -> str | None:
        if self.options.report == "none":
            return None
        if self.options.report == "digits":
            numbers = (self.remote, self.automatic, *self.settings.values())
            return "".join(f"{number:03d}" for number in numbers).zfill(70)
        words = ["ONL" if self.remote else "OFL", "AU" if self.automatic else "MAN"]
        words += [f"{name}{number}" for name, number in self.settings.items()]
        text = " ".join(words)
        return (text if self.options.report == "mnemonics" else text.lower()[::-1]).ljust(70)
