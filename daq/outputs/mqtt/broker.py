"""A connection to an MQTT broker. No other module knows the client library."""

import asyncio
import logging
import re
import select
import socket
import ssl
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any

import aiomqtt
from paho.mqtt.client import Client as Paho
from paho.mqtt.client import MQTTMessageInfo

from daq.errors import InputError
from daq.settings.outputs import Mqtt

TIMEOUT_S = 10.0
KEEPALIVE_S = 20
# Messages on their way at once. Mosquitto hands a subscriber 20 in a round trip, and drops what
# it cannot queue. With more than that, a backlog would outrun even a subscriber that does nothing.
WINDOW = 16
_REFUSED_LOGIN = (4, 5, 134, 135)  # as MQTT 3.1.1 and MQTT 5 number them

# The library warns of failures that we report ourselves.
_quiet = logging.getLogger(f"{__name__}.client")
_quiet.disabled = True


class BrokerError(Exception):
    def __init__(self, state: str, cause: str) -> None:
        super().__init__(cause)
        self.state = state


def _watch_for_room(paho: Paho, _: object, link: Any) -> None:
    """aiomqtt would do this a turn of the loop later by the socket's number, when the socket may
    be closed, and the number may even belong to an instrument."""
    if link.fileno() >= 0:
        asyncio.get_running_loop().add_writer(link.fileno(), paho.loop_write)


def _from_dialler(loop: asyncio.AbstractEventLoop, paho: Paho, _: object, link: Any) -> None:
    """The library connects in another thread."""
    loop.call_soon_threadsafe(_watch_for_room, paho, None, link)


class Connection:
    """It publishes through the paho client inside aiomqtt's, whose own `publish` needs a task for
    each message on its way, and so doubles the cost."""

    def __init__(self, client: aiomqtt.Client, tasks: asyncio.TaskGroup) -> None:
        self._client = client
        self._window = asyncio.Semaphore(WINDOW)
        self._sent: asyncio.Queue[tuple[MQTTMessageInfo, Callable[[], None]]] = asyncio.Queue()
        self._progress = asyncio.Event()
        self._paho = paho = client._client
        paho.disable_logger()
        paho.on_publish = lambda *_: self._progress.set()
        paho.on_socket_register_write = _watch_for_room
        self._chores = [tasks.create_task(job) for job in (self._acknowledge(), self._watch())]

    async def show(self, messages: Iterable[tuple[str, str, bool]]) -> None:
        """Present values: topic, payload, and whether to retain it. They are sent again after a
        reconnection, so they need no receipt."""
        for sent in [self._publish(topic, text, 0, retain) for topic, text, retain in messages]:
            await self._until_published(sent)

    async def deliver(
        self,
        topic: str,
        payload: str,
        then: Callable[[], None] = lambda: None,
        retain: bool = False,
    ) -> None:
        """Send at QoS 1. `then` is called once this and all before it are acknowledged."""
        await self._window.acquire()
        self._sent.put_nowait((self._publish(topic, payload, 1, retain), then))

    async def flush(self) -> None:
        await self._sent.join()

    def _finish(self) -> None:
        for chore in self._chores:
            chore.cancel()

    def _publish(self, topic: str, payload: str, qos: int, retain: bool) -> MQTTMessageInfo:
        sent = self._paho.publish(topic, payload, qos, retain)
        if sent.rc:
            raise aiomqtt.MqttCodeError(sent.rc)
        return sent

    async def _until_published(self, sent: MQTTMessageInfo) -> None:
        while not sent.is_published():
            self._progress.clear()
            async with asyncio.timeout(3 * TIMEOUT_S):
                await self._progress.wait()

    async def _acknowledge(self) -> None:
        while True:
            sent, then = await self._sent.get()
            await self._until_published(sent)
            then()
            self._window.release()
            self._sent.task_done()

    async def _watch(self) -> None:
        """Nothing is subscribed to, but this raises at once when the link drops."""
        async for _ in self._client.messages:
            pass


@asynccontextmanager
async def connect(mqtt: Mqtt, client_id: str, will: str | None = None) -> AsyncIterator[Connection]:
    """Every failure, then or later, is a BrokerError. `will` is a topic to set to "offline"."""
    client = None
    try:
        # A new client each time: an old one would send its stale queue after newer messages.
        client = aiomqtt.Client(
            mqtt.host,
            mqtt.tcp_port,
            identifier=client_id,
            username=mqtt.username,
            password=mqtt.password(),
            tls_context=tls_context(mqtt),
            will=aiomqtt.Will(will, "offline", qos=1, retain=True) if will else None,
            keepalive=KEEPALIVE_S,
            timeout=TIMEOUT_S,
            max_inflight_messages=0,  # no limit but our own window
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_quiet,
        )
        client._client.on_socket_register_write = partial(_from_dialler, asyncio.get_running_loop())
        await client.__aenter__()
        async with asyncio.TaskGroup() as tasks:
            connection = Connection(client, tasks)
            yield connection
            await connection.flush()
            connection._finish()
        await client.__aexit__(None, None, None)
    except* (aiomqtt.MqttError, TimeoutError, InputError) as errors:
        raise _explain(errors.exceptions[0]) from None
    finally:
        # After a failed handshake the library leaves its socket open. Ending it this way also
        # makes the broker send the will.
        if client and isinstance(link := client._client.socket(), socket.socket):
            with suppress(OSError):
                socket.socket.shutdown(link, socket.SHUT_RDWR)


class _CheckedSocket(ssl.SSLSocket):
    """Under TLS 1.3 a broker refuses our certificate only after the handshake. The library would
    drop that alert and wait for its timeout, so it is made part of the handshake here."""

    def do_handshake(self, block: bool = False) -> None:
        super().do_handshake(block)
        answer = select.poll()
        answer.register(self, select.POLLIN)
        # A broker that accepts sends a session ticket or nothing, and no data before our login.
        if self.version() == "TLSv1.3" and answer.poll(500):
            timeout_s = self.gettimeout()
            self.setblocking(False)
            with suppress(ssl.SSLWantReadError):
                self.recv(1)
            self.settimeout(timeout_s)


def tls_context(mqtt: Mqtt) -> ssl.SSLContext | None:
    """The broker's certificate and name are always verified."""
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


def report_unless_told(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """A loop's exception handler. The library leaves copies of its failures behind in futures."""
    forgotten = context["message"] == "Future exception was never retrieved"
    if not (forgotten and isinstance(context.get("exception"), OSError | aiomqtt.MqttError)):
        loop.default_exception_handler(context)


def _explain(error: Exception) -> BrokerError:
    code = getattr(error, "rc", None)
    if (
        type(error).__name__ == "MqttConnectError"
        and getattr(code, "value", code) in _REFUSED_LOGIN
    ):
        return BrokerError("refused", "the login was refused: not authorised, or a wrong password")
    if isinstance(error, InputError):
        return BrokerError("misconfigured", str(error))
    if tls := re.fullmatch(r"\[SSL[^]]*\] (.*?)\.?(?: \(_ssl\.c:\d+\))?", str(error)):
        if re.search("alert .*(certificate|unknown ca)", tls[1]):
            return BrokerError("refused", f"the login was refused: see mqtt.cert_file ({tls[1]})")
        return BrokerError("tls-failed", f"TLS failed: {tls[1]}")
    if isinstance(error, TimeoutError) or "timed out" in str(error):
        return BrokerError("offline", "it does not answer")
    lost = "Disconnected" in str(error) or code is not None
    return BrokerError("offline", "the connection was lost" if lost else str(error))
