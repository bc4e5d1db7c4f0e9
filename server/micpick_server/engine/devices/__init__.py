"""A room's devices: who is there, how each is, and their one timeline."""
