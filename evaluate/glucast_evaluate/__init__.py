"""Scores, error grids and HTML reports."""
