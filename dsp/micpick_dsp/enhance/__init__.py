"""Make speech easier to recognize. Every function keeps the length of its input."""
