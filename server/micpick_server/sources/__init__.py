"""Where audio comes from: files, byte streams and sound cards."""
