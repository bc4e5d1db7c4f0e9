"""Events for a room's other devices: over MQTT, and as webhooks."""
