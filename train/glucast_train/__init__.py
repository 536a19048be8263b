"""Data sets, models, fitting and studies."""
