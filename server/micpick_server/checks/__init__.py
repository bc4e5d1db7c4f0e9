"""What `micpick check` looks at. Nothing here changes the store, the cache or a broker."""
