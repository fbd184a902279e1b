"""Where results go: MQTT, the web page, reports and exports."""
