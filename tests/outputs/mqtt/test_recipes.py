"""What can be known of the Telegraf and Node-RED recipes without those programs."""

import json
import re
import tomllib

from paho.mqtt.client import topic_matches_sub
from paho.mqtt.publish import multiple

from daq.outputs.mqtt.topics import Topics
from daq.records import Event, Reading
from daq.settings.outputs import Mqtt
from tests.outputs.mqtt.secured import DASHBOARDS
from tests.support.brokers import Mosquitto, Subscriber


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


def test_a_subscriber_that_acknowledges_late_as_telegraf_does_gets_a_whole_batch(tmp_path):
    telegraf = tomllib.loads((DASHBOARDS / "telegraf.conf").read_text())
    batch = telegraf["inputs"]["mqtt_consumer"][0]["max_undelivered_messages"]
    limits = re.findall(r"^max_.*", (DASHBOARDS / "mosquitto.conf").read_text(), re.M)
    assert f"max_inflight_messages {batch}" in limits  # old Mosquittos would pass without it
    broker = Mosquitto(tmp_path, "allow_anonymous true", *limits).start()
    try:
        with Subscriber(broker.port, prepare=lambda client: client.manual_ack_set(True)) as heard:
            multiple([("line", str(n), 1) for n in range(batch)], "127.0.0.1", broker.port)
            heard.wait("line", batch)
    finally:
        broker.stop()


def test_grafana_s_table_of_newest_readings_ignores_the_dashboard_s_period():
    table = json.loads((DASHBOARDS / "grafana-dashboard.json").read_text())["panels"][0]
    assert "keeps its last row" in table["description"]
    assert "WHERE" not in table["targets"][0]["query"]
