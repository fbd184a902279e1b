"""Gets readings and events into the store, and holds on to them while it cannot."""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from daq.acquisition.timebase import Timebase
from daq.errors import InputError
from daq.outputs.live import Live, OpenStore
from daq.records import Event, Json, Reading, utc_text
from daq.service.store_watch import StoreWatch
from daq.store import folder, schema, waiting
from daq.store.connecting import BUSY_S, error_code
from daq.store.reader import Reader
from daq.store.writer import Entry, Writer

log = logging.getLogger(__name__)

MAX_WAITING = 50_000  # readings, and as many events; about 150 MB at the worst
GATHER_S = 0.01  # from one commit to the next at least: each costs as much as several readings
RETRY_S = 1.0
STALL_S = 1.0  # after this long without a commit, readings are shown without waiting for one
SNAPSHOT_S = 300.0
TRY_S = 0.25  # for another program's lock, at a time, so that a stop need not wait


@dataclass
class _Loss:
    """What found the buffer full."""

    from_s: float
    to_s: float
    readings: int = 0
    events: int = 0

    def event(self, time_s: float) -> Event:
        period = {"from": utc_text(self.from_s), "to": utc_text(self.to_s)}
        data = {"count": self.readings, "events": self.events, **period}
        message = "{count} readings and {events} events from {from} to {to} could not be stored."
        return Event(time_s, "readings-lost", "station", message.format_map(data), data)


def _made(path: Path, time_s: float) -> Event:
    message = f"There was no store, so a new one was made: {path}. If there should have been one, "
    message += "see that its disk is mounted."
    log.warning("%s", message)
    return Event(time_s, "store-created", "station", message)


class Recorder:
    """Whatever arrives during one commit goes into the next, so a slow disk costs no cadence."""

    def __init__(
        self, live: Live, timebase: Timebase, snapshots: Callable[[], Mapping[str, str]]
    ) -> None:
        self._live = live
        self._timebase = timebase
        self._snapshots = snapshots
        self._thread = ThreadPoolExecutor(1, "store")
        self._writer: Writer | None = None
        self._path = schema.current_store(live.station.data_dir)
        self._watch = StoreWatch(live)
        self._cleared = ""  # an error for which the store has been verified, and found sound
        self._proven = True  # false for a successor, until it has taken a commit
        self._made: list[Event] = []  # that the store is new, until it has been stored
        self._entries: list[Entry] = []
        self._events: list[Event] = []
        self._unshown: dict[str, Reading] = {}
        self._wake = asyncio.Event()
        self._stopping = False
        self._snapshot_s = self._committed_s = time.monotonic()
        self._trouble = ""
        self._lost = 0  # since the daemon started
        self._unreported: _Loss | None = None

    def add(self, entry: Entry) -> None:
        reading = entry.reading
        if not self._entries and not self._trouble:
            self._committed_s = time.monotonic()
        if len(self._entries) < MAX_WAITING:
            self._entries.append(entry)
        else:
            self._loss_at(reading.time_s).readings += 1
            self._lost += 1
        self._unshown[reading.channel] = reading
        if self._trouble or time.monotonic() - self._committed_s > STALL_S:
            self._show_unstored()
        self._wake.set()

    def note(self, event: Event) -> None:
        if len(self._events) < MAX_WAITING:
            self._events.append(event)
        else:
            self._loss_at(event.time_s).events += 1
        self._wake.set()

    async def flush(self) -> None:
        """Return when all that has been added is stored, or known not to be storable."""
        with self._live.watch() as changed:
            while (self._entries or self._events) and not self._trouble:
                await changed.wait()
                changed.clear()

    def stop(self) -> None:
        """Make `run` commit once more and return."""
        self._stopping = True
        self._wake.set()
        self._live.health |= {"store": self.view()}

    async def run(self) -> None:
        last = False
        while not last:
            await self._wake.wait()
            self._wake.clear()
            last = self._stopping
            next_s = time.monotonic() + GATHER_S
            if not await self._commit():
                next_s = time.monotonic() + RETRY_S
                self._wake.set()
            if not self._stopping:
                await asyncio.sleep(next_s - time.monotonic())
        if self._trouble or self._entries:
            await self._keep_for_later()
        self._live.health |= {"store": self.view()}
        await asyncio.wrap_future(self._thread.submit(self._finish))
        self._thread.shutdown()

    def view(self) -> Json:
        store = self._live.store
        return {
            "state": "failing" if self.conditions().get("store-failing") else "ok",
            "store_id": store and store.store_id,
            "waiting": len(self._entries),
            "lost": self._lost,
        }

    def conditions(self) -> dict[str, str]:
        """What should be an alarm now."""
        found = self._watch.conditions()
        if self._trouble:
            found["store-failing"] = f"The store cannot be written: {self._trouble}."
        elif self._entries and time.monotonic() - self._committed_s > 30:
            found["store-failing"] = "The disk does not answer."
        return found

    async def _commit(self) -> bool:
        if not self._trouble:
            self._report_loss()
        entries, events = self._entries[:], self._events[:]
        # With every event, so that replaying readings after a restart can never repeat one.
        due = bool(events) or self._stopping or time.monotonic() - self._snapshot_s > SNAPSHOT_S
        snapshots = self._snapshots() if due else None
        try:
            job = self._thread.submit(self._write, entries, events, snapshots)
            store, seqs = await asyncio.wrap_future(job)
        except (sqlite3.Error, OSError, UnicodeDecodeError, InputError) as error:
            if not self._trouble:
                log.error("The store cannot be written: %s. Readings wait in memory.", error)
            self._trouble = str(error)
            self._show_unstored()
            return False

        del self._entries[: len(entries)], self._events[: len(events)]
        if self._trouble:
            log.info("The store works again.")
            self._wake.set()
        self._trouble, self._committed_s = "", time.monotonic()
        if due:
            self._snapshot_s = self._committed_s
        self._show_stored(store, entries, seqs)
        return True

    def _report_loss(self) -> None:
        if self._unreported:
            self._events.append(self._unreported.event(self._timebase.now_s()))
            log.error("%s", self._events[-1].message)
            self._unreported = None

    async def _keep_for_later(self) -> None:
        self._report_loss()
        entries, data_dir = self._entries[:], self._path.parent
        job = self._thread.submit(
            waiting.keep, data_dir, entries, self._events[:], self._snapshots()
        )
        try:
            path = await asyncio.wrap_future(job)
        except (OSError, InputError) as error:
            log.error("What waits for the store cannot be kept in a file either: %s", error)
        else:
            log.warning("%d readings wait in %s for the next start.", len(entries), path)
            del self._entries[: len(entries)]

    def _show_stored(self, store: OpenStore, entries: Sequence[Entry], seqs: list[int]) -> None:
        shown = self._live.readings
        newest = {e.reading.channel: (e.reading, seq) for e, seq in zip(entries, seqs, strict=True)}
        for channel, (reading, seq) in newest.items():
            # A later reading may be on show already, unstored. Live values never go back.
            old = shown.get(channel)
            if old is None or old.seq is not None or old.steady_s <= reading.steady_s:
                shown[channel] = reading._replace(store_id=store.store_id, seq=seq)
            if self._unshown.get(channel) is reading:
                del self._unshown[channel]
        self._live.changed()

    def _show_unstored(self) -> None:
        self._live.readings |= self._unshown
        self._unshown.clear()
        self._live.changed()

    def _loss_at(self, time_s: float) -> _Loss:
        loss = self._unreported = self._unreported or _Loss(time_s, time_s)
        loss.from_s, loss.to_s = min(loss.from_s, time_s), max(loss.to_s, time_s)
        return loss

    # The rest runs in the store's thread.

    def _write(
        self, entries: Sequence[Entry], events: Sequence[Event], snapshots: Mapping[str, str] | None
    ) -> tuple[OpenStore, list[int]]:
        until_s = time.monotonic() + BUSY_S
        while True:
            try:
                return self._append(entries, events, snapshots)
            except Exception as error:
                busy = error_code(error) == sqlite3.SQLITE_BUSY
                if busy and not self._stopping and time.monotonic() < until_s:
                    time.sleep(GATHER_S)
                    continue
                self._close()
                # If a brand-new file fails in the same way, yet another would not help.
                if self._proven and self._is_damage(error):
                    failed, self._proven = self._path, False
                    self._path = schema.successor(failed)
                    raise InputError(f"{failed.name} is unusable ({error})") from None
                if isinstance(error, sqlite3.Error):
                    raise folder.explained(self._path, error) from None
                raise

    def _append(
        self, entries: Sequence[Entry], events: Sequence[Event], snapshots: Mapping[str, str] | None
    ) -> tuple[OpenStore, list[int]]:
        writer, store = self._opened()
        if store.damage and str(store.damage) != self._cleared:
            raise store.damage
        meta = {
            "sent_cycle": store.sent_cycle,
            "sent_event": store.sent_event,
            "clock_steps_s": self._timebase.steps_s,
        }
        seqs = writer.append(entries, [*events, *self._made], snapshots, meta)
        self._proven, self._made = True, []
        store.last_cycle += len(seqs)
        self._watch.look(self._path)
        return store, seqs

    def _is_damage(self, error: Exception) -> bool:
        """Where the error might as well be ours, the store has to be found at fault."""
        store = self._live.store
        met_by_reader = store is not None and error is store.damage
        if not met_by_reader and error_code(error) != sqlite3.SQLITE_CONSTRAINT:
            return schema.is_damage(error)
        from daq.store.audit import audit

        if str(error) != self._cleared:
            try:
                with Reader(self._path) as reader:
                    if not audit(reader).as_written:
                        return True
            except (sqlite3.Error, OSError, InputError) as other:
                return schema.is_damage(other)
            log.error("The store is sound, so this is a fault of t90daq itself: %s", error)
            self._cleared = str(error)
        return False

    def _opened(self) -> tuple[Writer, OpenStore]:
        store = self._live.store
        if self._writer is None or store is None:
            self._close()
            self._path.parent.mkdir(parents=True, exist_ok=True)
            writer = self._writer = Writer(self._path, self._live.station.name, TRY_S)
            if writer.is_new:
                self._made = [_made(self._path, self._timebase.now_s())]
            try:
                if store is None or (store.path, store.store_id) != (self._path, writer.store_id):
                    store = self._resumed(writer, put_back=False)
                elif writer.last_cycle() < store.last_cycle:
                    store = self._resumed(writer, put_back=True)
                self._live.store = store
                store.last_cycle += waiting.take_in(writer)
            except BaseException:
                self._close()
                raise
        return self._writer, store

    def _resumed(self, writer: Writer, put_back: bool) -> OpenStore:
        marks = writer.resume(put_back=put_back)  # which may give it a new id
        return OpenStore(self._path, writer.store_id, *marks)

    def _finish(self) -> None:
        if self._writer:
            with suppress(sqlite3.Error, OSError):
                self._writer.leave_mark()
        self._close()

    def _close(self) -> None:
        if self._writer:
            with suppress(sqlite3.Error):
                self._writer.close()
        self._writer = None
