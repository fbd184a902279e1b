"""The measuring sequence of one instrument: blocks of samples at I1, I2, I1, each settled."""

import asyncio
import logging
import math
import sys
import time
from collections.abc import Awaitable
from contextlib import suppress
from typing import TypeVar

from daq.acquisition.self_heating import HeatingWatch, Verdict
from daq.acquisition.timebase import StallMeter, Timebase
from daq.records import Cycle, Json, Sample, utc_text
from daq.reduction.sharing import STALE, UNSTEADY
from daq.settings.instrument import Instrument, Plan
from drivers import system
from drivers.base import Excitation, Fault, Identity, NotReady

log = logging.getLogger(__name__)

T = TypeVar("T")

STALL_S = 0.5  # the most by which a hold-up of this process may make a sample's time late
STALL_TRIES = 3
NOTICEABLE_S = 2.0  # a shorter wait is not worth a line in the log
UNRATED = (
    "The driver's accuracy figures are for another model, and are not used. Choose this model's "
    "own driver, or state u_ppm and u_offset_ohm."
)


class Sequencer:
    """Takes cycles of samples from one instrument.

    Whatever goes wrong in a driver leaves here as a Fault.
    """

    def __init__(self, instrument: Instrument, timebase: Timebase) -> None:
        self._instrument = instrument
        self._timebase = timebase
        self._clock = timebase.clock
        self.driver = instrument.driver(timebase.clock)
        self.ready = False  # identified and configured since the last fault
        self.due_s = math.inf  # the real, monotonic time by which the present step must be over
        self.linked = False  # the link is open, and trusted
        self._identified = False  # since the link was opened
        self._plan: Plan | None = None
        self._excitation: Excitation | None = None
        self.settling: Json | None = None  # what it is waiting for, as the health payload says it
        self._begun: set[str] = set()  # the channels that have had a reading
        self._suspensions = 0  # of the process, before the present cycle
        self._watches = {
            plan.chain.channel: HeatingWatch(plan.chain)
            for plan in instrument.plans
            if plan.chain.self_heating_every_s
        }

    async def connect(self) -> Identity:
        self._excitation, self._identified = None, False
        try:
            if not self.linked:
                self.linked = True
                await self._step(self.driver.open())
            identity = await self._step(self.driver.identify())
            self._check(identity)
            self._identified = True
            await self._step(self.driver.configure())
        except Fault:
            await self._close()
            raise
        self.ready = True
        return identity

    async def measure(self, plan: Plan) -> Cycle:
        """One cycle. It ends after its first block if that can borrow the latest self-heating."""
        first, *second = plan.chain.excitations
        watch = self._watches.get(plan.chain.channel)
        start_s = self._clock.monotonic()
        if (suspensions := self._timebase.suspensions()) > self._suspensions:
            self._suspensions = suspensions
            for channel in self._watches:  # any thermometer may have been moved unseen
                self.forget_self_heating(channel)
        samples: list[Sample] = []
        try:
            await self._take_block(plan, first, start_s, samples)
            verdict = watch.judge(start_s, samples) if watch else Verdict.MEASURE
            if verdict in (Verdict.HOLDS, Verdict.STALE):
                return self._cycle(
                    plan, start_s, samples, STALE if verdict is Verdict.STALE else ""
                )
            if verdict is Verdict.RESTART:
                start_s, samples = self._clock.monotonic(), []
                await self._take_block(plan, first, start_s, samples)
            for excitation in (*second, first) if second else ():
                await self._take_block(plan, excitation, start_s, samples)
        except Fault as fault:
            # Even an overload may be a meter that has lost its settings, so they are sent again.
            self.ready = False
            if not fault.in_step:
                await self._close()
            return self._void(plan, start_s, samples, fault)
        disturbed = watch and watch.measured(start_s, samples)
        return self._cycle(plan, start_s, samples, UNSTEADY if disturbed else "")

    def gap(self, plan: Plan, fault: Fault) -> Cycle:
        """The record of a reading that could not even be begun."""
        return self._void(plan, self._clock.monotonic(), [], fault)

    def forget_self_heating(self, channel: str) -> None:
        """Have the channel's next reading take both currents."""
        if watch := self._watches.get(channel):
            watch.forget()

    async def pause(self, seconds: float) -> None:
        if self.driver.settles_only_while_measuring:
            self._excitation = None  # the thermometer cools meanwhile, and must settle again
        self.due_s = time.monotonic() + seconds
        await self._clock.sleep(seconds)

    async def release(self) -> None:
        """Back to the normal current and to local, as far as can be done in 3.5 seconds."""
        # An exchange may have been cut off, so each step is tried whatever became of the last.
        if not self._identified and self._plan and not self.driver.attended:
            with suppress(Exception):
                await asyncio.wait_for(self.connect(), 1.8)
        if self._identified:
            if self._plan and self._excitation != (normal := self._plan.chain.excitations[0]):
                with suppress(Exception):
                    await asyncio.wait_for(self._restore(self._plan, normal), 1.0)
            with suppress(Exception):
                await asyncio.wait_for(self.driver.local(), 0.7)
        await self._close()

    async def _restore(self, plan: Plan, normal: Excitation) -> None:
        if self._excitation is None:
            await self.driver.select(plan.sensor)
        await self.driver.set_current(normal)

    async def _take_block(
        self, plan: Plan, excitation: Excitation, start_s: float, samples: list[Sample]
    ) -> None:
        """Add to `samples`, so that a fault leaves those that were taken before it."""
        await self._prepare(plan, excitation)
        for _ in range(plan.channel.samples):
            taken_s, value = await self._timely_sample(excitation)
            if self._timebase.suspensions() > self._suspensions:
                cause = "the computer slept, or this process was suspended, during the reading"
                raise Fault("stalled", cause, in_step=True)
            samples.append(Sample(taken_s - start_s, excitation.current_ma, value))
        await self._step(self.driver.verify())

    async def _prepare(self, plan: Plan, excitation: Excitation) -> None:
        if plan is not self._plan or self._excitation is None:
            self._plan, self._excitation = plan, None
            await self._step(self.driver.select(plan.sensor))
        if excitation is self._excitation:
            return
        self._excitation = None
        await self._step(self.driver.set_current(excitation))
        self._excitation = excitation
        if plan.channel.settle_s:
            await self._settle(plan, excitation)

    async def _settle(self, plan: Plan, excitation: Excitation) -> None:
        channel, current_ma, settle_s = (
            plan.chain.channel,
            excitation.current_ma,
            plan.channel.settle_s,
        )
        settled_s, until = self._clock.monotonic() + settle_s, self._clock.utc() + settle_s
        self.settling = {"channel": channel, "current_ma": current_ma, "until": utc_text(until)}
        # A journal gets only the wait for the first reading; a person at a terminal gets each.
        if settle_s >= NOTICEABLE_S and (channel not in self._begun or sys.stderr.isatty()):
            log.info("Channel %s is settling at %.4g mA for %g s.", channel, current_ma, settle_s)
        try:
            if self.driver.settles_only_while_measuring:
                while self._clock.monotonic() < settled_s:
                    await self._sample(excitation)
            else:
                await self.pause(settle_s)
        finally:
            self.settling = None

    async def _timely_sample(self, excitation: Excitation) -> tuple[float, float]:
        """A sample whose time is known. One that may have waited for this process is dropped."""
        for _ in range(STALL_TRIES):
            asked_s = system.steady_s()
            with StallMeter() as stall:
                sample = await self._sample(excitation)
            overdue_s = system.steady_s() - asked_s - self.driver.sample_s
            if min(stall.longest_s, overdue_s) < STALL_S or self.driver.attended:
                return sample
        cause = f"this process was held up {STALL_TRIES} times in a row, so no sample has a time"
        raise Fault("stalled", cause, in_step=True)

    async def _sample(self, excitation: Excitation) -> tuple[float, float]:
        """The middle of the time that a sample took, and its value, which is plausible."""
        driver = self.driver
        asked_s = self._clock.monotonic()
        while True:
            try:
                value = await self._step(driver.sample())
                break
            except NotReady:
                if self._clock.monotonic() - asked_s > driver.timeout_s + 2 * driver.sample_s:
                    raise
                await asyncio.sleep(0)
        answered_s = self._clock.monotonic()
        if not isinstance(value, float | int) or value != value:
            raise Fault("garbled", f"the driver gave {value!r:.40} for a number")
        if value <= 0:
            raise Fault("short", f"a reading of {value:g}: is the input shorted?", in_step=True)
        if value > (excitation.full_scale or 1e12):
            raise Fault("overload", f"a reading of {value:g}, beyond full scale", in_step=True)
        return answered_s - min(driver.sample_s, answered_s - asked_s) / 2, value

    async def _step(self, call: Awaitable[T]) -> T:
        # The link times each exchange. This wider deadline is for a driver that hangs by itself.
        driver = self.driver
        limit_s = None if driver.attended else 10 * (driver.timeout_s + driver.sample_s)
        self.due_s = time.monotonic() + (limit_s or math.inf)
        try:
            async with asyncio.timeout(limit_s):
                return await call
        except Fault:
            raise
        except TimeoutError:
            raise Fault("timeout", "the driver did not return") from None
        except Exception as error:
            raise Fault("driver-error", f"the driver raised {error!r:.200}") from error

    def _check(self, identity: Identity) -> None:
        wanted = self._instrument.keys.serial_number
        if wanted is not None and identity.serial_number != wanted:
            found = identity.serial_number
            tells = f"has serial number {found!r}" if found else "tells no serial number"
            raise Fault("wrong-instrument", f"the instrument {tells}, but {wanted!r} is stated")

    async def _close(self) -> None:
        self.ready = self._identified = False
        if self.linked:
            self.linked = False
            with suppress(Fault):
                await self._step(self.driver.close())

    def _void(self, plan: Plan, start_s: float, samples: list[Sample], fault: Fault) -> Cycle:
        self.forget_self_heating(plan.chain.channel)  # the thermometer may be moved unseen
        cycle = self._cycle(plan, start_s, samples, printable(str(fault)))
        return cycle._replace(status=fault.status)

    def _cycle(self, plan: Plan, start_s: float, samples: list[Sample], detail: str = "") -> Cycle:
        self._begun.add(plan.chain.channel)
        # Counted back from now, so that a step of the clock inside the cycle does no harm.
        start_utc_s = self._timebase.now_s() - (self._clock.monotonic() - start_s)
        return Cycle(
            channel=plan.chain.channel,
            start_s=start_utc_s,
            samples=samples,
            detail=detail,
            clock_steps_s=self._timebase.steps_s,
        )


def printable(text: str) -> str:
    """What came over a wire, made fit for one line of a log."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:400])
