"""One file with all that a service keeps: a ZIP archive with a manifest, and a hash at its end."""
