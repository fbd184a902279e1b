"""Hart 1590 and 1502A. What either says about an open input is unknown; here, 9.9E37."""

import re

from drivers.simulated.simulator import Simulator

_ENDINGS = {"cr": b"\r", "lf": b"\n", "cl": b"\r\n"}
_STANDARDS_OHM = ("100.00000", "1.0000000", "10.000000", "100.00000", "10000.000")


def _display(ohm: float, unit: str, decimals: int) -> str:
    if ohm > 1e6:
        return f"9.9E+37 {unit}"
    return f"{ohm if unit == 'O' else (ohm - 100) / 0.385:.{decimals}f} {unit}"


class SuperThermometer(Simulator):
    sample_query = re.compile(r"^tem$", re.IGNORECASE)
    ending = b"\n"

    def power_on(self) -> None:
        self.milliamps: dict[int, float] = {}
        self.times = {"ct": 2.0, "si": 2.0, "st": 2.0}
        self.unit = "O"  # it can be changed only on the panel
        self.stamps = {"ieed": "off", "ieet": "on"}
        self.running = False
        self._fetched = 0.0
        self._result = (0.0, 1, 0.0)  # its cycle, channel and value
        self._last_ohm: dict[int, float] = {}  # by channel
        self.switch(1, 0.0)

    async def execute(self, line: str) -> str | None:
        replies = [self._obey(part.strip().lower()) for part in line.split("&")]
        return "\n".join(filter(None, replies)) or None

    def _obey(self, command: str) -> str | None:
        if self.running:
            cycle, ohm, straddled = self.latest(self.times["ct"])
            self._result = (cycle, self._result[1] if straddled else self.input or 1, ohm)
            self._last_ohm[self._result[1]] = ohm
        cycle, channel, ohm = self._result
        name, _, value = command.partition("=")
        probe = re.fullmatch(r"pcu\((\d+)\)", name)
        number = float(value) if re.fullmatch(r"\d+\.?\d*", value) else 0.0
        if command == "v":
            return "ver: 1590" if self.has("spelling") else "VER: 1590,1.10"
        if command == "new":
            return f"NEW: {int(cycle > self._fetched)}"
        if command == "tem":
            self._fetched = cycle
            return self._line(channel, self.shown(ohm))
        if found := re.fullmatch(r"tc\((\d+)\)", command):
            return self._line(int(found[1]), self._last_ohm.get(int(found[1]), 0.0))
        if found := re.fullmatch(r"rr\(([0-4])\)", command):
            place = "EXT" if found[1] == "0" else "INT"
            return f"REF RES {found[1]} ({place}): {_STANDARDS_OHM[int(found[1])]}"
        if command in self.times:
            return f"{self.times[command]:g}"
        if command in self.stamps:
            return f"IEEE {'DATE' if command == 'ieed' else 'TIME'}: {self.stamps[command].upper()}"
        if command == "ter":
            return (
                f"IEEE TERM: {next(k for k, end in _ENDINGS.items() if end == self.ending).upper()}"
            )
        if probe and not value:
            current_ma = self.milliamps.get(int(probe[1]), 1.0)
            if self.has("spelling"):
                return f"{probe[1]}: {current_ma:.4E} mA"
            return f"PROBE CURRENT {probe[1]}: {current_ma:.3f}"
        selected = self.input or 1
        if probe and 0.001 <= number <= 20:
            self.milliamps[int(probe[1])] = round(number, 3)
        elif name == "ch" and 1 <= number <= 52:
            selected = int(number)
        elif name == "sact" and value in ("r", "run", "st"):
            self.running = value != "st"
        elif name in self.times and number >= 2:
            self.times[name] = number
        elif name in self.stamps and value in ("on", "off"):
            self.stamps[name] = value
        elif name == "ter" and value in _ENDINGS:
            self.ending = _ENDINGS[value]
        elif command != "rf":
            self.refuse(command)
        self.switch(selected, self.milliamps.get(selected, 1.0) if self.running else 0.0)
        return None

    def _line(self, channel: int, ohm: float) -> str:
        line = f"{channel}: {_display(ohm, self.unit, 6 if self.options.quantise else 11)}"
        stamps = {"ieet": "  7:57:00  ", "ieed": "  11-1-22  "}
        return line + "".join(text for key, text in stamps.items() if self.stamps[key] == "on")


class Readout(Simulator):
    """The 1502A wakes with echo on, a filter, and Celsius."""

    sample_query = re.compile(r"^(T|F|FETCH?\?)$", re.IGNORECASE)

    def power_on(self) -> None:
        self.settings = {"DU": "F", "LF": "ON", "SA": "0", "U": "C", "ST": "OFF", "FI": "4"}
        self.ending = b"\r\n"
        self._filtered: float | None = None
        self.drive(1.0)

    async def handle(self, line: str) -> None:
        if self.settings["DU"] == "F" and not (self.on_bus or self.has("echo")):
            self.send(line.encode("latin-1") + self.ending)
        await super().handle(line)

    async def execute(self, line: str) -> str | None:
        _, ohm, _ = self.latest(1.0)
        name, _, value = line.upper().partition("=")
        valid = {"DU": "H|F", "LF": "ON|OFF?", "SA": "0", "U": "[OCFK]", "ST": "ON|OFF?"}
        valid |= {"FI": "[1-5]?[0-9]|60", "CU": r"1|0?\.5"}
        if self.sample_query.match(line):
            return self._reading(ohm, labelled=name == "T")
        if name == "*IDN?":
            return f"HART,1502A,{self.options.serial_number},1.10"
        if self.has("spelling") and line.upper() in ("CU", "FI"):
            return f"{self.current_ma:.1f}mA" if name == "CU" else f"FI={self.settings['FI']} sec"
        if name in valid and not value:
            return f"{name.lower()}: {self.settings.get(name, self.current_ma)}"
        if name not in valid or not re.fullmatch(valid[name], value):
            self.refuse(line)
        elif name == "CU":
            self.drive(float(value))
        else:
            self.settings[name] = value
            self.ending = b"\r\n" if self.settings["LF"] == "ON" else b"\r"
        return None

    def _reading(self, ohm: float, labelled: bool) -> str:
        if (filter_s := int(self.settings["FI"])) and self._filtered is not None and ohm < 1e6:
            ohm = self._filtered + (ohm - self._filtered) / (1 + filter_s)
        self._filtered = ohm if ohm < 1e6 else None
        shown = _display(self.shown(ohm), self.settings["U"], 3 if self.options.quantise else 11)
        if not labelled:
            return shown.split()[0]
        return f"t: {shown:>12}{' 14:04:40' if self.settings['ST'] == 'ON' else ''}"
