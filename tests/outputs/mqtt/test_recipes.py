"""What can be known of the Telegraf and Node-RED recipes without those programs."""

import json
import tomllib

from paho.mqtt.client import topic_matches_sub

from daq.outputs.mqtt.topics import Topics
from daq.records import Event, Reading
from daq.settings.outputs import Mqtt
from tests.outputs.mqtt.secured import DASHBOARDS


def test_each_recipe_subscribes_to_the_durable_topics_and_to_no_other():
    topics = Topics("lab1", Mqtt(line_protocol=True))
    (line, _), (reading, _) = topics.reading_messages(Reading("sprt", 0.0))
    event, _ = topics.event_message(Event(0.0, "started", "station", ""))
    sent = [line, reading, event, topics.channel("sprt", "state"), topics.health, topics.status]

    def heard(filters):
        return [topic for topic in sent if any(topic_matches_sub(f, topic) for f in filters)]

    telegraf = tomllib.loads((DASHBOARDS / "telegraf.conf").read_text())
    assert heard(telegraf["inputs"]["mqtt_consumer"][0]["topics"]) == [line]
    flow = json.loads((DASHBOARDS / "node-red-flow.json").read_text())
    assert heard([node["topic"] for node in flow if node["type"] == "mqtt in"]) == [reading, event]
