"""The micpick service and command line."""
