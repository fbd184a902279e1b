"""Publishes a station: the record from the store, in order, and beside it the present values."""

import asyncio
import logging
import math
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from daq.errors import InputError
from daq.outputs import payloads
from daq.outputs.live import Live, OpenStore
from daq.outputs.mqtt import broker, diagnosis
from daq.outputs.mqtt.topics import Topics
from daq.records import Event, Reading
from daq.settings.outputs import Mqtt
from daq.store import schema
from daq.store.reader import Reader

log = logging.getLogger(__name__)

FIRST_RETRY_S = 0.25
LAST_RETRY_S = 5.0
DIAGNOSIS_S = 60.0  # a broker that turns us away is examined no more often than this
# A broker that is there, and ends this many connections in a row before they are this old, most
# likely gives our client id to another station. The waits then grow, so that each has its turn.
DROPS, STEADY_S, LAST_TURN_S = 3, 90.0, 30.0
DROPPED = "broker-drops-us"
FAREWELL_S = 1.0
HEALTH_S = 5.0  # health goes out this often, and at once when its summary changes
PAGE = 500  # readings or events, read from the store at once
BURST_S = 0.05  # after a delay, `max_readings_per_s` may be exceeded to catch up this much


class Publisher:
    def __init__(self, live: Live, mqtt: Mqtt) -> None:
        self._live = live
        self._mqtt = mqtt
        self._topics = Topics(live.station.name, mqtt)
        self._client_id = mqtt.client_id or f"t90daq-{live.station.name}"
        self._stopping = False
        self._drops = 0
        self._diagnosis: broker.BrokerError | None = None
        self._diagnosed_s = -math.inf
        self._due_s = 0.0

    async def run(self) -> None:
        """Publish until cancelled. Then send what is left, for a second at most, and "offline"."""
        self._stopping, self._live.broker = False, ("connecting", "")
        working = asyncio.create_task(self._reconnect())
        try:
            await asyncio.shield(working)
        finally:
            self._stopping = True
            self._live.changed()
            if self._live.broker[0] == "connected":
                await asyncio.wait([working], timeout=FAREWELL_S)
            working.cancel()
            self._forget_drops()

    async def _reconnect(self) -> None:
        retry_s = 0.0
        while not self._stopping:
            connected = False
            try:
                async with broker.connect(self._mqtt, self._client_id, self._topics.status) as link:
                    await link.deliver(self._topics.status, "online", retain=True)
                    await link.flush()
                    connected, retry_s, self._diagnosed_s = True, 0.0, -math.inf
                    self._set_state("connected", "")
                    steady = asyncio.get_running_loop().call_later(STEADY_S, self._forget_drops)
                    try:
                        await self._serve(link)
                    finally:
                        steady.cancel()
            except broker.BrokerError as failure:
                if connected:
                    self._set_state(failure.state, str(failure))
                    await asyncio.sleep(self._count_drop())
                    continue
                self._forget_drops()
                # Not at the first failure, which is most often a broker that is restarting.
                error = await self._diagnosed(failure) if retry_s and failure.vague else failure
                self._set_state(error.state, str(error))
                retry_s = min(max(2 * retry_s, FIRST_RETRY_S), LAST_RETRY_S)
                await asyncio.sleep(retry_s)

    def _count_drop(self) -> float:
        """Returns how long to wait."""
        self._drops += 1
        if self._drops >= DROPS:
            self._live.undelivered[DROPPED] = (
                f"The broker keeps ending the connection. Most likely another station has the "
                f"client id {self._client_id}: give each its own name. If not, the broker refuses "
                "the size or the topic of a message, or the network is unsteady."
            )
        return min(FIRST_RETRY_S * 4.0 ** min(self._drops - 1, 10), LAST_TURN_S)

    def _forget_drops(self) -> None:
        self._drops = 0
        self._live.undelivered.pop(DROPPED, None)

    async def _diagnosed(self, failure: broker.BrokerError) -> broker.BrokerError:
        if time.monotonic() > self._diagnosed_s + DIAGNOSIS_S:
            self._diagnosis = await diagnosis.missing_feature(
                self._mqtt, self._client_id, self._topics.status
            )
            self._diagnosed_s = time.monotonic()
        return self._diagnosis or failure

    def _set_state(self, state: str, cause: str) -> None:
        # One outage is one line, though a dead link may fail in a different way each time.
        was = self._live.broker
        if state != was[0] or (state == "refused" and cause != was[1]):
            where = f"{self._mqtt.host}:{self._mqtt.tcp_port}"
            if cause:
                log.warning("No broker at %s: %s. Readings wait in the store.", where, cause)
            else:
                log.info("Connected to the broker at %s.", where)
        self._live.broker = state, cause

    async def _serve(self, link: broker.Connection) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._publish_present_values(link))
            tasks.create_task(self._publish_record(link))
        await link.deliver(self._topics.status, "offline", retain=True)

    async def _publish_present_values(self, link: broker.Connection) -> None:
        """Send whatever differs from what this connection has been sent."""
        sent: dict[str, object] = {}
        station = None
        with self._live.watch() as changed:
            while not self._stopping:
                if self._live.station is not station:
                    station = self._live.station
                    await self._publish_descriptions(link)
                news = []
                for topic, source, render, retain in self._present_values():
                    last, sent[topic] = sent.get(topic), source
                    if last is not source and last != source:
                        news.append((topic, payloads.dumps(render(source)), retain))
                await link.send(news)
                await changed.wait()
                changed.clear()

    def _present_values(self) -> Iterator[tuple[str, Any, Callable[[Any], object], bool]]:
        """Each one's topic, its source, what makes a payload of that, and its retain flag."""
        live, topics = self._live, self._topics
        state = partial(payloads.reading_payload, topics.station)
        budget = partial(payloads.budget_payload, topics.station)
        # A channel's last reading may be committed after a reload has removed it.
        readings = [(c, live.readings[c]) for c in live.station.plans if c in live.readings]
        for name, reading in readings:
            yield topics.channel(name, "state"), reading, state, False
        for name, reading in readings:
            yield topics.channel(name, "budget"), reading, budget, True
        for monitor, view in live.views.items():
            yield topics.monitor(monitor), view, dict, True
        if health := live.health:
            news = health["summary"], health["broker"], time.monotonic() // HEALTH_S
            yield topics.health, news, lambda _: health, True

    async def _publish_descriptions(self, link: broker.Connection) -> None:
        """Say what each channel is, and clear what a reload has removed."""
        described = self._topics.descriptions(self._live)
        retained = {*described, *self._topics.retained(self._live.station)}
        for topic, payload in (
            dict.fromkeys(self._live.retained - retained, "") | described
        ).items():
            await link.deliver(topic, payload, retain=True)
        self._live.retained = retained

    async def _publish_record(self, link: broker.Connection) -> None:
        with self._live.watch() as changed:
            while True:
                if (store := self._live.store) and not store.damage:
                    try:
                        await self._follow_store(link, store, changed)
                    except (sqlite3.Error, OSError, InputError) as error:
                        store.damage = error if schema.is_damage(error) else None
                    await link.flush()
                if self._stopping:
                    return
                await changed.wait()
                changed.clear()

    async def _follow_store(
        self, link: broker.Connection, store: OpenStore, changed: asyncio.Event
    ) -> None:
        """Send everything past the cursors, for as long as this store is the one in use."""
        cycle_id, event_seq = store.sent_cycle, store.sent_event
        reader = await asyncio.to_thread(Reader, store.path)
        # A read that a cancellation leaves running keeps the reader, which then closes by itself.
        while self._live.store is store:
            changed.clear()
            last_round = self._stopping
            readings, events = await asyncio.to_thread(_next_page, reader, cycle_id, event_seq)
            for cycle_id, reading in readings:
                await self._pace()
                with schema.decoding(store.path):
                    *extras, main = self._topics.reading_messages(reading)
                for message in extras:
                    await link.deliver(*message)
                await link.deliver(*main, partial(setattr, store, "sent_cycle", cycle_id))
            for event in events:
                event_seq = event.seq or 0
                sent = partial(setattr, store, "sent_event", event_seq)
                with schema.decoding(store.path):
                    main = self._topics.event_message(event)
                await link.deliver(*main, sent)
            if max(len(readings), len(events)) < PAGE:
                if last_round:
                    break
                await changed.wait()
        with suppress(sqlite3.Error):
            reader.close()

    async def _pace(self) -> None:
        if rate := self._mqtt.max_readings_per_s:
            now_s = time.monotonic()
            self._due_s = max(self._due_s + 1 / rate, now_s - BURST_S)
            if self._due_s > now_s:
                await asyncio.sleep(self._due_s - now_s)


def _next_page(
    reader: Reader, cycle_id: int, event_seq: int
) -> tuple[list[tuple[int, Reading]], list[Event]]:
    return reader.readings_after(cycle_id, PAGE), reader.events_after(event_seq, PAGE)
