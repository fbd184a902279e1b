"""First contact with an instrument: the daemon's own steps, one at a time, each with a verdict."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from math import isnan

from daq.acquisition.sequence import UNRATED, Sequencer, printable
from daq.acquisition.timebase import Timebase
from daq.settings.instrument import Instrument, Plan
from drivers import registry
from drivers.base import Excitation, Fault, NotReady
from drivers.clock import Clock

# By the kind of link: what to try when it does not open, and when nothing sensible answers.
_BY_LINK = {
    "tcp": (
        "Check the host and port, that the instrument's remote port is set to LAN, and that no "
        "other program is connected: most instruments take only one.",
        "Check that this is the instrument's port for commands. Behind a serial server, check "
        "the baud rate and the cable.",
    ),
    "serial": (
        "Look for the port under /dev/serial/by-id/, or in Windows' Device Manager. Check that "
        "this user may open it and that no other program has it.",
        "Check that the instrument is on and set to RS-232, and that its baud rate and parity "
        "are those of the address. Turn terminal mode off. Try a null-modem cable.",
    ),
    "prologix": (
        "Check the adapter's host or port, and that no other program is using it.",
        "Check that the instrument is on, that it is set to GPIB, and its GPIB address.",
    ),
    "console": ("Run this in a terminal.", "Answer each prompt on one line."),
    "visa": (
        "Check the VISA name, and that the instrument is on. A GPIB card needs linux-gpib and "
        "gpib-ctypes, or its maker's VISA library. USB needs PyUSB, libusb and permission to use "
        "the device. `pyvisa-info` shows what is installed.",
        "Check that the instrument is on, that it is set to this interface, and its address.",
    ),
}
_BY_STATUS = {
    "wrong-instrument": "Check address, driver and serial_number. USB adapters can swap names; "
    "those under /dev/serial/by-id/ do not. If it is the right instrument under another name, "
    "put a part of that name in identity.",
    "timeout": "If a reading takes long, raise timeout_s. If not, the instrument may not know the "
    "last command in the transcript.",
    "garbled": "Compare the end of the transcript with the instrument's manual, and turn off "
    "prompts, time stamps and unasked readings.",
    "misconfigured": "Check that nobody is using the front panel, and compare the commands in the "
    "transcript with the instrument's manual.",
    "overload": "Check the thermometer's four leads, the input and the front/rear switch, and that "
    "the range or the standard resistor is large enough.",
    "short": "Check the thermometer's four leads: two may be swapped or shorted.",
    "unbalanced": "Check the leads of the thermometer and of the standard. Try a lower gain, or a "
    "longer settle_s.",
    "out-of-range": "Check that this thermometer is on this input and, on a bridge, that the "
    "standard resistor is the one named.",
    "offline": "The link was lost. Check the cable and the power.",
    "driver-error": "This is a fault in the driver. Send the transcript to its author.",
    "diverged": "The driver, or the station file, has changed since the transcript was made.",
}


@dataclass(frozen=True)
class Step:
    """The verdict on one step, with what to try if it failed."""

    instrument: str
    step: str
    status: str
    detail: str = ""
    advice: str = ""


class Probe(Sequencer):
    """Tries one instrument. It does not wait for settling, so its values are a first look."""

    def __init__(self, instrument: Instrument, clock: Clock, tell: Callable[[Step], None]) -> None:
        super().__init__(instrument, Timebase(clock, lambda event: None))
        self._tell = tell

    async def run(self) -> None:
        try:
            for plan in self._instrument.plans:
                if not await self._connect():
                    return
                await self._read_channel(plan)
            if await self._connect():
                await self._try("return to local", self._return_to_local())
        finally:
            await self.release()

    async def _connect(self) -> bool:
        if self.ready:
            return True
        self.linked = True
        return (
            await self._try("open", self._open())
            and await self._try("identify", self._identify())
            and await self._try("configure", self._configure())
        )

    async def _read_channel(self, plan: Plan) -> None:
        unsettled = replace(plan, channel=plan.channel.model_copy(update={"settle_s": 0.0}))
        for excitation in plan.chain.excitations:
            name = f"read {plan.chain.channel} at {excitation.current_ma:.4g} mA"
            if not await self._try(name, self._read(unsettled, excitation, plan.channel.settle_s)):
                return

    async def _try(self, name: str, action: Awaitable[str]) -> bool:
        try:
            step = Step(self._instrument.name, name, "ok", printable(await action))
        except Fault as fault:
            advice = self._advice(name, fault.status)
            step = Step(self._instrument.name, name, fault.status, printable(str(fault)), advice)
            if not fault.in_step:
                if name == "configure":  # it is of the right kind, and by now in remote
                    with suppress(Fault):
                        await self._step(self.driver.local())
                await self._close()
        self._tell(step)
        return step.status == "ok"

    async def _open(self) -> str:
        await self._step(self.driver.open())
        return self._instrument.keys.address

    async def _identify(self) -> str:
        identity = await self._step(self.driver.identify())
        self._check(identity)
        return identity.text if identity.is_rated else f"{identity.text}. {UNRATED}"

    async def _configure(self) -> str:
        await self._step(self.driver.configure())
        self.ready, self._excitation = True, None
        return ""

    async def _read(self, plan: Plan, excitation: Excitation, settle_s: float) -> str:
        await self._prepare(plan, excitation)
        settled_s = self._clock.monotonic() + settle_s
        while True:
            try:
                _, value = await self._sample(excitation)
                break
            except NotReady:
                if self._clock.monotonic() >= settled_s:
                    raise
        await self._step(self.driver.verify())

        resistor, thermometer = plan.chain.resistor, plan.chain.thermometer
        r_ohm = value * resistor.ohm if resistor else value
        shown = f"ratio {value:.10g}, {r_ohm:.8g} Ω" if resistor else f"{r_ohm:.8g} Ω"
        if thermometer is None:
            return shown
        if isnan(t90_c := float(thermometer.convert(r_ohm).t90_c)):
            raise Fault("out-of-range", f"{shown}, beyond the thermometer's span", in_step=True)
        return f"{shown}, about {t90_c:.2f} °C"

    async def _return_to_local(self) -> str:
        if self._plan and self._excitation != (normal := self._plan.chain.excitations[0]):
            await self._step(self._restore(self._plan, normal))
        await self._step(self.driver.local())
        self.ready, self._plan = False, None  # there is nothing left to release
        return ""

    def _advice(self, step: str, status: str) -> str:
        resource = registry.resource(self._instrument.keys.address)
        kind = next((kind for kind in _BY_LINK if resource.startswith(kind)), "visa")
        if status == "offline" and step in ("open", "identify"):
            return _BY_LINK[kind][0]
        if status in ("timeout", "garbled") and step == "identify":
            return _BY_LINK[kind][1]
        return _BY_STATUS.get(status, "")
