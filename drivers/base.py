"""The contract between a driver and the framework that runs it.

The framework owns the loop, settling, time stamps and reconnection. It calls:

    open, identify, configure,
    then for each block of samples:  select (if the input changes), set_current (if either does),
                                     sample (several times), verify,
    and at the end:  set_current (back to the first current), local, close.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field


class Fault(Exception):
    """No value can be had. `status` names the kind in one word, and the message the cause.

    Unless `in_step` is true the link is distrusted: it is closed and opened again, and the
    instrument is identified and configured afresh.
    """

    def __init__(self, status: str, message: str, *, in_step: bool = False) -> None:
        super().__init__(message)
        self.status = status
        self.in_step = in_step


class NotReady(Fault):
    """There is no fresh value yet. `sample` is called again, until the timeout has passed."""

    def __init__(self, status: str, message: str) -> None:
        super().__init__(status, message, in_step=True)


def _one_line(text: str) -> str:
    if not (text.isascii() and text.isprintable() and len(text) <= 200):
        raise ValueError("should be one line of at most 200 printable ASCII characters")
    return text


Command = Annotated[str, AfterValidator(_one_line)]
RequiredCommand = Annotated[str, Field(min_length=1), AfterValidator(_one_line)]


class Table(BaseModel):
    """A table of a settings file, in which an unknown key is an error."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )


class Options(Table):
    """A driver's keys in the station file. Subclass it to add some."""

    pause_s: Annotated[float, Field(ge=0, le=5)] | None = None  # None: the driver's own pace
    identity: RequiredCommand | None = None  # text to expect in place of the driver's model


@dataclass(frozen=True, kw_only=True)
class Identity:
    text: str
    serial_number: str | None = None
    is_rated: bool = True  # false for a sister model, to which the driver's accuracy does not apply


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """What a driver may know of the thermometer on one input."""

    max_current_ma: float
    input: int | None = None
    highest_ohm: float | None = None  # the most that it will show, where that is known
    range_ohm: float | None = None  # the range that the user chose, if any
    standard_ohm: float | None = None  # the resistor that a bridge compares it with


@dataclass(frozen=True, kw_only=True)
class Excitation:
    """A current that the instrument really has, and how well it measures there.

    Figures are in the unit of the samples. None means that nobody has stated it.
    """

    current_ma: float
    range_ohm: float | None = None
    mode: str = ""  # two excitations share their gain and offset errors if range and mode agree
    full_scale: float | None = None
    resolution: float | None = None
    u_gain: float | None = None  # standard uncertainty, as a fraction of the sample
    u_offset: float | None = None  # standard uncertainty


class Driver(ABC):
    """One instrument. Its constructor and `excitations` do no I/O."""

    Options: ClassVar[type[Options]] = Options
    evidence: ClassVar[str]
    quantity: Literal["ratio", "ohm"]
    settles_only_while_measuring = False  # then samples are taken and discarded while it settles
    attended = False  # a person takes the samples, so nothing has a deadline
    timeout_s: float  # for one exchange on the link
    sample_s: float  # how long one fresh sample normally takes

    @abstractmethod
    def excitations(
        self, sensor: Sensor, currents_ma: Sequence[float] | None
    ) -> tuple[Excitation, ...]:
        """Snap one or two currents to the instrument's own; None asks for its usual ones.

        Raises ValueError, in words for the user, for a current, range or input that it lacks.
        """

    def advice(self, sensor: Sensor, excitations: Sequence[Excitation]) -> list[str]:
        """What the user should know about measuring this way, a sentence each."""
        return []

    @abstractmethod
    async def open(self) -> None: ...

    @abstractmethod
    async def identify(self) -> Identity:
        """Get back in step with the instrument, and refuse one of another kind."""

    @abstractmethod
    async def configure(self) -> None:
        """Send every setting that does not depend on the sensor."""

    @abstractmethod
    async def select(self, sensor: Sensor) -> None: ...

    @abstractmethod
    async def set_current(self, excitation: Excitation) -> None: ...

    @abstractmethod
    async def sample(self) -> float:
        """One fresh value, taken wholly after the last change and after the last sample."""

    @abstractmethod
    async def verify(self) -> None:
        """Raise a Fault if the instrument has lost the settings that the block needed."""

    @abstractmethod
    async def local(self) -> None:
        """Hand the instrument back to its front panel."""

    @abstractmethod
    async def close(self) -> None:
        """Let go of the link. Never raises and never hangs."""
