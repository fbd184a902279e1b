"""ASL (WIKA) F18 and F900 AC bridges, after G. Szklarz's public F18_Automation driver."""

import math
import re
from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from drivers.base import Command, Excitation, Fault, Identity, NotReady, Sensor
from drivers.clock import Clock
from drivers.instrument import Instrument, garbled, no_range, one_input, snap, usual_pair
from drivers.links.link import Link, Wire, quote, trim
from drivers.scanner import OneInputOptions

_STEPS_MA = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0)
_CODES = {ma: f"C{n}" for n, ma in enumerate(_STEPS_MA)} | {
    ma * math.sqrt(2): f"C{n + 10}" for n, ma in enumerate(_STEPS_MA)
}
_BANDWIDTHS_HZ = (0.5, 0.1, 0.02)
_PATIENCE_S = 1.0  # for the first report, which may never come
_RATIO = re.compile(r" *([+-]? *[01]\.[0-9]{7,9}) *([BLHE]) *")
_REPORT_LENGTH = 70
_PIECE_OF_A_RATIO = re.compile(r"[ +\-.,0-9]*[BLHE]?")


def _is_report(line: str) -> bool:
    """Its layout is unknown, so it is any line of its length, or any text that is no ratio."""
    text = trim(line)
    if len(line) >= _REPORT_LENGTH:
        return True
    return text.isascii() and text.isprintable() and not _PIECE_OF_A_RATIO.fullmatch(text)


class AslOptions(OneInputOptions):
    gain: Literal[1, 10, 100, 1_000, 10_000, 100_000, 1_000_000, 10_000_000] = 100_000
    bandwidth_hz: Annotated[float, Field(gt=0)] = 0.5
    source_ohm: Literal[1, 10, 100] = 100
    frequency: Literal["low", "high"] = "high"
    prompt: Command = "?"
    cycle_s: Annotated[float, Field(ge=0, le=3600)] | None = None


class AslF18(Instrument[AslOptions]):
    """The F18. It has no identity query, so its settings report shows that we are in step."""

    Options = AslOptions
    title = "ASL F18 AC bridge"
    evidence = "public driver"
    currents = "0.1, 0.2, 0.5, 1, 2, 5, 10, 20 and 50 mA, each also times √2"
    example = 'address = "GPIB0::4::INSTR"\nresistor = "rs100"'
    wire = Wire(ending="\r\n")
    tells_serial_number = False
    quantity = "ratio"
    full_scale = 1.2999999
    resolution = 1e-7
    u_ratio: float | None = None

    def __init__(self, link: Link, options: AslOptions, clock: Clock) -> None:
        super().__init__(link, options, clock)
        if options.bandwidth_hz not in _BANDWIDTHS_HZ:
            raise ValueError(f"bandwidth_hz should be 0.5, 0.1 or 0.02, not {options.bandwidth_hz}")
        if not (options.prompt or link.bus):
            raise ValueError("prompt may be empty only on GPIB, where a read addresses the bridge")
        self.sample_s = 1 / options.bandwidth_hz if options.cycle_s is None else options.cycle_s
        self._settings = (
            "AU",
            "CHK0",
            "MET0",  # before the gain, which is inoperative while the meter shows quadrature
            f"SRC{round(math.log10(options.source_ohm))}",
            f"FRQ{int(options.frequency == 'high')}",
            f"B{_BANDWIDTHS_HZ.index(options.bandwidth_hz)}",
            f"G{round(math.log10(options.gain))}",
        )
        self._current = "C0"
        self._has_report: bool | None = None  # whether it answers Q, once that is known
        self._report = ""  # as it stood when the current was set
        self._changed = True
        self._due_s = 0.0

    def usual_timeout_s(self) -> float:
        return 15.0

    def excitations(
        self, sensor: Sensor, currents_ma: Sequence[float] | None
    ) -> tuple[Excitation, ...]:
        one_input(sensor)
        no_range(sensor)
        offered = [
            Excitation(
                current_ma=ma,
                full_scale=self.full_scale,
                resolution=self.resolution,
                u_offset=self.u_ratio,
            )
            for ma in _CODES
        ]
        return snap(sensor, usual_pair(sensor) if currents_ma is None else currents_ma, offered)

    async def identify(self) -> Identity:
        if self.link.bus:
            await self.clock.sleep(1)  # after the device clear, as the public driver does
        report = await self._go_remote_and_listen()
        if not report and self._has_report is None:  # it may have come on after the first Q
            report = await self._go_remote_and_listen()
        self._has_report = bool(report)
        if self.options.identity is not None and self.options.identity not in report:
            raise self.stranger(report or "a bridge without a settings report")
        return Identity(text=f"{self.title}, {'with' if report else 'without'} a settings report")

    async def configure(self) -> None:
        await self.send(*self._settings)

    async def rest(self) -> None:
        await self.send("ONL", "C0")
        await self._prompt()  # its answer shows that the bridge has got that far

    async def set_current(self, excitation: Excitation) -> None:
        self._current = _CODES[excitation.current_ma]
        await self.send(self._current)
        self._report = await self._ask_report()
        if not self._report_names_the_current():
            await self._send_settings_again()
            self._report = await self._ask_report()
        self._changed = True
        self._wait_for_a_whole_cycle()

    async def sample(self) -> float:
        await self.sleep_until(self._due_s)
        if self._changed and not self._has_report:
            await self._ratio()  # so that even a reply that is one behind is of this current
        self._changed = False
        ratio, flag = await self._ratio()
        self._due_s = self.clock.monotonic() + self.sample_s
        if flag == "B":
            return ratio
        self._check_named_settings(await self._ask_report())
        if flag == "E":
            raise Fault("overload", "the bridge reports an overload or open input", in_step=True)
        await self.clock.sleep(0.05)
        raise NotReady("unbalanced", "the bridge does not balance")

    async def verify(self) -> None:
        report = await self._ask_report()
        self._check_named_settings(report)
        if self._report_names_the_current():
            return
        if not self._has_report and await self.link.drain():
            raise Fault("garbled", "out of step: the bridge sent more than was asked for")
        await self._send_settings_again()
        self._wait_for_a_whole_cycle()
        # Whatever its layout, a report that changed and that our settings change back shows a loss.
        if report != self._report and await self._ask_report() == self._report:
            raise Fault("misconfigured", "the bridge's settings changed during the block")

    async def local(self) -> None:
        await self.send("OFL")
        await super().local()

    def _wait_for_a_whole_cycle(self) -> None:
        """Put off the next sample for two cycles: the one under way began before the change."""
        self._due_s = self.clock.monotonic() + 2 * self.sample_s

    async def _send_settings_again(self) -> None:
        """Send every setting, since a power cycle may have undone them unseen."""
        await self.send("ONL", self._current, *self._settings)
        if not self._has_report:
            await self._ratio()  # its answer shows that the bridge has got this far

    async def _go_remote_and_listen(self) -> str:
        """Put the bridge in remote, make sure that it gives ratios, and return any report."""
        # Going remote brings back the last remote current, which may be another thermometer's.
        await self.send("ONL", "C0")
        report = await self._find_report()
        reply = await self._prompt()
        if _is_report(reply) and not report:
            report, reply = reply, await self.link.read()
        if not _RATIO.fullmatch(trim(reply)):
            raise Fault("garbled", f"a ratio was due, not {quote(reply)}; is it an {self.title}?")
        if not report:
            await self.link.drain()
        return report

    async def _find_report(self) -> str:
        """Get in step by asking for the report. Empty if the bridge gives none."""
        if self._has_report is False:
            await self.link.drain()
            return ""
        patience_s = self.timeout_s if self._has_report else min(_PATIENCE_S, self.timeout_s)
        await self._pace()
        try:
            return await self.link.resync("Q", _is_report, patience_s)
        except Fault as fault:
            if self._has_report or fault.status == "offline":
                raise
            return ""

    async def _ask_report(self) -> str:
        """The settings report, less any ratio in it; empty if the bridge gives none."""
        if not self._has_report:
            return ""
        if not _is_report(report := await self.ask("Q")):
            raise garbled("Q", report)
        return _RATIO.sub("", report)

    def _named_settings(self, report: str) -> set[str]:
        """Those of our commands that the report names. It may well name none."""
        words = re.findall("[A-Z]+[0-9]*", report)
        return {"ONL", self._current, *self._settings}.intersection(words)

    def _report_names_the_current(self) -> bool:
        """Whether the report itself would show a lost setting, so that none need be sent again."""
        return self._named_settings(self._report) >= {"ONL", self._current}

    def _check_named_settings(self, report: str) -> None:
        if lost := sorted(self._named_settings(self._report) - self._named_settings(report)):
            raise Fault("misconfigured", f"the bridge has lost its settings {', '.join(lost)}")

    async def _prompt(self) -> str:
        return await (self.ask(self.options.prompt) if self.options.prompt else self.link.read())

    async def _ratio(self) -> tuple[float, str]:
        reply = await self._prompt()
        if not (found := _RATIO.fullmatch(trim(reply))):
            raise Fault("garbled", f"a ratio was due, not {quote(reply)}")
        return float(found[1].replace(" ", "")), found[2]


class AslF900(AslF18):
    title = "ASL F900 (WIKA CTR9000) AC bridge"
    evidence = "unconfirmed"
    full_scale = 1.299999999
    resolution = 1e-9
    u_ratio = 20e-9 / math.sqrt(3)  # WIKA IN 00.31 gives ±20 ppb, taken here as of a ratio of 1

    def advice(self, sensor: Sensor, excitations: Sequence[Excitation]) -> list[str]:
        grade = (
            "The budget has the maker's ±20 ppb. If yours is a bridge of a lower grade, state "
            "u_offset_ratio."
        )
        return [grade] if excitations[0].u_offset == self.u_ratio else []
