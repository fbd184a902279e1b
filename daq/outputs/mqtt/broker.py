"""A connection to an MQTT broker. No other module knows the client library."""

import asyncio
import logging
import math
import re
import selectors
import socket
import ssl
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, closing, suppress
from functools import partial
from typing import Any

import aiomqtt
from paho.mqtt.enums import MQTTErrorCode

from daq.errors import InputError
from daq.settings.outputs import Mqtt

TIMEOUT_S = 10.0
KEEPALIVE_S = 20
# Messages on their way at once. Mosquitto hands a subscriber 20 in a round trip, and drops what
# it cannot queue. With more than that, a backlog would outrun even a subscriber that does nothing.
WINDOW = 16
# By the reason codes of MQTT 5, which the library also gives for CONNACK 1 to 5 of 3.1.1.
_WRONG_VERSION = 132
_NOT_LET_IN = "refused", "the login was refused: not authorised, or a wrong password"
_REFUSALS = {
    _WRONG_VERSION: ("refused", "it does not speak MQTT 3.1.1"),
    133: ("refused", "it refuses the client id; state another in mqtt.client_id"),
    136: ("offline", "it says that it is unavailable"),
    134: _NOT_LET_IN,
    135: _NOT_LET_IN,
}

# The library warns of failures that we report ourselves.
_quiet = logging.getLogger(f"{__name__}.client")
_quiet.disabled = True


class BrokerError(Exception):
    """A failed connection. `state` is the word for it in the station's health.

    It is `vague` if the broker turned us away, and a feature that it lacks may be the reason.
    """

    def __init__(self, state: str, cause: str, *, vague: bool = False) -> None:
        super().__init__(cause)
        self.state = state
        self.vague = vague


class _Client(aiomqtt.Client):
    """aiomqtt 2's client with its faults mended. No other code touches its private parts."""

    _closed = False

    def _client_connect(self) -> None:
        def read_answer() -> MQTTErrorCode:
            # The library passes on every code of refusal but this one.
            if (result := handle_connack()) == MQTTErrorCode.MQTT_ERR_PROTOCOL:
                self._fail_login(aiomqtt.MqttCodeError(_WRONG_VERSION))
            return result

        handle_connack = self._client._handle_connack
        self._client._handle_connack = read_answer  # type: ignore[method-assign]
        super()._client_connect()
        if self._closed:  # while this thread was dialling
            self._hang_up()

    def _on_disconnect(self, *arguments: Any) -> None:
        # The library would wait out its timeout for an answer that can no longer come.
        cause = "it closes the connection at the login; see mqtt.tls and mqtt.client_id"
        self._fail_login(BrokerError("offline", cause, vague=True))
        if not self._connected.cancelled():
            super()._on_disconnect(*arguments)
        if self._disconnected.done() and not self._disconnected.cancelled():
            # Just after a login the library replaces this future, so `close` would miss it.
            self._disconnected.exception()

    def _fail_login(self, error: Exception) -> None:
        if not self._connected.done():
            self._connected.set_exception(error)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        # The library watches the socket a turn of the loop later, by its number. By then the
        # socket may be closed, and the number may even belong to an instrument.
        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), client.loop_write)

        self._loop.call_soon_threadsafe(watch)

    async def __aexit__(self, failure: type[BaseException] | None, *_: Any) -> None:
        # The library takes its leave even after a failure, so the broker would drop the will.
        if failure is None:
            await super().__aexit__(None, None, None)

    def close(self) -> None:
        # The library leaves a copy of each failure in a future, which asyncio would log as a
        # traceback, and after a failed login it leaves its socket open.
        self._closed = True
        self._connected.cancel()
        self._disconnected.cancel()
        self._hang_up()

    def _hang_up(self) -> None:
        if isinstance(link := self._client.socket(), socket.socket):
            with suppress(OSError):
                socket.socket.shutdown(link, socket.SHUT_RDWR)


class Connection:
    """Publishes in order, with up to WINDOW messages waiting for their receipts."""

    def __init__(self, client: aiomqtt.Client, tasks: asyncio.TaskGroup) -> None:
        self._client = client
        self._publish = partial(client.publish, timeout=math.inf)
        self._window = asyncio.Semaphore(WINDOW)
        self._queue: asyncio.Queue[tuple[str, str, bool, Callable[[], None]]] = asyncio.Queue()
        self._all_acknowledged = asyncio.Event()
        self._all_acknowledged.set()
        jobs = [self._raise_when_lost, self._raise_when_stalled, *[self._deliver_queued] * WINDOW]
        self._workers = [tasks.create_task(job()) for job in jobs]

    async def send(self, messages: Iterable[tuple[str, str, bool]]) -> None:
        """Send at QoS 0, without receipts. A message is a topic, a payload and its retain flag."""
        sending = (self._publish(topic, text, 0, retain) for topic, text, retain in messages)
        async with asyncio.timeout(3 * TIMEOUT_S):
            await asyncio.gather(*sending)

    async def deliver(
        self,
        topic: str,
        payload: str,
        then: Callable[[], None] = lambda: None,
        retain: bool = False,
    ) -> None:
        """Send at QoS 1. `then` is called once this and all before it are acknowledged."""
        await self._window.acquire()
        self._queue.put_nowait((topic, payload, retain, then))

    async def flush(self) -> None:
        await self._queue.join()

    def close(self) -> None:
        for worker in self._workers:
            worker.cancel()

    async def _deliver_queued(self) -> None:
        while True:
            topic, payload, retain, then = await self._queue.get()
            earlier = self._all_acknowledged
            self._all_acknowledged = acknowledged = asyncio.Event()
            await self._publish(topic, payload, 1, retain)
            await earlier.wait()
            then()
            acknowledged.set()
            self._window.release()
            self._queue.task_done()

    async def _raise_when_lost(self) -> None:
        """Nothing is subscribed to, but only `messages` raises at once when the link drops."""
        async for _ in self._client.messages:
            pass

    async def _raise_when_stalled(self) -> None:
        """One deadline for all receipts, since a timeout for each would slow a backlog down."""
        while True:
            await asyncio.sleep(1)
            async with asyncio.timeout(3 * TIMEOUT_S):
                await self._all_acknowledged.wait()


@asynccontextmanager
async def connect(
    mqtt: Mqtt,
    client_id: str,
    will: str | None = None,
    *,
    will_qos: int = 1,
    will_retain: bool = True,
) -> AsyncIterator[Connection]:
    """Log in. Any failure, now or later, is a BrokerError. `will` is a topic for "offline"."""
    try:
        # In a thread, since these files may be on a disk that hangs.
        password, tls = await asyncio.to_thread(lambda: (mqtt.password(), tls_context(mqtt)))
        # A new client each time: an old one would send its stale queue after newer messages.
        client = _Client(
            mqtt.host,
            mqtt.tcp_port,
            identifier=client_id,
            username=mqtt.username,
            password=password,
            tls_context=tls,
            will=aiomqtt.Will(will, "offline", will_qos, will_retain) if will else None,
            keepalive=KEEPALIVE_S,
            timeout=TIMEOUT_S,
            max_inflight_messages=0,  # no limit but our own window
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_quiet,
        )
        with closing(client):
            async with client, asyncio.TaskGroup() as tasks:
                connection = Connection(client, tasks)
                yield connection
                await connection.flush()
                connection.close()
    except* (aiomqtt.MqttError, TimeoutError, InputError, BrokerError) as errors:
        raise _explain(errors) from None


class _CheckedSocket(ssl.SSLSocket):
    """A TLS socket whose handshake fails if the broker refuses our certificate. Under TLS 1.3
    that alert comes afterwards, and the library would drop it and wait for its timeout."""

    def do_handshake(self, block: bool = False) -> None:
        super().do_handshake(block)
        if self.version() != "TLSv1.3":
            return
        with selectors.DefaultSelector() as selector:
            selector.register(self, selectors.EVENT_READ)
            answered = selector.select(0.5)
        # A broker that accepts sends a session ticket or nothing, and no data before our login.
        if answered:
            timeout_s = self.gettimeout()
            self.setblocking(False)
            with suppress(ssl.SSLWantReadError):
                self.recv(1)
            self.settimeout(timeout_s)


def tls_context(mqtt: Mqtt) -> ssl.SSLContext | None:
    """The TLS settings, if any. The broker's certificate and name are always verified."""
    if not mqtt.tls:
        return None
    key = "ca_file"
    try:
        context = ssl.create_default_context(cafile=mqtt.ca_file)
        key = "cert_file or key_file"
        if mqtt.cert_file:
            # Without a password, OpenSSL would stop to ask for one at the terminal.
            context.load_cert_chain(mqtt.cert_file, mqtt.key_file, password="")
    except ssl.SSLError:
        wanted = "a certificate" if key == "ca_file" else "a certificate and its unencrypted key"
        raise InputError(f"mqtt.{key} cannot be used: it takes {wanted} in PEM format") from None
    except OSError as error:
        raise InputError(f"mqtt.{key} cannot be used: {error.strerror or error}") from None
    context.sslsocket_class = _CheckedSocket
    return context


def _explain(error: Exception) -> BrokerError:
    if isinstance(error, ExceptionGroup):
        return _explain(error.exceptions[0])
    if isinstance(error, BrokerError):
        return error
    code: Any = getattr(error, "rc", None)
    if refusal := _REFUSALS.get(getattr(code, "value", code)):
        return BrokerError(*refusal, vague=refusal == _NOT_LET_IN)
    if isinstance(error, InputError):
        return BrokerError("misconfigured", str(error))
    if tls := re.fullmatch(r"\[SSL[^]]*\] (.*?)\.?(?: \(_ssl\.c:\d+\))?", str(error)):
        if re.search("alert .*(certificate|unknown ca)", tls[1]):
            return BrokerError("refused", f"the login was refused: see mqtt.cert_file ({tls[1]})")
        return BrokerError("tls-failed", f"TLS failed: {tls[1]}")
    if isinstance(error, TimeoutError) or "timed out" in str(error):
        return BrokerError("offline", "it does not answer")
    if "Disconnected" in str(error) or code is not None:
        return BrokerError("offline", "the connection was lost", vague=True)
    return BrokerError("offline", str(error))
