"""The neural networks, each behind a small class."""
