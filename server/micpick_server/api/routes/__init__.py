"""The routes of the service, over HTTP and WebSocket."""
