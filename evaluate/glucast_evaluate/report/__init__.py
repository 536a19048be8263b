"""Scores as tables, charts and HTML pages."""
