"""What the references say of a bath over its moving window."""

import math
from collections.abc import Sequence
from statistics import fmean

import numpy as np

from daq.monitors.bath.sensor import Sensor
from daq.records import Json
from daq.settings.bath import Bath

LIMITED = ("std_mk", "range_mk", "drift_mk", "difference_mk")
STATISTICS = ("t90_c", "std_mk", "range_mk", "drift_mk", "drift_mk_per_min", "difference_mk")


class Window:
    """The statistics of the references, each of which needs a reading. The worst of them counts.

    `settled_s` is the start of the first window from which on the limits have held.
    """

    def __init__(
        self, bath: Bath, references: Sequence[Sensor], settled_s: float | None = None
    ) -> None:
        self.bath = bath
        self.references = references
        self._tracks = [sensor.celsius for sensor in references]
        self._totals = [track.total() for track in self._tracks]
        # Between these times, each reference has a value before and a value after.
        self.start_s = max(track.bins[0].time_s for track in self._tracks)
        self.end_s = min(track.bins[-1].time_s for track in self._tracks)
        self.settled_s = self.start_s if settled_s is None else min(settled_s, self.start_s)
        self.length_s = max(bath.window_s, self.end_s - self.start_s)

        self.t90_c = fmean(total.mean for total in self._totals)
        self.difference_mk = self._difference_mk()
        slope_mk_per_s = 1000 * max((total.slope_per_s for total in self._totals), key=abs)
        varied = {
            "std_mk": 1000 * max(total.std for total in self._totals),
            "range_mk": 1000 * max(total.high - total.low for total in self._totals),
            "drift_mk": slope_mk_per_s * self.length_s,
            "drift_mk_per_min": slope_mk_per_s * 60,
        }
        enough = all(total.readings > 1 for total in self._totals)
        self.statistics: Json = {
            "t90_c": self.t90_c,
            **(varied if enough else dict.fromkeys(varied)),
            "difference_mk": self.difference_mk,
        }

    def exceeded(self, factor: float = 1.0) -> list[str]:
        """The statistics that are past their limits times `factor`, and `range_c` if outside it."""
        return ["range_c"] * (not self.bath.claims(self.t90_c)) + [
            name
            for name, limit in limits(self.bath).items()
            if limit is not None and abs(self.statistics[name] or 0.0) > factor * limit
        ]

    def fluctuation(self) -> tuple[float, float]:
        """The bath's own standard deviation in mK, less the noise of reading it, and its dof."""
        variance, dof = max(
            (total.std**2 - total.noise_variance / total.readings, total.readings - 1)
            for total in self._totals
        )
        return 1000 * math.sqrt(max(variance, 0.0)), max(dof, 1)

    def describe_references(self) -> list[Json]:
        return [
            {
                "channel": sensor.channel,
                "serial": sensor.serial,
                "calibration": sensor.calibration,
                "readings": total.readings,
                "t90_c": total.mean,
            }
            for sensor, total in zip(self.references, self._totals, strict=True)
        ]

    def _difference_mk(self) -> float | None:
        """From the lowest reference to the highest, over the same times so that drift cancels."""
        if len(self._tracks) < 2 or self.end_s < self.start_s:
            return None
        curves = [np.array([part[1:3] for part in track.bins]).T for track in self._tracks]
        times_s = np.concatenate([curve[0] for curve in curves])
        times_s = times_s[(times_s >= self.start_s) & (times_s <= self.end_s)]
        means = [np.interp(times_s, *curve).mean() for curve in curves]
        return 1000 * float(max(means) - min(means))


def limits(bath: Bath) -> dict[str, float | None]:
    return {name: getattr(bath, f"max_{name}") for name in LIMITED}
