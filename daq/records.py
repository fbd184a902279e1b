"""What flows through the daemon: cycles of raw samples, readings and events."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from types import MappingProxyType
from typing import Any, NamedTuple

Json = dict[str, Any]
RESULT_KINDS = "plateau-ended", "bath-point"  # of the events that hold a result


class Sample(NamedTuple):
    """One value as the instrument gave it: a ratio or ohms."""

    elapsed_s: float  # since the start of its cycle, on the monotonic clock
    current_ma: float
    value: float


class Cycle(NamedTuple):
    """The raw samples behind one reading. A fault leaves those that were taken before it."""

    channel: str
    start_s: float  # POSIX time
    samples: Sequence[Sample]
    status: str = "ok"
    detail: str = ""
    clock_steps_s: float = 0.0


class Reading(NamedTuple):
    """One result for one channel. Whatever is unknown is None."""

    channel: str
    time_s: float  # POSIX time, to the microsecond
    status: str = "ok"
    flags: str = ""
    t90_c: float | None = None  # in a cell and near its point, this refers to the surface
    u_mk: float | None = None
    k: float | None = None
    r_ohm: float | None = None  # of the sensor where it sits: no head or pressure correction
    current_ma: float | None = None
    w: float | None = None
    self_heating_mk: float | None = None
    cell: str | None = None
    hydrostatic_mk: float | None = None
    calibration: str | None = None
    # The uncertainty of r_ohm, which an uncalibrated channel has too. Only noise averages down.
    u_noise_ohm: float | None = None
    u_systematic_ohm: float | None = None
    # Each term that applies, as a standard uncertainty in mK; None where nobody stated it.
    budget: Mapping[str, float | None] = MappingProxyType({})
    clock_steps_s: float = 0.0
    store_id: str | None = None
    seq: int | None = None
    revision: int = 0
    settings: str = ""  # the text of the `Chain` behind it

    @property
    def ok(self) -> bool:
        return self.status == "ok"

    @property
    def steady_s(self) -> float:
        """The time with all steps of the system clock taken out: the one for intervals."""
        return self.time_s - self.clock_steps_s


class Event(NamedTuple):
    """Something that happened once: an alarm, a plateau, a captured point, a fault."""

    time_s: float
    kind: str  # such as "plateau-ended"
    source: str  # such as "cell/zinc"
    message: str  # one sentence for people
    data: Mapping[str, Any] = MappingProxyType({})  # strict JSON
    store_id: str | None = None
    seq: int | None = None


def channels_of(result: Mapping[str, Any]) -> list[str]:
    """The channel of a plateau, or those of a bath's point with its references first."""
    sensors = [*result["references"], *result["units"]] if "units" in result else [result]
    return [sensor["channel"] for sensor in sensors]


def flags_of(result: Mapping[str, Any]) -> list[str]:
    return [flag for flag in result["flags"].split(",") if flag]


def has_flag(result: Mapping[str, Any], *flags: str) -> bool:
    """Whether it has any of them."""
    return not set(flags).isdisjoint(flags_of(result))


def with_flags(result: Mapping[str, Any], raised: Mapping[str, bool]) -> Json:
    """A copy of a result, with these flags raised or cleared."""
    flags = dict.fromkeys(flags_of(result), True) | dict(raised)
    return {**result, "flags": ",".join(sorted(flag for flag in flags if flags[flag]))}


def utc_text(time_s: float) -> str:
    """RFC 3339 in UTC with six decimals: the one spelling of time in payloads and exports."""
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="microseconds")[:-6] + "Z"


def utc_seconds(text: str) -> float:
    """POSIX time from ISO 8601, which is in UTC unless it says otherwise. Raises ValueError."""
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
