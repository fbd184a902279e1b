import asyncio
import json
import signal
import subprocess
import time

import aiomqtt
import pytest

from daq.outputs.mqtt.broker import BrokerError, connect
from daq.settings.outputs import Mqtt
from tests.support import records, stations
from tests.support.brokers import Mosquitto, Relay, Subscriber
from tests.support.processes import need, wait_for


def assert_whole_and_in_order(payloads):
    """Every `seq` from 1 arrives in order, and any repeat is the same to the byte."""
    first = {}
    for payload in payloads:
        assert first.setdefault(json.loads(payload)["seq"], payload) == payload
    assert list(first) == list(range(1, len(first) + 1))
    return len(payloads) - len(first)


def test_a_backlog_of_100_000_arrives_in_order_behind_the_live_state(
    tmp_path, serve_lab, spawn, stack
):
    # As in the manual: the queue for a subscriber must be able to hold what it falls behind by.
    broker = Mosquitto(tmp_path, "allow_anonymous true", "max_queued_messages 200000")
    stack.callback(broker.stop)
    path = stations.write_station(
        tmp_path, {"meter": serve_lab()[1]["meter"]}, mqtt={"port": broker.port}
    )
    records.fill(path, 100_000)
    daemon = spawn("run", "station.toml")
    daemon.wait_for_log("No broker")

    daemon.popen.send_signal(signal.SIGSTOP)  # until the subscriber is there
    broker.start()
    log = tmp_path / "heard"
    listen = [need("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(broker.port), "-q", "1", "-v"]
    topics = [
        "-t",
        "t90/+/channel/+/reading",
        "-t",
        "t90/+/channel/+/state",
        "-t",
        "$SYS/broker/version",
    ]
    listener = stack.enter_context(
        subprocess.Popen([*listen, *topics], stdout=stack.enter_context(log.open("w")))
    )
    stack.callback(listener.kill)
    wait_for(lambda: log.stat().st_size, "the subscription")
    daemon.popen.send_signal(signal.SIGCONT)

    def caught_up():
        with log.open("rb") as file:
            file.seek(max(0, log.stat().st_size - 5000))
            tail = [line for line in file.read().split(b"\n")[1:-1] if b"/reading " in line]
        return tail and json.loads(tail[-1].split(b" ", 1)[1])["seq"] > 100_010

    wait_for(caught_up, "the backlog", limit_s=240)
    lines = [line.split(" ", 1) for line in log.read_text().split("\n")[1:-1]]
    assert_whole_and_in_order([payload for topic, payload in lines if topic.endswith("reading")])
    states = [
        (i, json.loads(text)["seq"])
        for i, (topic, text) in enumerate(lines)
        if topic.endswith("state")
    ]
    assert states[0][0] < 1000
    assert len([i for i, _ in states if i < 100_000]) > 10
    assert min(seq for _, seq in states) > 100_000
    assert daemon.stderr.count("No broker") == 1


def test_a_backlog_keeps_to_the_stated_pace(tmp_path, mosquitto, heard, spawn):
    mqtt = {"port": mosquitto.port, "max_readings_per_s": 100}
    records.fill(stations.write_station(tmp_path, {"meter": "tcp://127.0.0.1:1"}, mqtt=mqtt), 500)
    spawn("run", "station.toml").wait_for_log("Connected to the broker")
    heard.wait("/reading", 200)
    # Load can only make it slower. The status goes out before the first reading.
    [online] = [message for message in heard.messages if message.topic.endswith("/status")]
    assert len(heard.texts("/reading")) < 100 * (time.monotonic() - online.timestamp) + 100


def test_what_was_not_acknowledged_is_sent_again(
    tmp_path, serve_lab, mosquitto, heard, spawn, stack
):
    relay = Relay(mosquitto.port)
    stack.callback(relay.close)
    stations.write_station(tmp_path, serve_lab()[1], mqtt={"port": relay.port})
    daemon = spawn("run", "station.toml")
    heard.wait("sprt/reading", 3)
    relay.swallowing = True
    heard.wait("sprt/reading", len(heard.texts("sprt/reading")) + 5)
    relay.open = False
    daemon.wait_for_log("No broker")
    wait_for(lambda: heard.texts("/status")[-1] == "offline", "the will")
    relay.open, relay.swallowing = True, False

    newest = len(stations.stored(tmp_path, "sprt"))
    heard.wait("sprt/reading", where=lambda reading: reading["seq"] > newest)
    assert assert_whole_and_in_order(heard.texts("sprt/reading")) >= 3
    assert_whole_and_in_order(heard.texts("/event"))
    assert heard.texts("/status") == ["online", "offline", "online"]


async def test_a_link_that_drops_as_a_message_is_sent_leaves_its_socket_unwatched(mosquitto):
    errors = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context))
    with pytest.raises(BrokerError, match="lost"):
        async with connect(Mqtt(port=mosquitto.port), "test") as link:
            mosquitto.stop()
            await asyncio.sleep(0)  # the loop has seen the end of the link, and deals with it next
            await link.deliver("topic", "payload")
    assert not [error for error in errors if "add_writer" in error["message"]]


async def test_so_does_one_that_drops_as_the_login_is_sent(mosquitto, monkeypatch):
    errors, loop, dial = [], asyncio.get_running_loop(), aiomqtt.Client._client_connect
    loop.set_exception_handler(lambda _, context: errors.append(context))

    def drop(paho):
        """The dialling thread asks for a write just as the loop finds the link closed."""
        paho.on_socket_register_write(paho, None, paho.socket())
        paho._sock_close()
        dropped.set()

    def dial_and_drop(client):
        dial(client)
        loop.call_soon_threadsafe(drop, client._client)

    async def log_in():
        async with connect(Mqtt(port=mosquitto.port), "test"):
            await asyncio.Event().wait()

    monkeypatch.setattr(aiomqtt.Client, "_client_connect", dial_and_drop)
    monkeypatch.setattr("paho.mqtt.client.Client.loop_read", lambda _: None)
    dropped, logging_in = asyncio.Event(), asyncio.create_task(log_in())
    await dropped.wait()
    logging_in.cancel()
    await asyncio.wait([logging_in])
    assert not [error for error in errors if "add_writer" in error["message"]]


def test_a_broker_that_starts_late_and_restarts_empty_gets_its_retained_topics(
    tmp_path, serve_lab, spawn, stack
):
    broker = Mosquitto(tmp_path)
    stack.callback(broker.stop)
    # One reading only, so that no new one can be what brings the budget back.
    once = {"sprt": {"interval_s": 3600}}
    stations.write_station(tmp_path, serve_lab()[1], mqtt={"port": broker.port}, channel=once)
    daemon = spawn("run", "station.toml")
    daemon.wait_for_log("No broker")
    wait_for(lambda: stations.stored(tmp_path, "sprt"))
    for count in (1, 2):
        broker.restart()
        daemon.wait_for_log("Connected to the broker", count)
        with Subscriber(broker.port) as heard:
            for leaf in ("/health", "sprt/meta", "sprt/budget", "zinc/state"):
                heard.wait(leaf)
            assert heard.texts("/status") == ["online"]
