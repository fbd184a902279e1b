"""One running station: cycles become readings, which go to the monitors and the store."""

import asyncio
import logging
import sqlite3
import time
from contextlib import suppress
from functools import partial

from daq.acquisition.supervisor import Supervisor
from daq.acquisition.timebase import Timebase
from daq.errors import InputError
from daq.evaluation.record import check_name
from daq.monitors.alarms import Facts
from daq.outputs.health import VERSION, health
from daq.outputs.live import Live
from daq.outputs.mqtt.publisher import Publisher
from daq.outputs.notification import Notifier
from daq.outputs.payloads import reading_payload
from daq.outputs.text.station import plain_line
from daq.records import Cycle, Event, Json
from daq.reduction.reduce import reduce
from daq.reduction.sharing import Lenders
from daq.service import status_file, systemd
from daq.service.following import follow_record, marked_if_visited, with_record
from daq.service.monitoring import Monitoring
from daq.service.recorder import Recorder
from daq.service.tasks import Tasks
from daq.settings.chain import Chain
from daq.settings.station import Station, load_station
from daq.store import schema
from daq.store.reader import Reader
from daq.store.writer import Entry
from drivers.clock import Clock

log = logging.getLogger(__name__)

TICK_S = 1.0
_WARNINGS: tuple[str, ...] = ("instrument-fault", "channel-fault", "alarm-raised", "reload-refused")
_WARNINGS += ("clock-step", "clock-behind", "suspended")


class Daemon:
    """The caller holds the lock on the data folder."""

    def __init__(self, station: Station, clock: Clock) -> None:
        self.live = Live(station)
        self._timebase = Timebase(clock, self._note)
        self._monitoring = Monitoring(station)
        self._recorder = Recorder(self.live, self._timebase, lambda: self._monitoring.snapshots())
        self._instruments, self._outputs = Tasks("instrument "), Tasks()
        self._supervisors: dict[str, Supervisor] = {}
        self._lenders = Lenders()
        self._visits: set[tuple[int, str]] = set()  # those under way, with each of their channels
        self._statuses: dict[str, str] = {}
        self._free_disk_mb: float | None = None
        self._ticked_s = 0.0
        self._refused: dict[str, str] = {}
        self._requests: asyncio.Queue[str] = asyncio.Queue()

    def stop(self) -> None:
        self._requests.put_nowait("stop")

    def reload(self) -> None:
        self._requests.put_nowait("reload")

    async def run(self) -> None:
        self._resume()
        self._announce(
            "started", f"t90daq {VERSION} started.", version=VERSION, station=self.live.station.name
        )
        recording = asyncio.create_task(self._recorder.run())
        await self._apply(self.live.station)
        chores = Tasks()
        chores.start("housekeeping", None, self._keep_house)
        chores.start("status file", None, self._write_status)
        chores.start("record", None, partial(follow_record, self.live, self._timebase.now_s))
        systemd.notify("READY=1")
        # The recorder ends early only through a bug, and then a restart is the best remedy.
        recording.add_done_callback(lambda _: self.stop())
        try:
            while await self._requests.get() == "reload":
                await self._reload()
        finally:
            systemd.notify("STOPPING=1")
            await chores.keep_only([])
            await self._shut_down(recording)

    async def _shut_down(self, recording: asyncio.Task[None]) -> None:
        self._announce("stopped", "t90daq stopped.")

        async def close_the_record() -> None:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._recorder.flush(), 1.0)
            await self._outputs.keep_only([])
            self._recorder.stop()
            await recording

        await asyncio.gather(self._instruments.keep_only([]), close_the_record())

    def _resume(self) -> None:
        # A store that cannot be read is the recorder's to report.
        path = schema.current_store(self.live.station.data_dir)
        with suppress(InputError, sqlite3.Error), schema.decoding(path), Reader(path) as reader:
            self._timebase.steps_s = float(reader.meta("clock_steps_s", 0.0))
            self._check_name(reader)
            for event in self._monitoring.resume(reader):
                self._note(event)
            for _, last in reader.readings_after(reader.last_ids()[0] - 1, 1):
                self._timebase.follow(last)

    def _check_name(self, reader: Reader) -> None:
        """Another station's store is no reason to lose a night, but it must not pass unsaid."""
        try:
            check_name(self.live.station.path, self.live.station.name, reader, log.warning)
        except InputError as error:
            log.warning("%s. The readings of both will be mixed.", error)

    async def _reload(self) -> None:
        old = self.live.station
        systemd.notify("RELOADING=1")
        try:
            new = await asyncio.to_thread(load_station, old.path)
            if (new.name, new.data_dir) != (old.name, old.data_dir):
                raise InputError(f"{old.path}: a new name or data_dir needs a restart")
        except Exception as error:
            self._announce("reload-refused", f"The old settings stay in force. {error}")
            self._refused = {"reload-refused": "The files differ from the settings in force."}
        else:
            self._refused = {}
            for name in new.plans.keys() & old.plans.keys():
                if warning := new.plans[name].chain.broken_cancellation(old.plans[name].chain):
                    log.warning("%s", warning)
            await self._apply(new)
            self._announce("reloaded", "The settings were reloaded.")
        systemd.notify("READY=1")

    async def _apply(self, station: Station) -> None:
        instruments = {name: each for name, each in station.instruments.items() if each.plans}
        await self._instruments.keep_only(list(instruments.items()))
        outputs = {"publisher": station.mqtt, "web page": station.web, "notifier": station.notify}
        await self._outputs.keep_only(list(outputs.items()))

        live = self.live
        if station is not live.station:
            old, self._monitoring = self._monitoring, Monitoring(station)
            for event in self._monitoring.take_over(old):
                self._note(event)
            live.station, live.views = station, self._views()
            live.readings = {c: r for c, r in live.readings.items() if c in station.plans}
        for name, plan in station.plans.items():
            for warning in plan.chain.thermometer.warnings if plan.chain.thermometer else ():
                log.warning("Channel %s: %s", name, warning)
        self._supervisors = {n: s for n, s in self._supervisors.items() if n in instruments}
        for name, instrument in instruments.items():
            if name not in self._instruments:
                supervisor = Supervisor(instrument, self._timebase, self._record, self._note)
                self._supervisors[name] = supervisor
                self._instruments.start(name, instrument, supervisor.run)
        live.periods_s = {
            c: p for s in self._supervisors.values() for c, p in s.periods_s().items()
        }

        if station.mqtt and "publisher" not in self._outputs:
            self._outputs.start("publisher", station.mqtt, Publisher(live, station.mqtt).run)
        if station.notify and "notifier" not in self._outputs:
            self._outputs.start("notifier", station.notify, Notifier(live, station.notify).run)
        if station.web and "web page" not in self._outputs:
            from daq.outputs.web import serve

            self._outputs.start("web page", station.web, partial(serve, live, station.web))

    def _record(self, chain: Chain, cycle: Cycle) -> None:
        try:
            reading = reduce(chain, cycle, self._lenders.follow(chain, cycle))
        except Exception:
            # The samples are kept all the same, and `reprocess` can try them again.
            if self._statuses.get(cycle.channel) != "error":
                log.exception("The samples of %s could not be reduced.", cycle.channel)
            reading = reduce(chain, cycle._replace(status="error"))
        self._recorder.add(Entry(cycle, reading))
        supervisor = self._supervisors[chain.equipment["instrument"]["name"]]
        if supervisor.attended:
            log.info("%s", plain_line(reading_payload(self.live.station.name, reading)))
        if supervisor.linked:
            self._follow_status(cycle.channel, reading.status, cycle.detail)
        for event in self._monitoring.feed(reading):
            self._note(event)

    def _follow_status(self, name: str, status: str, detail: str) -> None:
        """Tell of a channel's own faults. Those of its instrument are the supervisor's to tell."""
        if status == (was := self._statuses.get(name, "ok")):
            return
        self._statuses[name] = status
        source = f"channel/{name}"
        if status == "ok":
            self._announce("channel-recovered", f"Channel {name} reads again.", source)
        elif was == "ok":
            cause = detail or "its resistance is far outside the calibrated span"
            message = f"Channel {name} gives no temperature ({status}): {cause}"
            self._announce("channel-fault", message, source, status=status)

    def _announce(self, kind: str, message: str, source: str = "station", **data: str) -> None:
        self._note(Event(self._timebase.now_s(), kind, source, message, data))

    def _note(self, event: Event) -> None:
        event = marked_if_visited(self.live, event)
        log.log(logging.WARNING if event.kind in _WARNINGS else logging.INFO, "%s", event.message)
        self._recorder.note(event)

    async def _keep_house(self) -> None:
        watchdog_s, told = systemd.watchdog_s(), ""
        while True:
            self._tick()
            if watchdog_s and all(each.advancing for each in self._supervisors.values()):
                systemd.notify("WATCHDOG=1", wait_s=0)
            summary = self.live.health["summary"]
            if summary != told and systemd.notify(f"STATUS={summary}", wait_s=0):
                told = summary
            await asyncio.sleep(min(TICK_S, (watchdog_s or 60) / 4))

    async def _write_status(self) -> None:
        """Apart from the housekeeping, which a disk that hangs must not stop."""
        live = self.live
        while True:
            name = live.station.name
            readings = {c: reading_payload(name, r) for c, r in live.readings.items()}
            news: Json = {"health": live.health, "readings": readings, "monitors": live.views}
            news["monotonic_s"] = self._ticked_s
            self._free_disk_mb = await asyncio.to_thread(
                status_file.write, live.station.data_dir, news
            )
            await asyncio.sleep(TICK_S)

    def _views(self) -> dict[str, Json]:
        return with_record(self.live, self._monitoring.views(), self._timebase.now_s())

    def _follow_visits(self, now_s: float) -> None:
        """A visit that begins or ends tells of a move, which the readings alone may not show."""
        under_way = (v for v in self.live.visits if v.from_s <= now_s < v.to_s)
        before, self._visits = self._visits, {(v.number, c) for v in under_way for c in v.channels}
        for _, channel in before ^ self._visits:
            for supervisor in self._supervisors.values():
                supervisor.forget_self_heating(channel)

    def _tick(self) -> None:
        self._timebase.beat()
        live, now_s = self.live, self._timebase.now_s()
        self._follow_visits(now_s)
        thermometers = {c: plan.chain.thermometer for c, plan in live.station.plans.items()}
        due = {channel: each.due for channel, each in thermometers.items() if each and each.due}
        wrong = self._refused | self._recorder.conditions()
        wrong |= self._instruments.conditions() | self._outputs.conditions() | live.undelivered
        facts = Facts(self._free_disk_mb, live.periods_s, due, conditions=wrong)
        for event in self._monitoring.tick(now_s, now_s - self._timebase.steps_s, facts):
            self._note(event)
        live.views = self._views()
        instruments = {name: each.view() for name, each in self._supervisors.items()}
        alarms, store = self._monitoring.active_alarms(), self._recorder.view()
        live.health = health(live, now_s, instruments, store, alarms, self._free_disk_mb)
        self._ticked_s = time.monotonic()
        live.changed()
