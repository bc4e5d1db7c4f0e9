"""The Gaussian recognizer, `gmm`. Nothing here is imported until a room asks for it."""
