"""Brokers that will not have a station, or keep it, and what it says of them."""

import asyncio
import gc
from contextlib import asynccontextmanager, suppress

import pytest

from daq.outputs.live import Live
from daq.outputs.mqtt import diagnosis, publisher
from daq.settings.station import load_station
from tests.support import stations
from tests.support.brokers import Mosquitto
from tests.support.processes import until

CONNECT, PUBLISH = 1, 3


@asynccontextmanager
async def publishing(folder, **mqtt):
    path = stations.write_station(folder, {"meter": "tcp://127.0.0.1:1"}, mqtt=mqtt)
    live = Live(load_station(path))
    task = asyncio.create_task(publisher.Publisher(live, live.station.mqtt).run())
    try:
        yield live
    finally:
        task.cancel()
        await asyncio.wait([task])


@asynccontextmanager
async def stand_in(code=0, objects=lambda kind, flags: False):
    """Answers each login with this code of MQTT 3.1.1, or never. It hangs up on what it `objects`
    to. Yields its port and the logins."""
    logins = []

    async def serve(reader, writer):
        with suppress(asyncio.IncompleteReadError, OSError):
            while True:
                kind, flags = divmod((await reader.readexactly(1))[0], 16)
                size = shift = 0
                while (byte := (await reader.readexactly(1))[0]) > 127:
                    size, shift = size | (byte - 128) << shift, shift + 7
                body = await reader.readexactly(size | byte << shift)
                if objects(kind, body[7] if kind == CONNECT else flags):
                    break
                if kind == CONNECT:
                    logins.append(body)
                    writer.write(b"" if code is None else bytes([0x20, 2, 0, code]))
                elif kind == PUBLISH and flags & 2:
                    writer.write(b"\x40\2" + body[2 + body[1] :][:2])
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1], logins


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(publisher, "FIRST_RETRY_S", 0.01)
    monkeypatch.setattr(diagnosis, "OBJECTION_S", 0.2)


@pytest.mark.parametrize(
    ("code", "state", "words"),
    [
        (1, "refused", "does not speak MQTT 3.1.1"),
        (2, "refused", "mqtt.client_id"),
        (3, "offline", "unavailable"),
        (4, "refused", "password"),
        (5, "refused", "not authorised"),
    ],
)
async def test_each_code_of_refusal_is_named(tmp_path, code, state, words):
    async with stand_in(code) as (port, _), publishing(tmp_path, port=port) as live:
        await until(lambda: live.broker[1])
        assert live.broker[0] == state and words in live.broker[1]


@pytest.mark.parametrize(
    ("packet", "bits", "words"),
    [
        (CONNECT, 0x04, "a last will"),
        (CONNECT, 0x18, "QoS 1 in a last will"),
        (CONNECT, 0x20, "the retain flag in a last will"),
        (PUBLISH, 0x06, "QoS 1"),
        (PUBLISH, 0x01, "the retain flag"),
        (PUBLISH, 0x07, "QoS 1 and the retain flag"),
        (PUBLISH, None, "messages on t90/lab1/status"),
    ],
)
async def test_a_feature_over_which_it_hangs_up_is_named(tmp_path, caplog, packet, bits, words):
    caplog.set_level("INFO")
    async with (
        stand_in(0, lambda kind, flags: kind == packet and (not bits or flags & bits)) as (port, _),
        publishing(tmp_path, port=port) as live,
    ):
        await until(lambda: live.broker[0] == "refused")
        assert live.broker[1] == f"it refuses {words}, which a station needs"
    assert words in caplog.text and "Connected" not in caplog.text


@pytest.mark.parametrize(
    ("setting", "words"), [("max_qos 0", "QoS 1"), ("retain_available false", "the retain flag")]
)
async def test_so_is_one_that_mosquitto_lacks(tmp_path, setting, words):
    broker = Mosquitto(tmp_path, "allow_anonymous true", setting).start()
    try:
        async with publishing(tmp_path, port=broker.port) as live:
            await until(lambda: live.broker[0] == "refused")
            assert f"it refuses {words}" in live.broker[1]
    finally:
        broker.stop()


async def test_no_feature_is_blamed_when_every_login_fails(tmp_path):
    tries = []
    async with (
        stand_in(0, lambda *packet: tries.append(packet) or True) as (port, _),
        publishing(tmp_path, port=port) as live,
    ):
        await until(lambda: len(tries) > 4)
        assert live.broker[0] == "offline" and "at the login" in live.broker[1]


async def test_the_client_id_can_be_stated(tmp_path):
    async with stand_in() as (port, logins), publishing(tmp_path, port=port, client_id="Room4"):
        assert (await until(lambda: logins))[0][10:17] == b"\0\5Room4"


async def test_two_stations_of_one_name_back_off_and_say_why(tmp_path, mosquitto, monkeypatch):
    async with publishing(tmp_path, port=mosquitto.port) as first:
        async with publishing(tmp_path, port=mosquitto.port) as second:
            await until(lambda: first.undelivered and second.undelivered)
            assert "client id t90daq-lab1" in first.undelivered["broker-drops-us"]
            monkeypatch.setattr(publisher, "STEADY_S", 0.5)
            await until(lambda: first.broker[0] == "offline")
        await until(lambda: first.broker[0] == "connected" and not first.undelivered)
    monkeypatch.undo()
    twin = publisher.Publisher(first, first.station.mqtt)
    assert [twin._count_drop() for _ in range(6)] == [0.25, 1, 4, 16, 30, 30]


@pytest.mark.parametrize("code", [None, 0], ids=["at the login", "later"])
async def test_a_stop_while_the_broker_is_silent_leaves_no_traceback(tmp_path, code):
    errors = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context))
    async with stand_in(code) as (port, logins):
        async with publishing(tmp_path, port=port) as live:
            await until(lambda: logins and (code is None or live.broker[0] == "connected"))
        await asyncio.sleep(0.05)
    gc.collect()
    assert not errors
