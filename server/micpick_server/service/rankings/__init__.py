"""Which microphones hear best: in the latest turn, and over a meeting or a span of time."""
