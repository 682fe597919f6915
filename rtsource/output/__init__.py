"""Wire format, MQTT, web API and viewer."""
