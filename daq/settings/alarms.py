"""An alarm of a station."""

from collections.abc import Collection, Iterator, Mapping
from typing import Literal, Self

from pydantic import model_validator

from daq.settings.bath import Bath
from daq.settings.toml import Name, NonNegative, Positive, Section, nearest

Kind = Literal[
    "limit", "drift", "references", "plateau-ending", "stale", "calibration", "disk", "daemon"
]

# For each kind: the keys that it needs, and those that it may have.
_KEYS: dict[Kind, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "limit": (("channel",), ("low_c", "high_c", "hysteresis_mk")),
    "drift": (("channel", "max_mk_per_min"), ("window_s", "hysteresis_percent")),
    "references": (("bath", "max_difference_mk"), ("hysteresis_percent",)),
    "plateau-ending": (("cell",), ()),
    "stale": ((), ("channel", "max_age_s")),
    "calibration": ((), ("channel", "warn_days")),
    "disk": ((), ("min_free_mb", "hysteresis_percent")),
    "daemon": ((), ()),
}
_COMMON_KEYS = ("kind", "enabled", "delay_s", "clear_s")


class Alarm(Section):
    kind: Kind
    enabled: bool = True
    delay_s: NonNegative = 10.0  # the condition must last this long to raise the alarm
    clear_s: NonNegative | None = None  # and be gone this long to clear it; by default delay_s

    channel: Name | None = None
    cell: Name | None = None
    bath: Name | None = None

    low_c: float | None = None
    high_c: float | None = None
    max_mk_per_min: Positive | None = None
    window_s: Positive = 600.0
    max_difference_mk: Positive | None = None
    max_age_s: Positive | None = None  # by default it follows the channel's reading period
    warn_days: NonNegative = 0.0
    min_free_mb: Positive = 500.0

    hysteresis_mk: NonNegative = 10.0
    hysteresis_percent: NonNegative = 20.0

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        needed, optional = _KEYS[self.kind]
        valid = [*needed, *optional, *_COMMON_KEYS]
        for key, field in type(self).model_fields.items():
            # By value, so that a dumped model, which has every key, loads again.
            if key not in valid and getattr(self, key) != field.default:
                raise ValueError(f"a {self.kind} alarm has no key {key}; {nearest(key, valid)}")
            if key in needed and getattr(self, key) is None:
                raise ValueError(f"a {self.kind} alarm needs the key {key}")
        if self.kind == "limit" and self.low_c is None and self.high_c is None:
            raise ValueError("a limit alarm needs low_c, high_c or both")
        if self.low_c is not None and self.high_c is not None:
            if self.low_c >= self.high_c:
                raise ValueError("low_c must be below high_c")
            if 2 * self.hysteresis_mk >= 1000 * (self.high_c - self.low_c):
                raise ValueError(
                    f"with hysteresis_mk = {self.hysteresis_mk:g} inside both limits, "
                    "the alarm could never clear: state a smaller one"
                )
        if self.kind != "disk" and self.hysteresis_percent >= 100:
            raise ValueError("hysteresis_percent must be below 100, or the alarm could never clear")
        return self

    def problems(
        self,
        channels: Collection[str],
        calibrated: Collection[str],
        cells: Collection[str],
        baths: Mapping[str, Bath],
    ) -> Iterator[str]:
        """What is wrong with the names in this alarm, each as "key: cause".

        `calibrated` are those of the station's channels that give a temperature.
        """
        for key, known in (("channel", channels), ("cell", cells), ("bath", baths)):
            name = getattr(self, key)
            if name is not None and name not in known:
                yield f"{key}: there is no {key} {name!r}; {nearest(name, list(known))}"
        uncalibrated = self.channel in channels and self.channel not in calibrated
        if uncalibrated and self.kind in ("limit", "drift"):
            yield f"channel: {self.channel!r} has no thermometer, so no temperature to watch"
        if self.bath and self.bath in baths and len(baths[self.bath].references) < 2:
            yield f"bath: {self.bath!r} has one reference, so there is nothing to compare"
