"""The talk in a room: where it starts and ends, and which channel hears it best."""
