"""A trained model: its bundle file, the scaling of its inputs, and the runtimes that run it."""
