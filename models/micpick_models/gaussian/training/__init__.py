"""`micpick train gaussian`."""
