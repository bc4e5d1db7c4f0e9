"""The synchronous core of a room: audio in; cuts, events and the output stream out."""
