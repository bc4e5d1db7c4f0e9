"""Recordings as people bring them: any container, stopped or damaged, in parts or in a pipe."""
