"""Utterances as cues that can be read: short, broken where speech breaks, and one at a time."""
