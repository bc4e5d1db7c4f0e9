"""Meetings with known transcripts, each rendered once to a WAV file with its turns beside it."""
