"""What a bath remembers of one of its thermometers."""

from daq.monitors.track import Track
from daq.records import Json, Reading
from daq.settings.bath import Bath


class Sensor:
    def __init__(
        self, channel: str, bath: Bath, serial: str | None, nominal_ohm: float | None
    ) -> None:
        self.channel = channel
        self.serial = serial
        self.nominal_ohm = nominal_ohm
        self.is_reference = channel in bath.references
        self._bath = bath
        self._flagged_s: dict[str, float] = {}  # when each flag was last seen
        self._forget()
        # From the newest good reading. In a stable bath these are the same for all of them.
        self.calibration: str | None = None
        self.current_ma: float | None = None
        self.u_systematic_ohm: float | None = None
        self.budget: dict[str, float | None] = {}

    def add(self, reading: Reading) -> bool:
        """Take a reading, unless it is a fault, and say whether it began a new bin."""
        value = reading.t90_c if self.is_reference else reading.r_ohm
        # An imported log may have no status, and show a shorted input as 0 ohms.
        if not reading.ok or value is None or (reading.r_ohm is not None and reading.r_ohm <= 0):
            return False
        if (reading.calibration, reading.current_ma) != (self.calibration, self.current_ma):
            self._forget()
            self.calibration, self.current_ma = reading.calibration, reading.current_ma
        self.u_systematic_ohm, self.budget = reading.u_systematic_ohm, dict(reading.budget)
        steady_s = reading.steady_s
        for flag in filter(None, reading.flags.split(",")):
            self._flagged_s[flag] = steady_s
        begins = False
        if reading.t90_c is not None:
            # Near a fixed point a reading is taken to be in the cell. A bath has no such head.
            t90_c = reading.t90_c + (reading.hydrostatic_mk or 0.0) / 1000
            begins = self.celsius.add(steady_s, t90_c, (self.budget.get("noise") or 0.0) / 1000)
            if reading.cell:
                self._flagged_s["near-cell"] = steady_s
        if not self.is_reference:
            begins = self.ohms.add(steady_s, value, reading.u_noise_ohm or 0.0)
        return begins

    def flags(self, since_s: float) -> list[str]:
        return [flag for flag, steady_s in self._flagged_s.items() if steady_s >= since_s]

    def snapshot(self) -> Json:
        return {
            "serial": self.serial,
            "calibration": self.calibration,
            "current_ma": self.current_ma,
            "u_systematic_ohm": self.u_systematic_ohm,
            "budget": dict(self.budget),
            "flagged_s": dict(self._flagged_s),
            "celsius": self.celsius.snapshot(),
            "ohms": self.ohms.snapshot(),
        }

    def restore(self, snapshot: Json) -> None:
        self.calibration, self.current_ma = snapshot["calibration"], snapshot["current_ma"]
        self.u_systematic_ohm, self.budget = snapshot["u_systematic_ohm"], dict(snapshot["budget"])
        self._flagged_s = dict(snapshot["flagged_s"])
        self.celsius.restore(snapshot["celsius"])
        self.ohms.restore(snapshot["ohms"])

    def _forget(self) -> None:
        window = self._bath.window_s, self._bath.min_readings, self._bath.max_gap_s
        self.celsius, self.ohms = Track(*window), Track(*window)
        self._flagged_s = {}
