"""The recipe that trains our networks. Needs the `train` extra."""
