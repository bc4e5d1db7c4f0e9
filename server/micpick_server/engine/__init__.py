"""The synchronous core of a room: audio in; excerpts, events and the output stream out."""
