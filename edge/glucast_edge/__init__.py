"""The daemon: sources, store, sinks and the service unit."""
