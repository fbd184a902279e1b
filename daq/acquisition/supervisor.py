"""Keeps one instrument measuring its channels in turn, whatever happens to it."""

import asyncio
import math
import time
from collections.abc import Callable

from daq.acquisition.sequence import UNRATED, Sequencer, printable
from daq.acquisition.timebase import Timebase
from daq.records import Cycle, Event, Json, utc_text
from daq.settings.chain import Chain
from daq.settings.instrument import Instrument, Plan
from drivers.base import Fault, Identity

FIRST_RETRY_S = 0.25
LAST_RETRY_S = 10.0
FAULT_INTERVAL_S = 1.0  # a channel that keeps failing is tried no more often than this
GAP_INTERVAL_S = 10.0  # an absent instrument gives a null reading for each channel this often
GRACE_S = 5.0


class Supervisor:
    def __init__(
        self,
        instrument: Instrument,
        timebase: Timebase,
        on_cycle: Callable[[Chain, Cycle], None],
        on_event: Callable[[Event], None],
    ) -> None:
        self.instrument = instrument
        self._timebase = timebase
        self._clock = timebase.clock
        self._on_cycle = on_cycle
        self._on_event = on_event
        self._sequencer = Sequencer(instrument, timebase)
        self._due_s = [self._clock.monotonic()] * len(instrument.plans)
        self._fault_s = [-math.inf] * len(instrument.plans)  # when each last gave a null reading
        self._identity: str | None = None
        self._chains = [plan.chain for plan in instrument.plans]  # for the model that answers
        self._state, self._detail, self._since_s = "connecting", "", timebase.now_s()

    async def run(self) -> None:
        """Until it is cancelled."""
        retry_s = 0.0
        try:
            while True:
                if await self._advance():
                    retry_s = 0.0
                    await asyncio.sleep(0)
                else:
                    retry_s = min(max(2 * retry_s, FIRST_RETRY_S), LAST_RETRY_S)
                    await self._sequencer.pause(retry_s)
        finally:
            await self._sequencer.release()

    @property
    def advancing(self) -> bool:
        """A retry counts, and so does waiting for an operator."""
        return time.monotonic() < self._sequencer.due_s + GRACE_S

    @property
    def linked(self) -> bool:
        return self._sequencer.linked

    @property
    def attended(self) -> bool:
        return self._sequencer.driver.attended

    def periods_s(self) -> dict[str, float]:
        """How long each channel can be expected to go without a reading."""
        driver, plans = self._sequencer.driver, self.instrument.plans
        turn_s = 86400.0 if driver.attended else sum(p.period_s(driver.sample_s) for p in plans)
        return {plan.chain.channel: max(turn_s, plan.channel.interval_s) for plan in plans}

    def view(self) -> Json:
        return {
            "state": self._state,
            "detail": self._detail,
            "since": utc_text(self._since_s),
            "driver": self.instrument.keys.driver,
            "identity": self._identity,
            "settling": self._sequencer.settling,
        }

    def forget_self_heating(self, channel: str) -> None:
        """Have the channel's next reading take both currents, since its thermometer has moved."""
        self._sequencer.forget_self_heating(channel)

    async def _advance(self) -> bool:
        """Take one step. False if the instrument itself is in trouble."""
        plans, sequencer = self.instrument.plans, self._sequencer
        turn = min(range(len(plans)), key=self._due_s.__getitem__)
        if (wait_s := self._due_s[turn] - self._clock.monotonic()) > 0:
            await sequencer.pause(wait_s)
        if not sequencer.ready:
            try:
                found = await sequencer.connect()
            except Fault as fault:
                self._absent(fault)
                return False
            if printable(found.text) != self._identity:
                self._adopt(found)
            if self._state == "connecting":
                self._set("ok")

        started_s = self._clock.monotonic()
        cycle = await sequencer.measure(plans[turn])
        self._on_cycle(self._chains[turn], cycle)
        self._due_s[turn] = self._next_s(plans[turn], self._due_s[turn], started_s)
        if cycle.status != "ok":
            self._fault_s[turn] = self._clock.monotonic()
            self._due_s[turn] = max(self._due_s[turn], started_s + FAULT_INTERVAL_S)
        self._set(*(("ok", "") if sequencer.linked else (cycle.status, cycle.detail)))
        return sequencer.linked

    def _adopt(self, found: Identity) -> None:
        """Take note of an instrument that is not the one that answered last."""
        self._identity = printable(found.text)
        self._chains = [plan.chain for plan in self.instrument.plans]
        words = f"is {self._identity}"
        if not found.is_rated:
            self._chains = list(map(self.instrument.unrated, self._chains))
            words += f". {UNRATED}"
        self._tell("instrument-identified", words, identity=self._identity)

    def _next_s(self, plan: Plan, due_s: float, started_s: float) -> float:
        """Keeps to the grid while it can, so that small delays do not add up. Never catches up."""
        interval_s = plan.channel.interval_s
        on_time = started_s - due_s < min(0.02, interval_s / 50)
        return max((due_s if on_time else started_s) + interval_s, self._clock.monotonic())

    def _absent(self, fault: Fault) -> None:
        self._set(fault.status, printable(str(fault)))
        now_s = self._clock.monotonic()
        for turn, plan in enumerate(self.instrument.plans):
            if now_s - self._fault_s[turn] >= max(GAP_INTERVAL_S, plan.channel.interval_s):
                self._fault_s[turn] = now_s
                self._on_cycle(plan.chain, self._sequencer.gap(plan, fault))

    def _set(self, state: str, detail: str = "") -> None:
        was, self._state, self._detail = self._state, state, detail
        if state == was:
            return
        self._since_s = self._timebase.now_s()
        if state == "ok" and was != "connecting":
            self._tell("instrument-recovered", "works again")
        # One outage is one event, though a dead link may fail in a different way each time.
        elif state != "ok" and (was in ("ok", "connecting") or state == "wrong-instrument"):
            self._tell("instrument-fault", f"has failed ({state}): {detail}", status=state)

    def _tell(self, kind: str, words: str, **data: str) -> None:
        name = self.instrument.name
        message = f"Instrument {name} {words}"
        self._on_event(Event(self._timebase.now_s(), kind, f"instrument/{name}", message, data))
