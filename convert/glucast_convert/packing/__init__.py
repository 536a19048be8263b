"""Builds the archive for a rig: glucast with a Python of its own, from Debian's packages and PyPI's wheels."""
