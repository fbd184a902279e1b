"""Which message goes to which topic."""

from daq.outputs import payloads
from daq.outputs.live import Live
from daq.outputs.mqtt import home_assistant
from daq.outputs.tables.line_protocol import reading_line
from daq.records import Event, Reading
from daq.settings.outputs import Mqtt
from daq.settings.station import Station


class Topics:
    def __init__(self, station: str, mqtt: Mqtt) -> None:
        self.station = station
        self._mqtt = mqtt
        self._root = f"t90/{station}"
        self.status = f"{self._root}/status"
        self.health = f"{self._root}/health"

    def channel(self, name: str, leaf: str) -> str:
        return f"{self._root}/channel/{name}/{leaf}"

    def monitor(self, monitor: str) -> str:
        return f"{self._root}/{monitor}/state"

    def reading_messages(self, reading: Reading) -> list[tuple[str, str]]:
        """A reading's topics and payloads. The JSON is last: its receipt moves the cursor."""
        payload = payloads.dumps(payloads.reading_payload(self.station, reading))
        messages = [(self.channel(reading.channel, "reading"), payload)]
        if self._mqtt.line_protocol:
            line = reading_line(self.station, reading)
            messages.insert(0, (self.channel(reading.channel, "line"), line))
        return messages

    def event_message(self, event: Event) -> tuple[str, str]:
        return f"{self._root}/event", payloads.dumps(payloads.event_payload(self.station, event))

    def descriptions(self, live: Live) -> dict[str, str]:
        """Retained messages that change only with the settings."""
        described = {}
        for name, plan in live.station.plans.items():
            described[self.channel(name, "meta")] = payloads.meta_payload(self.station, plan)
            if self._mqtt.home_assistant:
                described |= home_assistant.discovery(
                    self.station,
                    plan,
                    self.channel(name, "state"),
                    self.status,
                    live.periods_s[name],
                )
        return {topic: payloads.dumps(payload) for topic, payload in described.items()}

    def retained(self, station: Station) -> list[str]:
        """The other retained topics that depend on the settings."""
        return [
            *(self.channel(name, "budget") for name in station.plans),
            *(self.monitor(f"cell/{name}") for name in station.cells),
            *(self.monitor(f"bath/{name}") for name in station.baths),
        ]
