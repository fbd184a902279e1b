"""What drivers have in common, so that each says only what is peculiar to its instrument."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, Generic, Literal, TypeVar

from drivers.base import Driver, Excitation, Fault, Identity, Options, Sensor
from drivers.clock import Clock
from drivers.links.link import Link, Wire, quote, trim

SNAP = 0.02
OVERLOAD = 9e37
NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[Ee][+-]?[0-9]{1,3})?"  # in any notation
_PATIENCE_S = 2.0  # for the answer to a question that the instrument may not know
_FOUR_FIELDS = re.compile(r'"?[A-Za-z][ -+\--~]*(,[ -+\--~]*){3,}$')
# Never a bare integer, which is what a status query returns.
SAMPLE = r"[+-]? *(?:[0-9]{0,12}\.[0-9]{1,20}|[0-9]{1,12}(?=[Ee]))(?:[Ee][+-]?[0-9]{1,3})?"

Keys = TypeVar("Keys", bound=Options)


class Instrument(Driver, Generic[Keys]):
    """A driver that speaks in lines over a link."""

    title: ClassVar[str] = ""
    currents: ClassVar[str] = ""  # in words, for `t90daq drivers`
    example: ClassVar[str] = 'address = "serial:///dev/ttyUSB0"'  # its keys in a station file
    evidence = "unconfirmed"
    wire: ClassVar[Wire] = Wire()
    model: ClassVar[str] = ""  # a pattern for the model in the reply to *IDN?
    _rated_model: ClassVar[str] = (
        ""  # the same, if the accuracy figures hold for only some of those
    )
    tells_serial_number: ClassVar[bool] = True  # false if `identify` can never give one
    quantity: Literal["ratio", "ohm"] = "ohm"
    sample_s = 1.0
    pause_s = 0.0  # the least time from one command to the next
    _write_pause_s = 0.0  # the same, but only after a command that has no reply
    _identity_query = "*IDN?"
    guesses_baud = False  # it is on a serial port, and the address states no rate

    def __init__(self, link: Link, options: Keys, clock: Clock) -> None:
        self.link = link
        self.options = options
        self.clock = clock
        if options.pause_s is not None:
            self.pause_s, self._write_pause_s = options.pause_s, 0.0
        self._next_command_s = -math.inf
        self._widths: dict[str, int] = {}

    def usual_timeout_s(self) -> float:
        return 5 + 2 * self.sample_s

    async def open(self) -> None:
        await self.link.open()

    async def identify(self) -> Identity:
        text = await self._resync()
        wanted = self.options.identity
        if not (self._is_own_model(text) if wanted is None else wanted in text):
            raise self.stranger(text)
        return replace(identity(text), is_rated=bool(re.search(self._rated_model, text, re.I)))

    async def configure(self) -> None:
        pass

    async def select(self, sensor: Sensor) -> None:
        pass

    async def rest(self) -> None:
        """Bring the current to nothing, or to its least, so that a scanner may switch."""

    async def verify(self) -> None:
        """Ask for the identity, which is unlike a sample and so shows that those were in step."""
        if not self._is_identity(reply := await self._ask_trimmed(self._identity_query)):
            raise garbled(self._identity_query, reply)

    async def local(self) -> None:
        await self.link.local()

    async def close(self) -> None:
        await self.link.close()

    async def send(self, *commands: str) -> None:
        """Send commands that have no reply, each on a line of its own."""
        for command in commands:
            await self._pace()
            await self.link.write(command)
            if self._write_pause_s:
                self._next_command_s = self.clock.monotonic() + self._write_pause_s

    async def ask(self, command: str) -> str:
        await self._pace()
        return await self.link.query(command)

    async def expect(self, command: str, form: str | re.Pattern[str]) -> re.Match[str]:
        """Ask, and refuse a reply that is not wholly of this form."""
        reply = await self._ask_trimmed(command)
        pattern = re.compile(form, re.ASCII) if isinstance(form, str) else form
        if found := pattern.fullmatch(reply):
            return found
        raise garbled(command, reply)

    async def ask_number(self, command: str) -> float:
        """A sample of no fixed form. Lost digits show only in its length, so one that is shorter
        than the last, or is the first, is asked for again."""
        for _ in range(5):
            text = await self._ask_digits(command)
            if abs(value := float(text.replace(" ", ""))) >= OVERLOAD:
                raise overload()
            last, self._widths[command] = self._widths.get(command, math.inf), len(text)
            if len(text) >= last:
                return value
        raise Fault("garbled", f"the replies to {command!r} keep getting shorter")

    async def sleep_until(self, monotonic_s: float) -> None:
        if (wait_s := monotonic_s - self.clock.monotonic()) > 0:
            await self.clock.sleep(wait_s)

    def stranger(self, text: str) -> Fault:
        """The fault for an identity that is not the expected one."""
        wanted = self.options.identity
        expected = f"the {self.title}" if wanted is None else f"{wanted!r}, as identity states"
        return Fault("wrong-instrument", f"this is {quote(text)}, not {expected}")

    async def _ask_trimmed(self, command: str) -> str:
        return trim(await self.ask(command))

    async def _ask_digits(self, command: str) -> str:
        """The number in the reply, as the instrument wrote it."""
        return (await self.expect(command, SAMPLE))[0]

    async def _answers(self, query: str, form: re.Pattern[str]) -> bool:
        """Whether the instrument answers an unconfirmed query in this form. It stays in step."""
        await self._pace()
        try:
            reply = await self.link.query(query, min(_PATIENCE_S, self.link.timeout_s))
            if form.fullmatch(trim(reply)):
                return True
        except Fault as fault:
            if fault.status == "offline":
                raise
        await self._resync()
        return False

    async def _resync(self) -> str:
        """Ask for the identity, pass over all that comes before it, and return it."""
        await self._pace()
        query = self._identity_query
        return trim(await self.link.resync(query, lambda line: self._is_identity(trim(line))))

    def _is_identity(self, line: str) -> bool:
        """Whether the line is any instrument's identity. That of our own may have any form."""
        if self.options.identity is not None and self.options.identity in line:
            return True
        named = self.model and line[0].isalpha() and self._is_own_model(line)
        return bool(named or _FOUR_FIELDS.search(line))

    def _is_own_model(self, text: str) -> bool:
        """Later fields are left out, since a serial number or a date could look like a model."""
        return any(re.search(self.model, field, re.IGNORECASE) for field in text.split(",")[:2])

    async def _pace(self) -> None:
        if self.pause_s or self._write_pause_s:
            await self.sleep_until(self._next_command_s)
            self._next_command_s = self.clock.monotonic() + self.pause_s


def identity(text: str) -> Identity:
    """Split maker, model, serial number and firmware. A meter that keeps no number says 0."""
    fields = [field.strip() for field in text.split(",")]
    known = len(fields) > 3 and fields[2].strip("0")
    return Identity(text=text.strip(), serial_number=fields[2] if known else None)


def garbled(command: str, reply: str) -> Fault:
    return Fault("garbled", f"{command!r} was answered by {quote(reply)}")


def overload() -> Fault:
    return Fault("overload", "the input is open or beyond the range", in_step=True)


def snap(
    sensor: Sensor, currents_ma: Sequence[float], offered: Sequence[Excitation]
) -> tuple[Excitation, ...]:
    """For each current the first of `offered` that is within 2 %, if the sensor can bear it."""
    if len(currents_ma) not in (1, 2):
        raise ValueError(f"give one current or two, not {len(currents_ma)}")
    chosen = []
    for wanted in currents_ma:
        near = [e for e in offered if abs(wanted - e.current_ma) <= SNAP * e.current_ma]
        if not near:
            have = ", ".join(f"{ma:.4g}" for ma in sorted({e.current_ma for e in offered}))
            raise ValueError(f"the instrument has no current of {wanted:g} mA here, only {have} mA")
        if near[0].current_ma > sensor.max_current_ma:
            raise ValueError(
                f"{near[0].current_ma:g} mA is more than the thermometer's max_current_ma, "
                f"{sensor.max_current_ma:g} mA"
            )
        chosen.append(near[0])
    if len(chosen) == 2 and chosen[0].current_ma == chosen[1].current_ma:
        raise ValueError(f"both currents are {chosen[0].current_ma:.4g} mA; they must differ")
    return tuple(chosen)


def usual_pair(sensor: Sensor) -> tuple[float, float]:
    """1 mA and sqrt(2) mA, or the next lower such pair that the sensor can bear."""
    bearable = (ma for ma in (1.0, 0.5, 0.2) if ma * math.sqrt(2) <= sensor.max_current_ma)
    first_ma = next(bearable, 0.1)
    return first_ma, first_ma * math.sqrt(2)


def one_input(sensor: Sensor) -> None:
    if sensor.input not in (None, 1):
        raise ValueError(f"there is no input {sensor.input}: the instrument has only one")


def no_range(sensor: Sensor) -> None:
    if sensor.range_ohm is not None:
        raise ValueError("range_ohm does not apply: the instrument has no ranges to choose from")
