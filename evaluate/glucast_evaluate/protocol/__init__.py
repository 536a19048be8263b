"""Which forecasts are scored, and against which readings."""
