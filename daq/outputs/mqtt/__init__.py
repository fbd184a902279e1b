"""The station on an MQTT broker, for dashboards and other programs."""
