import asyncio
import gc
from contextlib import closing
from functools import partial

import pytest

from daq.outputs.mqtt import broker
from daq.settings.outputs import Mqtt
from tests.support.brokers import Relay, Subscriber
from tests.support.processes import until


async def test_without_receipts_the_window_fills_and_the_link_is_given_up(mosquitto, monkeypatch):
    acknowledged = []
    with closing(Relay(mosquitto.port)) as relay, Subscriber(mosquitto.port) as heard:
        with pytest.raises(broker.BrokerError, match="does not answer"):
            async with broker.connect(Mqtt(port=relay.port), "test", "status") as link:
                for n in range(40):
                    await link.deliver("n", str(n), partial(acknowledged.append, n))
                await link.flush()
                relay.swallowing = True
                monkeypatch.setattr(broker, "TIMEOUT_S", 0.3)
                for n in range(40, 100):
                    await link.deliver("n", str(n), partial(acknowledged.append, n))
        await until(lambda: heard.texts("status") == ["offline"], "the will")
    assert acknowledged == list(range(40))
    assert heard.json("n") == list(range(40 + broker.WINDOW))


async def test_a_failure_of_the_caller_sends_the_will_and_a_clean_end_does_not(mosquitto):
    with Subscriber(mosquitto.port) as heard:
        async with broker.connect(Mqtt(port=mosquitto.port), "first", "clean"):
            pass
        with pytest.RaisesGroup(KeyError):
            async with broker.connect(Mqtt(port=mosquitto.port), "second", "failed"):
                raise KeyError
        await until(lambda: heard.messages, "the will")
    assert [message.topic for message in heard.messages] == ["failed"]


async def test_a_link_that_ends_leaves_no_traceback_behind(mosquitto):
    errors = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context))
    with Subscriber(mosquitto.port) as heard:
        with pytest.raises(broker.BrokerError):
            async with broker.connect(Mqtt(port=mosquitto.port), "test", "status"):
                raise TimeoutError
        await until(lambda: heard.messages, "the will")
    await asyncio.sleep(0.05)  # in which the library finds its socket shut
    gc.collect()
    assert not errors
