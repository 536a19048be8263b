"""Puts bundles side by side on the same readings: their accuracy, their low warnings, their size and their speed.

`runner.py` runs them and gives a `Comparison`, which `tables.py` and `report.py` show.
"""
