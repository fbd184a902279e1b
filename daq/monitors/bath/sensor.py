"""What a bath remembers of one of its thermometers."""

import math

import numpy as np

from daq.monitors.track import BINS, Track
from daq.records import Json, Reading
from daq.reduction import outside_cells
from daq.settings.bath import Bath
from daq.settings.chain import Chain
from daq.thermometry.budget import coverage_factor
from daq.thermometry.fixed_points import FIXED_POINTS
from daq.thermometry.thermometer import Thermometer

_HISTORY = 4 * BINS  # before the window, as evidence of the noise
# A point judges its own budget, and a stray sample is in no reading's value.
_HARMLESS = {"budget-incomplete", "stray-sample"}
# These speak of a calibration. A unit's is what is under test, and its resistance needs none.
_OF_CALIBRATIONS = {
    *("uncalibrated", "extrapolated", "approximation"),
    *("scatter-only", "implausible", "check-failed"),
}


class Sensor:
    """A reference or a unit. `serial` and `nominal_ohm` serve for readings without settings."""

    def __init__(
        self, channel: str, bath: Bath, serial: str | None = None, nominal_ohm: float | None = None
    ) -> None:
        self.channel = channel
        self.serial, self.nominal_ohm = self._fallback = serial, nominal_ohm
        self.identified = False  # whether `serial` comes from the record
        self.is_reference = channel in bath.references
        self._bath = bath
        self._flagged_s: dict[str, float] = {}  # when each flag was last seen
        self._forget()
        # From the newest good reading. In a stable bath these are the same for all of them.
        self.calibration: str | None = None
        self.current_ma: float | None = None
        self.u_systematic_ohm: float | None = None
        self.budget: dict[str, float | None] = {}
        self.dof: dict[str, float] = {}  # of a reference's terms, where they are finite

    def identify(self, reading: Reading) -> bool:
        """Learn which thermometer gave a reading, and say whether it has replaced another."""
        (serial, self.nominal_ohm), pause_s = self._fallback, 0.0
        if reading.settings:
            chain = Chain.from_text(reading.settings)
            serial, self.nominal_ohm = chain.serial, chain.nominal_ohm
            if chain.self_heating_every_s:  # now and then it changes current, and back
                pause_s = 2 * chain.equipment["channel"]["settle_s"]
        replaced = self.identified and serial != self.serial
        self.serial, self.identified = serial, True
        if replaced:
            self._forget()
        self.celsius.pause_s = self.ohms.pause_s = pause_s
        return replaced

    def add(self, reading: Reading) -> bool:
        """Take a reading, unless it is a fault, and say whether it began a new bin."""
        bare = outside_cells(reading)
        near_cell, reading = self.is_reference and bare is not reading, bare
        value = reading.t90_c if self.is_reference else reading.r_ohm
        # An imported log may have no status, and show a shorted input as 0 ohms.
        if not reading.ok or value is None or (reading.r_ohm is not None and reading.r_ohm <= 0):
            return False
        if (reading.calibration, reading.current_ma) != (self.calibration, self.current_ma):
            self._forget()
            self.calibration, self.current_ma = reading.calibration, reading.current_ma
        self.u_systematic_ohm, self.budget = reading.u_systematic_ohm, dict(reading.budget)
        if near_cell and not reading.settings and _has_gas(value):
            self.budget["pressure"] = None  # a log does not say what the cell's correction was
        steady_s, flags = reading.steady_s, set(reading.flags.split(",")) - {""}
        if not self.is_reference:
            thermometer = _thermometer(reading) if flags else None
            flags -= _OF_CALIBRATIONS.union(thermometer.flags if thermometer else ())
        elif "budget-incomplete" in flags and None not in self.budget.values():
            self.budget["other"] = None  # a term was unstated when it was calibrated
        if near_cell:
            flags.add("near-cell")
        self._flagged_s |= dict.fromkeys(sorted(flags - _HARMLESS), steady_s)
        begins = False
        if reading.t90_c is not None:
            u_noise_k = (self.budget.get("noise") or 0.0) / 1000
            begins = self.celsius.add(steady_s, reading.t90_c, u_noise_k)
        if not self.is_reference:
            begins = self.ohms.add(steady_s, value, reading.u_noise_ohm or 0.0)
        elif begins:
            self.dof = _dof(reading)
        return begins

    def flags(self, start_s: float) -> set[str]:
        """The flags that a point inherits from the readings in a window that starts then."""
        since_s = start_s - start_s % (self._bath.window_s / BINS)  # the edge of the first bin
        prefix = "reference-" if self.is_reference else ""
        return {prefix + flag for flag, steady_s in self._flagged_s.items() if steady_s >= since_s}

    def snapshot(self) -> Json:
        return {
            "serial": self.serial,
            "nominal_ohm": self.nominal_ohm,
            "calibration": self.calibration,
            "current_ma": self.current_ma,
            "u_systematic_ohm": self.u_systematic_ohm,
            "budget": dict(self.budget),
            "dof": dict(self.dof),
            "flagged_s": dict(self._flagged_s),
            "celsius": self.celsius.snapshot(),
            "ohms": self.ohms.snapshot(),
        }

    def restore(self, snapshot: Json) -> None:
        self.serial, self.nominal_ohm = snapshot["serial"], snapshot["nominal_ohm"]
        self.identified = True
        self.calibration, self.current_ma = snapshot["calibration"], snapshot["current_ma"]
        self.u_systematic_ohm, self.budget = snapshot["u_systematic_ohm"], dict(snapshot["budget"])
        self.dof, self._flagged_s = dict(snapshot["dof"]), dict(snapshot["flagged_s"])
        self.celsius.restore(snapshot["celsius"])
        self.ohms.restore(snapshot["ohms"])

    def _forget(self) -> None:
        window = self._bath.window_s, self._bath.min_readings, self._bath.max_gap_s
        self.celsius = Track(*window, history=_HISTORY * self.is_reference)
        self.ohms = Track(*window, history=_HISTORY)
        self._flagged_s = {}


def _thermometer(reading: Reading) -> Thermometer | None:
    return Chain.from_text(reading.settings).thermometer if reading.settings else None


def _dof(reading: Reading) -> dict[str, float]:
    """The finite degrees of freedom of a reference's terms, such as those of a fit."""
    if (thermometer := _thermometer(reading)) and reading.r_ohm:
        dof = thermometer.convert(reading.r_ohm).dof
        return {name: float(each) for name, each in dof.items() if math.isfinite(each)}
    if reading.k and reading.k > 2 and reading.budget:
        # A log tells only the k of the whole, which is laid on the largest term.
        largest = max(reading.budget, key=lambda name: reading.budget[name] or 0.0)
        dofs = np.geomspace(1e4, 1, 200)
        return {largest: float(np.interp(reading.k, coverage_factor(dofs), dofs))}
    return {}


def _has_gas(t90_c: float) -> bool:
    """Whether a cell at this temperature has a pressure correction. A triple point has none."""
    return min(FIXED_POINTS.values(), key=lambda point: abs(point.t90_c - t90_c)).kind != "triple"
