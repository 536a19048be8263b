"""Bundles side by side on the same readings."""
