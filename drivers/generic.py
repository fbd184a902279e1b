"""Any bridge or meter that speaks in lines, as its station file describes it."""

import re
from collections.abc import Sequence
from dataclasses import replace

from drivers.base import Excitation, Fault, Identity, Sensor
from drivers.clock import Clock
from drivers.generic_options import GenericOptions, Query, Step, compiled, names_input
from drivers.instrument import NUMBER, Instrument, garbled, no_range, one_input, overload, snap
from drivers.links.link import Link, quote
from drivers.template import fill

_MAX_REPLY = 256  # characters, so that no user's pattern can take long
_VALUE = re.compile(rf"[+-]? *(?![+-]){NUMBER}", re.ASCII)
# What shows that a pattern's group has caught only a part of a number.
_EXPONENT = re.compile(r"[0-9.] ?[EeDd]$")
_HEAD = re.compile(r"([0-9.]|- *|[0-9.][EeDd]\+?)$")
_TAIL = re.compile(r"[0-9.]|[EeDd][+-]?[0-9]| *[EeDd] ?[+-] ?[0-9]|[Ee] [0-9]")
# Digits may be grouped, as in 1'077.935 or 107.793 52.
_DIGITS_BEFORE = re.compile(r"[0-9],$|(?<![\w.:])[0-9]{1,3}[ ']$")
_DIGITS_AFTER = re.compile(r"[ '][0-9]++(?![.:/-])")
# Ohms with a prefix, a temperature or volts.
_OTHER_UNIT = re.compile(r"[ ,]*(?:[kKmM]|[^ -~]*[CFV]\b|(?i:deg|cel|far))")


class Generic(Instrument[GenericOptions]):
    """An instrument without a driver. The waits between samples let it also run freely."""

    Options = GenericOptions
    title = "Any other bridge or meter, described in the station file"
    evidence = "unconfirmed"
    currents = "those that the station file lists"
    example = (
        'address = "serial:///dev/ttyUSB0?baud=9600"\n'
        'ending = "\\r"\n'
        'identify = { ask = "ID?", expect = "RB-7" }\n'
        'setup = ["UNIT OHM"]\n'
        'currents = [{ ma = 1.0, send = "I 1" }, { ma = 1.414, send = "I 2" }]\n'
        "read = { ask = \"R?\", expect = 'R=(\\S+) Ohm' }\n"
        'verify = [{ ask = "UNIT?", expect = "OHM" }]'
    )

    def __init__(self, link: Link, options: GenericOptions, clock: Clock) -> None:
        super().__init__(link, options, clock)
        link.wire = replace(link.wire, ending=options.ending)
        self.quantity = options.quantity
        self.sample_s = options.sample_s
        self.settles_only_while_measuring = options.settles_only_while_measuring
        self._identity_query = options.identify.ask
        self._identity_form = compiled(options.identify.expect)
        self._least = min(options.currents, key=lambda current: current.ma)
        self._current = self._least
        self._input = 1
        self._selected: int | None = None
        self._heard = ""
        self._due_s = 0.0

    def excitations(
        self, sensor: Sensor, currents_ma: Sequence[float] | None
    ) -> tuple[Excitation, ...]:
        no_range(sensor)
        if not self.options.has_inputs:
            one_input(sensor)
        elif not 0 <= (sensor.input or 0) <= 99999:
            raise ValueError(f"there is no input {sensor.input}: use 0 to 99999")
        own_ma = [current.ma for current in self.options.currents]
        if currents_ma is None:
            currents_ma = [ma for ma in own_ma if ma <= sensor.max_current_ma][:2] or [min(own_ma)]
        return snap(sensor, currents_ma, [Excitation(current_ma=ma) for ma in own_ma])

    def advice(self, sensor: Sensor, excitations: Sequence[Excitation]) -> list[str]:
        used_ma = {excitation.current_ma for excitation in excitations}
        notes = []
        if self.options.setup and not self.options.verify:
            notes.append("Without `verify`, settings that the instrument loses go unseen.")
        if self.options.select and not any(
            map(names_input, [self.options.read, *self.options.verify])
        ):
            notes.append(
                "The input is not read back, so another could be stored in its place. Add a "
                "`verify` that expects {input} if you can."
            )
        if any(c.send and not c.verify for c in self.options.currents if c.ma in used_ma):
            notes.append(
                "The current is not read back, so one that the instrument refuses or loses goes "
                "unseen. Give each of `currents` a `verify` if you can."
            )
        return notes

    async def identify(self) -> Identity:
        self._heard = ""
        try:
            text = (await super().identify()).text
        except Fault as fault:
            # No form tells another instrument's identity from a stale reply, until time is up.
            legible = self._heard.isascii() and self._heard.isprintable()
            if fault.status == "garbled" and self._heard and legible:
                raise self.stranger(self._heard) from None
            raise
        found = self._identity_form.search(text)
        return Identity(text=text, serial_number=found and found.groupdict().get("serial"))

    async def configure(self) -> None:
        self._selected = None
        await self._do(*self.options.setup)

    async def select(self, sensor: Sensor) -> None:
        """The current goes to its least first, so that no thermometer gets another's."""
        self._input = 1 if sensor.input is None else sensor.input
        if self.options.has_inputs and self._input != self._selected:
            await self._do(self._least.send, self._least.verify, self.options.select)
        self._selected = self._input

    async def rest(self) -> None:
        await self._do(self._least.send, self._least.verify)
        await super().verify()  # its answer shows that the instrument has got that far

    async def set_current(self, excitation: Excitation) -> None:
        self._current = next(c for c in self.options.currents if c.ma == excitation.current_ma)
        await self._do(self._current.send)
        # Either answer shows that the change has been made, so that the wait may begin.
        await (self._do(self._current.verify) if self._current.verify else super().verify())
        # A cycle that is under way began before the change, so the next ends within two.
        self._due_s = self.clock.monotonic() + 2 * self.sample_s

    async def sample(self) -> float:
        return await self.ask_number(fill(self.options.read.ask, input=self._input))

    async def verify(self) -> None:
        await self._do(*self.options.verify, self._current.verify)
        await super().verify()  # a loose pattern above could have passed a late sample

    async def local(self) -> None:
        await self._do(*self.options.local)
        await super().local()

    def stranger(self, text: str) -> Fault:
        wanted = self.options.identity or self.options.identify.expect
        return Fault("wrong-instrument", f"this is {quote(text)}, which lacks {wanted!r}")

    def _is_identity(self, line: str) -> bool:
        self._heard = line
        stated = self.options.identity is not None and self.options.identity in line
        return stated or self._is_own_model(line)

    def _is_own_model(self, text: str) -> bool:
        return bool(self._identity_form.search(text[:_MAX_REPLY]))

    async def _do(self, *steps: Step | Query | None) -> None:
        for step in filter(None, steps):
            command = fill(step.ask, input=self._input)
            if step.expect is None:
                await self.send(command)
            elif not self._search(step.expect, reply := await self._ask_trimmed(command)):
                lacking = fill(step.expect, input=self._input)
                cause = f"{command!r} was answered by {quote(reply)}, which lacks {lacking!r}"
                raise Fault("misconfigured", cause)

    async def _ask_digits(self, command: str) -> str:
        await self.sleep_until(self._due_s)
        self._due_s = self.clock.monotonic() + self.sample_s
        reply = await self._ask_trimmed(command)
        if self.options.overload and self._search(self.options.overload, reply):
            raise overload()
        found = self._search(self.options.read.expect, reply)
        if not (found and found[1] and _VALUE.fullmatch(digits := found[1].strip(" "))):
            raise garbled(command, reply)
        if why := _misreading(found):
            raise Fault("garbled", f"read.expect takes {quote(digits)}, {why} in {quote(reply)}")
        return digits

    def _search(self, pattern: str, reply: str) -> re.Match[str] | None:
        return compiled(pattern, self._input).search(reply) if len(reply) <= _MAX_REPLY else None


def _misreading(found: re.Match[str]) -> str:
    """Why the number in the pattern's group may not be the reading; empty if it is."""
    digits = found[1].strip(" ")
    start = found.string.index(digits, found.start(1))
    end = start + len(digits)
    head, tail = found.string[:start], found.string[end:]
    # Whatever the pattern itself names beside its group is meant to stand there.
    unnamed_head = head if found.start() == start else ""
    unnamed_tail = tail if found.end() == end else ""
    if (
        _TAIL.match(tail)
        or (_EXPONENT if digits[0] in "+-" else _HEAD).search(head)
        or _DIGITS_BEFORE.search(unnamed_head)
        or _DIGITS_AFTER.match(unnamed_tail)
        or ("." not in digits and re.match(",[0-9]", tail))  # a decimal comma
    ):
        return "only a part of the number"
    if _OTHER_UNIT.match(unnamed_tail):
        return "but not the unit that follows it"
    if digits.lstrip("+-").isdigit() and found[0] == found[1] and re.search("[A-Za-z]", head):
        return "which may be an input or an error code"
    return ""
