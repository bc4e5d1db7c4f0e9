"""The streaming front end: what runs on every microphone, all the time."""
