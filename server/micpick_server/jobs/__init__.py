"""What a worker does. It knows nothing of rooms, of the service or of its settings."""
