"""Other programs' forecasts, which are scored beside glucast's."""
