"""Scores of forecasts and of low warnings."""
