"""The recognizer, its measures of a channel, and the recipe that trains it."""
