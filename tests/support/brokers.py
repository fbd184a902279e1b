"""Real brokers on loopback, and a subscriber that keeps all that it hears."""

import getpass
import json
import select
import signal
import socket
import subprocess
import threading
from contextlib import suppress

import paho.mqtt.client as paho

from tests.support.processes import free_port, listens, need, wait_for


class Mosquitto:
    """It keeps nothing on disk, so after `restart` it is empty."""

    def __init__(self, folder, *settings):
        self.port = free_port()
        self._file = folder / f"mosquitto-{self.port}.conf"
        lines = [f"listener {self.port} 127.0.0.1", f"user {getpass.getuser()}"]
        self._file.write_text("\n".join([*lines, *(settings or ["allow_anonymous true"]), ""]))
        self._command = [need("mosquitto"), "-c", self._file]
        self._process = None

    def start(self):
        self._process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)
        wait_for(lambda: listens(self.port), "Mosquitto to listen")
        return self

    def stop(self, number=signal.SIGKILL):
        if self._process:
            self._process.send_signal(number)
            self._process.wait()

    def restart(self):
        self.stop()
        self.start()


class Embedded:
    """The demo's broker."""

    def __init__(self, folder):
        from iotcore import Broker

        self.port = free_port()
        self._broker = Broker(self.port, "127.0.0.1", max_payload_size=1 << 20)

    def start(self):
        self._broker.start(timeout=60)
        return self

    def stop(self):
        self._broker.stop()


class Relay:
    """Stands between daemon and broker. It can be shut, and can swallow the broker's replies."""

    def __init__(self, broker_port):
        self.open, self.swallowing = True, False
        self._broker_port = broker_port
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def _accept(self):
        while self._server.fileno() > 0:
            with suppress(OSError), self._server.accept()[0] as daemon:
                if self.open:
                    with socket.create_connection(("127.0.0.1", self._broker_port)) as broker:
                        self._carry(daemon, broker)

    def _carry(self, daemon, broker):
        for end in (daemon, broker):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while self.open:
            for source in select.select([daemon, broker], [], [], 0.05)[0]:
                if not (data := source.recv(1 << 16)):
                    return
                if source is daemon:
                    broker.sendall(data)
                elif not self.swallowing:
                    daemon.sendall(data)


class Subscriber:
    def __init__(self, port, topic="#", prepare=lambda client: None):
        self.messages = []
        subscribed = threading.Event()
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        prepare(client)
        client.reconnect_delay_set(1, 1)
        client.on_connect = lambda *_: client.subscribe(topic, qos=1)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _client, _data, message: self.messages.append(message)
        client.connect("127.0.0.1", port)
        client.loop_start()
        assert subscribed.wait(60)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def texts(self, ending):
        return [m.payload.decode() for m in self.messages[:] if m.topic.endswith(ending)]

    def json(self, ending):
        return [json.loads(text, parse_constant=_refuse) for text in self.texts(ending) if text]

    def wait(self, ending, count=1, where=lambda payload: True):
        """The payloads of topics that end this way, once there are enough."""

        def enough():
            found = list(filter(where, self.json(ending)))
            return len(found) >= count and found

        return wait_for(enough, f"{count} messages on {ending}")


def _refuse(word):
    raise AssertionError(f"{word} is not JSON")
