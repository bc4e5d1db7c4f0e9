"""Measure what selection gains on recordings with known transcripts."""
