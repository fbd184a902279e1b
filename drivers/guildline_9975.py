"""Guildline 9975 current comparator. It has no interface: an operator balances it and types."""

import math
import re
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from drivers.base import Excitation, Fault, Identity, Options, Sensor
from drivers.clock import Clock
from drivers.instrument import SNAP, Instrument, no_range, snap, usual_pair
from drivers.links.link import Link, Wire, quote

_DIALS = re.compile(r"[0-9]{0,2}\.[0-9]{1,12}")


class HandOptions(Options):
    slip_ppm: Annotated[float, Field(gt=0)] = 20


class Guildline9975(Instrument[HandOptions]):
    Options = HandOptions
    title = "Guildline 9975 current comparator, balanced by hand"
    evidence = "unconfirmed"
    currents = "whatever the operator sets, and √2 times that"
    example = 'address = "console"\nresistor = "rs100"'
    wire = Wire(typed=True)
    tells_serial_number = False
    quantity = "ratio"
    attended = True
    sample_s = 30.0

    def __init__(self, link: Link, options: HandOptions, clock: Clock) -> None:
        super().__init__(link, options, clock)
        self._input: int | None = None
        self._current_ma = 0.0
        self._last: dict[int | None, float] = {}

    def usual_timeout_s(self) -> float:
        return math.inf

    def excitations(
        self, sensor: Sensor, currents_ma: Sequence[float] | None
    ) -> tuple[Excitation, ...]:
        no_range(sensor)
        wanted = usual_pair(sensor) if currents_ma is None else currents_ma
        if (least_ma := min(wanted, default=1)) <= 0:
            raise ValueError("a current must be above 0")
        root_two_ma = least_ma * math.sqrt(2)
        exact = [root_two_ma if abs(ma / root_two_ma - 1) <= SNAP else ma for ma in wanted]
        return snap(sensor, wanted, [Excitation(current_ma=ma) for ma in exact])

    async def identify(self) -> Identity:
        self._input, self._current_ma = None, 0.0
        if self.options.identity is None:
            return Identity(text=self.title)
        await self._instruct(f"Check that the bridge is {self.options.identity}")
        return Identity(text=f"{self.title}, {self.options.identity}")

    async def select(self, sensor: Sensor) -> None:
        if sensor.input not in (None, self._input):
            await self._instruct(f"Turn the current off, connect input {sensor.input}")
            self._current_ma = 0.0
        self._input = sensor.input

    async def set_current(self, excitation: Excitation) -> None:
        if excitation.current_ma != self._current_ma:
            await self._instruct(f"Set the current to {excitation.current_ma:.4g} mA")
            self._current_ma = excitation.current_ma

    async def sample(self) -> float:
        """A ratio far from the last one counts only once it has been typed twice."""
        trusted = [self._last[self._input]] if self._input in self._last else []
        prompt = f"Balance at {self._current_ma:.4g} mA and type the ratio, or 'none':"
        while (answer := await self._prompt(prompt)).lower() != "none":
            if not _DIALS.fullmatch(answer):
                prompt = f"{quote(answer)} is no ratio. Type it with a point, like 0.2554321:"
                continue
            ratio = float(answer)
            step_ppm = (ratio / trusted[0] - 1) * 1e6 if trusted and trusted[0] else math.inf
            if ratio in trusted or abs(step_ppm) <= self.options.slip_ppm:
                self._last[self._input] = ratio
                return ratio
            doubt = "This is the first ratio"
            if self._input in self._last:
                doubt = f"That is {step_ppm:+.0f} ppm from the last ratio, {trusted[0]}"
            elif trusted:
                doubt = "The two differ"
            prompt = f"{doubt}. Look at the dials and type the ratio again:"
            trusted = [trusted[0] if self._input in self._last else 0.0, ratio]
        raise Fault("unbalanced", "the operator found no balance", in_step=True)

    async def verify(self) -> None:
        pass

    async def _instruct(self, task: str) -> None:
        """Only Enter confirms: an operator who types a ratio here has not read the prompt."""
        prompt = f"{task}, press Enter."
        while await self._prompt(prompt):
            prompt = f"This step takes Enter alone. {task}, press Enter."

    async def _prompt(self, text: str) -> str:
        await self.link.clear()  # what was typed ahead is no answer to this
        await self.send(text)
        return (await self.link.read()).strip()
