"""From a room's excerpts to its lines and their revisions, whoever does the jobs."""
