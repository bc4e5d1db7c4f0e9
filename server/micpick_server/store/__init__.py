"""Events, meetings and room ownership, in SQLite or PostgreSQL."""
