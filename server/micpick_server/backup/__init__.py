"""One file with all that a service keeps: a ZIP archive whose manifest has each member's hash."""
